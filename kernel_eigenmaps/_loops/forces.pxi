# The two forces of t-SNE among weighted points. Each pair acts once, on both of its points.
#
# The inner functions get `n_dims` as a constant, which lets their sums stay in registers.

cdef enum:
    MOST_DIMS = 3
    TILE_POINTS = 1024  # the places, masses and forces of this many points fit in the fastest cache


cdef inline void pull_rows(
    const Py_ssize_t* indptr,
    const int32_t* indices,
    const float* values,
    Py_ssize_t first,
    Py_ssize_t n_rows,
    const float* places,
    float* forces,
    Py_ssize_t n_points,
    int n_dims,
) noexcept nogil:
    cdef float own[MOST_DIMS]
    cdef float gaps[MOST_DIMS]
    cdef float sums[MOST_DIMS]
    cdef float spread, pull
    cdef Py_ssize_t row, entry, other, d
    for row in range(n_rows):
        for d in range(n_dims):
            own[d], sums[d] = places[d * n_points + first + row], 0
        for entry in range(indptr[row], indptr[row + 1]):
            other, spread = indices[entry], 1
            for d in range(n_dims):
                gaps[d] = own[d] - places[d * n_points + other]
                spread += gaps[d] * gaps[d]
            pull = values[entry] / spread
            for d in range(n_dims):
                sums[d] += pull * gaps[d]
                forces[d * n_points + other] -= pull * gaps[d]
        for d in range(n_dims):
            forces[d * n_points + first + row] += sums[d]


def attraction(
    const Py_ssize_t[::1] indptr,
    const int32_t[::1] indices,
    const float[::1] values,
    const float[:, ::1] places,
    Py_ssize_t first,
):
    cdef Py_ssize_t n_dims = places.shape[0], size = places.shape[1], n_rows = indptr.shape[0] - 1
    require(0 < n_dims <= MOST_DIMS, "places of one to three coordinates")
    require(0 <= first <= size - n_rows, "a place for each row")
    result = np.zeros((n_dims, size), np.float32)
    cdef float[:, ::1] forces = result
    cdef const float* at = &places[0, 0]
    cdef float* out = &forces[0, 0]
    with nogil:
        require_csr(indptr, indices, values.shape[0], size)
        if n_dims == 1:
            pull_rows(&indptr[0], &indices[0], &values[0], first, n_rows, at, out, size, 1)
        elif n_dims == 2:
            pull_rows(&indptr[0], &indices[0], &values[0], first, n_rows, at, out, size, 2)
        else:
            pull_rows(&indptr[0], &indices[0], &values[0], first, n_rows, at, out, size, 3)
    return result


cdef struct Swarm:  # copies of the points, padded to whole LANES with points of no mass
    Py_ssize_t stride
    float* places
    float* masses
    float* forces


cdef inline float push_point(
    Swarm swarm, Py_ssize_t point, float mass, Py_ssize_t start, Py_ssize_t stop, int n_dims
) noexcept nogil:
    """One point against those from ``start`` to ``stop``. Returns the sum of m_k m_l q."""
    cdef Lanes own[MOST_DIMS]
    cdef Lanes gaps[MOST_DIMS]
    cdef Lanes sums[MOST_DIMS]
    cdef Lanes spread, similarity, weight, push, total = lanes_of(0)
    cdef Py_ssize_t group, at, d
    cdef float* forces
    for d in range(n_dims):
        own[d], sums[d] = lanes_of(swarm.places[d * swarm.stride + point]), lanes_of(0)
    for group in range(start // LANES, n_groups(stop)):
        at, spread = group * LANES, lanes_of(1)
        for d in range(n_dims):
            gaps[d] = lanes_subtract(own[d], lanes_load(swarm.places + d * swarm.stride + at))
            spread = lanes_add_product(spread, gaps[d], gaps[d])
        similarity = lanes_divide(lanes_of(1), spread)
        weight = lanes_multiply(lanes_load(swarm.masses + at), similarity)
        total = lanes_add(total, weight)
        weight = lanes_multiply(weight, similarity)
        for d in range(n_dims):
            push, forces = lanes_multiply(weight, gaps[d]), swarm.forces + d * swarm.stride + at
            sums[d] = lanes_add(sums[d], push)
            lanes_store(forces, lanes_add_product(lanes_load(forces), lanes_of(-mass), push))
    for d in range(n_dims):
        swarm.forces[d * swarm.stride + point] += mass * lanes_sum(sums[d])
    return mass * lanes_sum(total)


def repulsion(
    const float[:, ::1] places, const float[::1] masses, Py_ssize_t start, Py_ssize_t stop
):
    cdef Py_ssize_t n_dims = places.shape[0], size = places.shape[1], d, tile, point, low, high
    require(0 < n_dims <= MOST_DIMS, "places of one to three coordinates")
    require(masses.shape[0] == size, "a mass for each place")
    require(0 <= start <= stop <= size, "points that exist")
    result = np.empty((n_dims, size), np.float32)
    cdef float[:, ::1] forces = result
    cdef Scratch scratch = Scratch.__new__(Scratch)
    cdef Swarm swarm
    # With an odd number of groups, the arrays do not compete for the same lines of the cache.
    swarm.stride = (n_groups(size) | 1) * LANES
    swarm.places = scratch.aligned_floats((2 * n_dims + 1) * swarm.stride)
    swarm.masses = swarm.places + n_dims * swarm.stride
    swarm.forces = swarm.masses + swarm.stride
    cdef double total = 0
    with nogil:
        for d in range(n_dims):
            memcpy(swarm.places + d * swarm.stride, &places[d, 0], size * sizeof(float))
        memcpy(swarm.masses + start, &masses[start], (size - start) * sizeof(float))
        for tile in range(start // TILE_POINTS, size // TILE_POINTS + 1):
            high = min((tile + 1) * TILE_POINTS, size)
            for point in range(start, min(stop, high)):
                # A point that has had its turn loses its mass, so that no pair acts twice.
                swarm.masses[point], low = 0, max(tile * TILE_POINTS, point)
                if n_dims == 1:
                    total += push_point(swarm, point, masses[point], low, high, 1)
                elif n_dims == 2:
                    total += push_point(swarm, point, masses[point], low, high, 2)
                else:
                    total += push_point(swarm, point, masses[point], low, high, 3)
        for d in range(n_dims):
            memcpy(&forces[d, 0], swarm.forces + d * swarm.stride, size * sizeof(float))
    return result, total
