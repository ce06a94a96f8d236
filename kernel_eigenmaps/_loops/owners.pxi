# Each query's nearest among a few points: screened in float32, and measured in float64.
#
# This is the search of Lloyd's steps. With so few points, coding a query in bytes or leading it
# down a tree would cost more than comparing it with them all.

cdef enum:
    ASKERS = 4  # this many queries share each load of the points


def nearest_point(const floating[:, ::1] points, const floating[:, ::1] queries):
    cdef Py_ssize_t n_points = points.shape[0], n_dims = points.shape[1], n = queries.shape[0]
    require(0 < n_points < 2**24 and 0 < n_dims == queries.shape[1], "points and like queries")
    results = np.full((n, 1), np.inf), np.zeros((n, 1), np.int32)
    cdef double[:, ::1] squared = results[0]
    cdef int32_t[:, ::1] found = results[1]
    cdef Py_ssize_t i, d, asker, group, point, size = n_groups(n_points) * LANES
    cdef Scratch scratch = Scratch.__new__(Scratch)
    cdef float* lines = scratch.aligned_floats(size * (n_dims + 1))
    cdef float* scores = scratch.aligned_floats(ASKERS * size)
    cdef float* rows = scratch.aligned_floats(ASKERS * n_groups(n_dims) * LANES)
    cdef const floating* origin = &points[0, 0]
    cdef double scale = 1e-150, share = (2 * n_dims + 8) * FLOAT_EPSILON  # of a score's rounding
    cdef float lengths[ASKERS]
    cdef float least[ASKERS]
    cdef float limit
    cdef unsigned passed
    with nogil:
        for i in range(n_points):
            scale = max(scale, squared_distance(&points[i, 0], origin, n_dims))
        scale = 1 / sqrt(scale)
        # A group of points has a line for each coordinate, and then one of their squared lengths.
        for i in range(size):
            group = i // LANES * (n_dims + 1) * LANES + i % LANES
            lengths[0] = placed(&points[min(i, n_points - 1), 0], origin, scale, n_dims, rows)
            for d in range(n_dims):
                lines[group + d * LANES] = -2 * rows[d]
            lines[group + n_dims * LANES] = (1 - share) * lengths[0]
        for i in range(n):
            if i % ASKERS == 0:
                for asker in range(ASKERS):
                    lengths[asker] = placed(
                        &queries[min(i + asker, n - 1), 0],
                        origin,
                        scale,
                        n_dims,
                        rows + asker * n_groups(n_dims) * LANES,
                    )
                score_askers(lines, size, n_dims, rows, scores, least)
            asker = i % ASKERS
            limit = least[asker] + 16 * share * (lengths[asker] + fabs(least[asker])) + 1e-30
            for group in range(size // LANES):
                passed = lanes_at_most(
                    lanes_load(scores + asker * size + group * LANES), lanes_of(limit)
                )
                if not (limit < FLT_MAX and share < 0.05):  # float32 has told nothing
                    passed = (1 << LANES) - 1
                while passed:
                    point = min(group * LANES + first_lane(passed), n_points - 1)
                    passed &= passed - 1
                    insert(
                        squared_distance(&queries[i, 0], &points[point, 0], n_dims),
                        point,
                        &squared[i, 0],
                        &found[i, 0],
                        1,
                    )
    return results


cdef inline float placed(
    const floating* row, const floating* origin, double scale, Py_ssize_t n_dims, float* out
) noexcept nogil:
    """Write the row from the origin and to scale, and return its squared length."""
    cdef Lanes values, squares = lanes_of(0)
    cdef Py_ssize_t d
    for d in range(n_dims):
        out[d] = <float>((<double>row[d] - origin[d]) * scale)
    for d in range(n_groups(n_dims)):
        values = lanes_load(out + d * LANES)
        squares = lanes_add_product(squares, values, values)
    return lanes_sum(squares)


cdef inline void score_askers(
    const float* lines,
    Py_ssize_t size,
    Py_ssize_t n_dims,
    const float* rows,
    float* scores,
    float* least,
) noexcept nogil:
    """|point|² - 2 query·point, and each query's least."""
    cdef Lanes sums[ASKERS]
    cdef Lanes lowest[ASKERS]
    cdef Py_ssize_t asker, group, d, width = n_groups(n_dims) * LANES
    for asker in range(ASKERS):
        lowest[asker] = lanes_of(INFINITY)
    for group in range(size // LANES):
        for asker in range(ASKERS):
            sums[asker] = lanes_load(lines + n_dims * LANES)
        for d in range(n_dims):
            for asker in range(ASKERS):
                sums[asker] = lanes_add_product(
                    sums[asker], lanes_of(rows[asker * width + d]), lanes_load(lines + d * LANES)
                )
        for asker in range(ASKERS):
            lanes_store(scores + asker * size + group * LANES, sums[asker])
            lowest[asker] = lanes_min(lowest[asker], sums[asker])
        lines += (n_dims + 1) * LANES
    for asker in range(ASKERS):
        least[asker] = lanes_least(lowest[asker])
