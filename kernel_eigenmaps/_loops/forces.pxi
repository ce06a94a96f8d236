# The forces of t-SNE: attraction along the edges, and repulsion by a tree of boxes.
#
# The inner functions get `n_dims` as a constant, which lets their sums stay in registers.

cdef enum:
    MOST_DIMS = 3
    FAN = 4  # a box holds this many points, or this many boxes of the level below
    GROUP = 2 * LANES  # this many consecutive points walk the tree together
    MOST_LEVELS = 17  # enough for 2³¹ points


cdef inline void key_block(uint32_t* x, uint32_t* keys, int n_dims) noexcept nogil:
    """The keys of GROUP points, whose cells ``x`` holds a coordinate at a time."""
    cdef int bit, d, i, n_bits = 30 // n_dims
    cdef uint32_t lower, is_set, swapped
    for i in range(GROUP):
        keys[i] = 0
    for bit in range(n_bits - 1, -1, -1):
        lower = (<uint32_t>1 << bit) - 1
        for d in range(n_dims):
            for i in range(GROUP):
                is_set = x[d * GROUP + i] >> bit & 1
                swapped = (x[i] ^ x[d * GROUP + i]) & lower & (is_set - 1)
                x[d * GROUP + i] ^= swapped
                x[i] ^= swapped ^ (lower & -is_set)
                keys[i] = keys[i] << 1 | (is_set ^ keys[i] & 1)


def hilbert_keys(const float[:, ::1] shares):
    cdef Py_ssize_t block, first, i, d, size = shares.shape[0], n_dims = shares.shape[1]
    require(0 < n_dims <= MOST_DIMS, "places of one to three coordinates")
    result = np.empty(size, np.uint32)
    cdef uint32_t[::1] keys = result
    cdef uint32_t cells[MOST_DIMS * GROUP]
    cdef uint32_t found[GROUP]
    cdef double share, last = (1 << 30 // n_dims) - 1
    with nogil:
        for block in range((size + GROUP - 1) // GROUP):
            first = block * GROUP
            for i in range(GROUP):
                for d in range(n_dims):
                    share = shares[min(first + i, size - 1), d]
                    cells[d * GROUP + i] = <uint32_t>(min(share, 1) * last) if share > 0 else 0
            if n_dims == 1:
                key_block(cells, found, 1)
            elif n_dims == 2:
                key_block(cells, found, 2)
            else:
                key_block(cells, found, 3)
            memcpy(&keys[first], found, min(<Py_ssize_t>GROUP, size - first) * sizeof(uint32_t))
    return result


cdef inline void pull_row(
    const int32_t* indices,
    const float* values,
    Py_ssize_t count,
    const float* own,
    const float* places,
    float* force,
    int n_dims,
) noexcept nogil:
    cdef float gaps[MOST_DIMS]
    cdef float sums[MOST_DIMS]
    cdef float spread, pull
    cdef Py_ssize_t entry, d
    for d in range(n_dims):
        sums[d] = 0
    for entry in range(count):
        spread = 1
        for d in range(n_dims):
            gaps[d] = own[d] - places[<Py_ssize_t>indices[entry] * n_dims + d]
            spread += gaps[d] * gaps[d]
        pull = values[entry] / spread
        for d in range(n_dims):
            sums[d] += pull * gaps[d]
    for d in range(n_dims):
        force[d] = sums[d]


def attraction(
    const Py_ssize_t[::1] indptr,
    const int32_t[::1] indices,
    const float[::1] values,
    const float[:, ::1] places,
    Py_ssize_t first,
    float[:, ::1] forces,
):
    cdef Py_ssize_t size = places.shape[0], n_dims = places.shape[1], n_rows = indptr.shape[0] - 1
    require(0 < n_dims <= MOST_DIMS, "places of one to three coordinates")
    require(0 <= first <= size - n_rows, "a place for each row")
    require(forces.shape[0] == size and forces.shape[1] == n_dims, "a force for each place")
    cdef const float* at = &places[0, 0]
    cdef Py_ssize_t row, start, count
    with nogil:
        require_csr(indptr, indices, values.shape[0], size)
        for row in range(first, first + n_rows):
            start = indptr[row - first]
            count = indptr[row - first + 1] - start
            if n_dims == 1:
                pull_row(&indices[start], &values[start], count, at + row, at, &forces[row, 0], 1)
            elif n_dims == 2:
                pull_row(
                    &indices[start], &values[start], count, at + 2 * row, at, &forces[row, 0], 2
                )
            else:
                pull_row(
                    &indices[start], &values[start], count, at + 3 * row, at, &forces[row, 0], 3
                )


cdef struct Body:  # a point, or all the points of a box at their centre of mass
    float place[MOST_DIMS]
    float mass


cdef struct Bounds:
    float low[MOST_DIMS]
    float high[MOST_DIMS]


cdef inline void widen(
    Bounds* bounds, const float* low, const float* high, bint is_first, int n_dims
) noexcept nogil:
    cdef int d
    for d in range(n_dims):
        bounds.low[d] = low[d] if is_first else min(bounds.low[d], low[d])
        bounds.high[d] = high[d] if is_first else max(bounds.high[d], high[d])


@cython.final
cdef class Boxes:
    cdef Scratch scratch
    cdef Py_ssize_t size, n_dims, n_levels
    # Level 0 holds the points. Each level is padded to whole boxes with bodies of no mass.
    cdef Py_ssize_t starts[MOST_LEVELS + 1]
    cdef Body* bodies
    cdef float* limits  # for each box, the squared distance beyond which it acts as one body
    cdef int32_t* order

    def __cinit__(
        self, const float[:, ::1] places, const float[::1] masses, const int32_t[::1] order, theta
    ):
        cdef Py_ssize_t count = places.shape[0]
        cdef float sharpness = 1 / max(theta * theta, 1e-12)
        self.size, self.n_dims, self.n_levels = count, places.shape[1], 0
        require(0 < self.n_dims <= MOST_DIMS, "places of one to three coordinates")
        require(0 < count == masses.shape[0] == order.shape[0], "a mass and a rank for each place")
        require(count < 2**30, "fewer places")
        self.starts[0] = 0
        while count > 1 or self.n_levels < 2:
            count = (count + FAN - 1) // FAN
            self.starts[self.n_levels + 1] = self.starts[self.n_levels] + FAN * count
            self.n_levels += 1
        self.scratch = Scratch.__new__(Scratch)
        count = self.starts[self.n_levels]
        self.bodies = <Body*>self.scratch.take(count * sizeof(Body))
        self.limits = <float*>self.scratch.take((count - self.starts[1]) * sizeof(float))
        self.order = <int32_t*>self.scratch.take(self.size * sizeof(int32_t))
        cdef Scratch passing = Scratch.__new__(Scratch)
        cdef Bounds* bounds = <Bounds*>passing.take(self.starts[1] // FAN * sizeof(Bounds))
        with nogil:
            memcpy(self.order, &order[0], self.size * sizeof(int32_t))
            require_indices(self.order, self.size, self.size)
            if self.n_dims == 1:
                self.build(&places[0, 0], &masses[0], sharpness, bounds, 1)
            elif self.n_dims == 2:
                self.build(&places[0, 0], &masses[0], sharpness, bounds, 2)
            else:
                self.build(&places[0, 0], &masses[0], sharpness, bounds, 3)

    cdef inline void build(
        self, const float* places, const float* masses, float sharpness, Bounds* bounds, int n_dims
    ) noexcept nogil:
        cdef Py_ssize_t level, box, i, d, count = self.size, n_boxes
        cdef Body* below = self.bodies
        cdef Body whole = Body([0, 0, 0], 0)
        cdef Bounds around = Bounds([0, 0, 0], [0, 0, 0])
        cdef float side
        for i in range(count):
            below[i].mass = masses[self.order[i]]
            for d in range(n_dims):
                below[i].place[d] = places[<Py_ssize_t>self.order[i] * n_dims + d]
        for level in range(self.n_levels):
            below, n_boxes = self.bodies + self.starts[level], (count + FAN - 1) // FAN
            for i in range(count, FAN * n_boxes):
                below[i] = below[count - 1]
                below[i].mass = 0
                if level:
                    self.limits[self.starts[level] - self.starts[1] + i] = -1
            for box in range(n_boxes if level + 1 < self.n_levels else 0):
                whole.mass, side = 0, 0
                for d in range(n_dims):
                    whole.place[d] = 0
                for i in range(FAN * box, FAN * box + FAN):
                    whole.mass += below[i].mass
                    for d in range(n_dims):
                        whole.place[d] += below[i].mass * below[i].place[d]
                    if not level:
                        widen(&around, below[i].place, below[i].place, i == FAN * box, n_dims)
                    elif i < count:
                        widen(&around, bounds[i].low, bounds[i].high, i == FAN * box, n_dims)
                for d in range(n_dims):
                    whole.place[d] /= whole.mass
                    side = max(side, around.high[d] - around.low[d])
                i = self.starts[level + 1] + box
                self.bodies[i], bounds[box] = whole, around
                self.limits[i - self.starts[1]] = side * side * sharpness - 1
            count = n_boxes

    def repulsion(
        self, Py_ssize_t start, Py_ssize_t stop, float[:, ::1] forces, float[::1] similarities
    ):
        require(0 <= start <= stop <= self.size, "points that exist")
        require(forces.shape[0] == similarities.shape[0] == self.size, "results for each place")
        require(forces.shape[1] == self.n_dims, "forces as wide as the places")
        cdef Scratch scratch = Scratch.__new__(Scratch)
        # A body is listed or opened at most once. Little of this memory is ever touched.
        cdef Py_ssize_t room = self.starts[self.n_levels] + 1, group, first, count
        cdef int32_t* lists = <int32_t*>scratch.take(2 * room * sizeof(int32_t))
        with nogil:
            for group in range((stop - start + GROUP - 1) // GROUP):
                first = start + group * GROUP
                count = min(<Py_ssize_t>GROUP, stop - first)
                if self.n_dims == 1:
                    self.push(first, count, lists, room, &forces[0, 0], &similarities[0], 1)
                elif self.n_dims == 2:
                    self.push(first, count, lists, room, &forces[0, 0], &similarities[0], 2)
                else:
                    self.push(first, count, lists, room, &forces[0, 0], &similarities[0], 3)

    cdef inline Py_ssize_t walk(
        self, const Bounds* own, int32_t* listed, int32_t* opened, int n_dims
    ) noexcept nogil:
        """List the bodies that act on points within these bounds, and return their number."""
        cdef Py_ssize_t level, i, j, d, box, start, n_listed = 0, n_done = 0, n_opened = 1, stop
        cdef const float* limits = self.limits
        cdef const Body* bodies = self.bodies
        cdef Py_ssize_t n_points = self.starts[1]
        cdef float gap, squared, at
        cdef bint is_far
        opened[0] = 0
        for level in range(self.n_levels - 1, 0, -1):
            start, stop = self.starts[level], n_opened
            for i in range(n_done, stop):
                box = start + FAN * opened[i]
                for j in range(FAN):  # without branches, which could not be predicted
                    squared = 0
                    for d in range(n_dims):
                        at = bodies[box + j].place[d]
                        gap = at - float_clip(at, own.low[d], own.high[d])
                        squared += gap * gap
                    is_far = not squared <= limits[box + j - n_points]
                    listed[n_listed], opened[n_opened] = box + j, box + j - start
                    n_listed += is_far
                    n_opened += not is_far
            n_done = stop
        for i in range(n_done, n_opened):
            for j in range(FAN):
                listed[n_listed + j] = FAN * opened[i] + j
            n_listed += FAN
        return n_listed

    cdef inline void push(
        self,
        Py_ssize_t first,
        Py_ssize_t count,
        int32_t* lists,
        Py_ssize_t room,
        float* forces,
        float* similarities,
        int n_dims,
    ) noexcept nogil:
        cdef float values[(MOST_DIMS + 1) * LANES]
        cdef Lanes own[MOST_DIMS]
        cdef Lanes gaps[MOST_DIMS]
        cdef Lanes sums[MOST_DIMS]
        cdef Lanes spread, similarity, weight, total
        cdef Bounds bounds = Bounds([0, 0, 0], [0, 0, 0])
        cdef const Body* points = self.bodies + first
        cdef const Body* body
        cdef Py_ssize_t i, d, part, point, n_listed
        for i in range(count):
            widen(&bounds, points[i].place, points[i].place, i == 0, n_dims)
        n_listed = self.walk(&bounds, lists, lists + room, n_dims)
        for part in range(n_groups(count)):
            for d in range(n_dims):
                for i in range(LANES):
                    values[i] = points[min(part * LANES + i, count - 1)].place[d]
                own[d], sums[d] = lanes_load(values), lanes_of(0)
            total = lanes_of(0)
            for i in range(n_listed):
                body, spread = self.bodies + lists[i], lanes_of(1)
                for d in range(n_dims):
                    gaps[d] = lanes_subtract(own[d], lanes_of(body.place[d]))
                    spread = lanes_add_product(spread, gaps[d], gaps[d])
                similarity = lanes_divide(lanes_of(1), spread)
                weight = lanes_multiply(lanes_of(body.mass), similarity)
                total = lanes_add(total, weight)
                weight = lanes_multiply(weight, similarity)
                for d in range(n_dims):
                    sums[d] = lanes_add_product(sums[d], weight, gaps[d])
            lanes_store(values + n_dims * LANES, total)
            for d in range(n_dims):
                lanes_store(values + d * LANES, sums[d])
            for i in range(min(<Py_ssize_t>LANES, count - part * LANES)):
                point = self.order[first + part * LANES + i]
                similarities[point] = values[n_dims * LANES + i] - points[part * LANES + i].mass
                for d in range(n_dims):
                    forces[point * n_dims + d] = values[d * LANES + i]
