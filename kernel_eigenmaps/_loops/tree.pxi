# Building a k-d tree on a float32 copy of the points, which is turned to their principal axes.
#
# Only the Euclidean distance survives turning. Under the other two norms, a row is instead led by
# LANES summaries of its coordinates, whose distance is never more than the row's own.
#
# A node is a range of leaves, and splits it in the middle. So the tree's shape follows from the
# number of points alone, and no value in the data can lead a walk out of its arrays.

cdef enum:
    BOX_AXES = 12  # the leading coordinates, which alone are split and boxed
    SPREAD_ROWS = 32  # this many rows are sampled to choose a node's axis
    TOP_LEVELS = 3  # this many levels are split node by node, before whole branches go to threads
    BLOCK_ROWS = 4096


cdef struct Node:
    Py_ssize_t number  # in depth-first order
    Py_ssize_t first_leaf
    Py_ssize_t n_leaves


cdef struct Box:
    float low[BOX_AXES]
    float high[BOX_AXES]
    float cut
    int axis


cdef inline Node left_of(Node node) noexcept nogil:
    return Node(node.number + 1, node.first_leaf, node.n_leaves // 2)


cdef inline Node right_of(Node node) noexcept nogil:
    cdef Py_ssize_t half = node.n_leaves // 2
    return Node(node.number + 2 * half, node.first_leaf + half, node.n_leaves - half)


cdef inline uint64_t sort_key(float value, uint32_t row) noexcept nogil:
    """An integer that is ordered by the value and then by the row, which is its lower half."""
    cdef uint32_t bits
    memcpy(&bits, &value, 4)
    bits ^= <uint32_t>(<int32_t>bits >> 31) | (<uint32_t>1 << 31)
    return <uint64_t>bits << 32 | row


cdef void partition(uint64_t* keys, Py_ssize_t size, Py_ssize_t rank) noexcept nogil:
    """Quickselect on distinct keys. It swaps every one, to spare an unpredictable branch."""
    cdef Py_ssize_t low = 0, high = size, i, n_below
    cdef uint64_t pivot, key
    while high - low > 1:
        i = low + (keys[low] * 0x9E3779B97F4A7C15ULL >> 32) % <uint64_t>(high - low)
        pivot, keys[i] = keys[i], keys[high - 1]
        n_below = low
        for i in range(low, high - 1):
            key = keys[i]
            keys[i], keys[n_below] = keys[n_below], key
            n_below += key < pivot
        keys[high - 1] = keys[n_below]
        keys[n_below] = pivot
        if n_below == rank:
            return
        if n_below < rank:
            low = n_below + 1
        else:
            high = n_below


@cython.final
cdef class Tree:
    cdef readonly object order, points
    cdef Py_ssize_t n_points, n_dims
    cdef Norm norm
    cdef Py_ssize_t n_summaries
    cdef Py_ssize_t width  # of a turned row: any summaries, n_dims, and a zero if that is odd
    cdef Py_ssize_t n_boxed
    cdef Node root
    cdef double scale
    cdef const double[::1] origin
    cdef const float[:, :, ::1] axes  # (groups of LANES axes, n_dims, LANES); none if unturned
    cdef const int32_t[::1] rows  # `order`
    cdef const float[:, ::1] single_points  # `points`, in whichever type it has
    cdef const double[:, ::1] double_points
    cdef bint is_single
    cdef float[:, :, ::1] leaves  # (leaves, width, LANES): the turned points, one in each lane
    cdef object box_memory
    cdef Box* boxes

    def __cinit__(self, points, const double[::1] origin, double scale, axes, each, p=2):
        require(points.ndim == 2 and 0 < len(points) < 2**31 - LANES, "a matrix of points")
        self.n_points, self.n_dims = points.shape
        require(0 < self.n_dims == origin.shape[0], "an origin as wide as the points")
        require(p in (1, 2, INFINITY), "a norm that it knows")
        self.norm = EUCLIDEAN if p == 2 else MANHATTAN if p == 1 else CHEBYSHEV
        self.n_summaries = 0 if p == 2 or axes is None else LANES
        self.axes = grouped_axes(axes, self.n_dims, self.n_summaries or self.n_dims)
        self.origin, self.scale = origin, scale
        self.width = self.n_summaries + self.n_dims + self.n_dims % 2
        self.n_boxed = min(self.n_dims, BOX_AXES)
        self.root = Node(0, 0, n_groups(self.n_points))
        self.box_memory = np.zeros(2 * self.root.n_leaves * sizeof(Box), np.uint8)
        cdef unsigned char[::1] memory = self.box_memory
        self.boxes = <Box*>&memory[0]
        self.is_single = points.dtype == np.float32
        self.build(np.ascontiguousarray(points, np.float32 if self.is_single else np.float64), each)

    def query(self, const double[:, ::1] queries, Py_ssize_t k, bint by_position=False):
        require(queries.shape[1] == self.n_dims, "queries as wide as the points")
        return Search(self, queries.shape[0], k, by_position).of_rows(queries)

    def query_own(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t k):
        return Search(self, stop - start, k, True).of_points(start)

    def work(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t k):
        cdef Search search = Search(self, stop - start, k, True)
        search.of_points(start)
        return search.walk.work

    cdef hold(self, points):
        self.points = points
        if self.is_single:
            self.single_points = points
        else:
            self.double_points = points

    cdef build(self, points, each):
        turned = np.empty((self.n_points, self.width), np.float32)
        keys = np.arange(self.n_points, dtype=np.uint64)
        starts = range(0, self.n_points, BLOCK_ROWS)
        self.hold(points)
        each(lambda start: self.turn_block(start, turned), starts)

        nodes = [self.root]
        for _ in range(TOP_LEVELS if self.n_points > BLOCK_ROWS else 0):
            each(lambda node: self.split_branch(node, turned, keys, 1), nodes)
            nodes = [left_of(node) for node in nodes] + [right_of(node) for node in nodes]
        each(lambda node: self.split_branch(node, turned, keys, self.n_points), nodes)

        self.rows = self.order = keys.astype(np.int32)
        self.order.flags.writeable = False
        self.leaves = aligned_floats((self.root.n_leaves, self.width, LANES))
        self.hold(np.empty_like(points))
        each(lambda start: self.fill_block(start, turned, points), starts)
        with nogil:
            self.enclose(self.root)

    cdef void turn(
        self, const floating* points, Py_ssize_t n_rows, float* centered, float* turned
    ) noexcept nogil:
        """``centered`` is scratch for four rows, which share each load of the axes."""
        cdef Py_ssize_t first, row, d, group, n_together, width = self.width
        cdef Py_ssize_t n_dims = self.n_dims
        cdef float spilled[LANES]
        cdef Lanes axes
        cdef Lanes sums[4]
        cdef float* out
        for first in range(0, n_rows, 4):
            n_together = min(n_rows - first, 4)
            for row in range(n_together):
                out = centered + row * width if self.axes.shape[0] else turned + row * width
                out[width - 1] = 0
                for d in range(n_dims):
                    out[d] = <float>((points[row * n_dims + d] - self.origin[d]) * self.scale)
                if self.n_summaries:
                    memcpy(turned + row * width + LANES, out, (width - LANES) * sizeof(float))
            for group in range(self.axes.shape[0]):
                for row in range(4):
                    sums[row] = lanes_of(0)
                for d in range(n_dims):
                    axes = lanes_load(&self.axes[group, d, 0])
                    for row in range(4):
                        sums[row] = lanes_add_product(
                            sums[row], lanes_of(centered[row * width + d]), axes
                        )
                for row in range(4):
                    lanes_store(spilled, sums[row])
                    if row < n_together:
                        for d in range(min(<Py_ssize_t>LANES, width - group * LANES)):
                            turned[row * width + group * LANES + d] = spilled[d]
            points += n_together * n_dims
            turned += n_together * width

    cdef turn_block(self, Py_ssize_t start, float[:, ::1] turned):
        cdef float[::1] scratch = np.zeros(4 * self.width, np.float32)
        cdef Py_ssize_t n_rows = min(self.n_points - start, <Py_ssize_t>BLOCK_ROWS)
        with nogil:
            if self.is_single:
                self.turn(&self.single_points[start, 0], n_rows, &scratch[0], &turned[start, 0])
            else:
                self.turn(&self.double_points[start, 0], n_rows, &scratch[0], &turned[start, 0])

    cdef split_branch(self, Node node, float[:, ::1] turned, uint64_t[::1] keys, Py_ssize_t depth):
        with nogil:
            self.split(node, &turned[0, 0], &keys[0], depth)

    cdef void split(
        self, Node node, const float* turned, uint64_t* all_keys, Py_ssize_t depth
    ) noexcept nogil:
        """Part the node's rows at the median of the coordinate in which they vary most."""
        if node.n_leaves < 2 or not depth:
            return
        cdef uint64_t* keys = all_keys + node.first_leaf * LANES
        cdef Py_ssize_t size = min(node.n_leaves * LANES, self.n_points - node.first_leaf * LANES)
        cdef Py_ssize_t i, middle = left_of(node).n_leaves * LANES
        cdef int axis = self.widest_axis(turned, keys, size)
        cdef uint32_t row
        for i in range(size):
            row = <uint32_t>keys[i]
            keys[i] = sort_key(turned[row * self.width + axis], row)
        partition(keys, size, middle)
        self.boxes[node.number].axis = axis
        self.boxes[node.number].cut = turned[<uint32_t>keys[middle] * self.width + axis]
        self.split(left_of(node), turned, all_keys, depth - 1)
        self.split(right_of(node), turned, all_keys, depth - 1)

    cdef int widest_axis(
        self, const float* turned, const uint64_t* keys, Py_ssize_t size
    ) noexcept nogil:
        cdef float spreads[BOX_AXES]
        cdef const float* one
        cdef const float* other
        cdef Py_ssize_t i, d, n_pairs = min(size // 2, SPREAD_ROWS), step = size // 2 // n_pairs
        cdef int widest = 0
        for d in range(BOX_AXES):
            spreads[d] = 0
        for i in range(n_pairs):
            one = turned + <uint32_t>keys[i * step] * self.width
            other = turned + <uint32_t>keys[i * step + size // 2] * self.width
            for d in range(self.n_boxed):
                spreads[d] += (one[d] - other[d]) * (one[d] - other[d])
        for d in range(self.n_boxed):
            widest = d if spreads[d] > spreads[widest] else widest
        return widest

    cdef fill_block(self, Py_ssize_t start, const float[:, ::1] turned, points):
        cdef Py_ssize_t position, row, d
        block = slice(start, start + BLOCK_ROWS)
        points.take(self.order[block], axis=0, out=self.points[block], mode="clip")
        with nogil:
            for position in range(start, min(start + BLOCK_ROWS, self.root.n_leaves * LANES)):
                row = self.rows[min(position + LANES, self.n_points - 1)]
                prefetch(&turned[row, 0], self.width * sizeof(float))
                row = self.rows[min(position, self.n_points - 1)]
                for d in range(self.width):  # spare lanes repeat the last point
                    self.leaves[position // LANES, d, position % LANES] = turned[row, d]

    cdef void enclose(self, Node node) noexcept nogil:
        cdef Box* box = &self.boxes[node.number]
        cdef const Box* left = &self.boxes[left_of(node).number]
        cdef const Box* right = &self.boxes[right_of(node).number]
        cdef Py_ssize_t d, lane
        cdef float low, high
        if node.n_leaves > 1:
            self.enclose(left_of(node))
            self.enclose(right_of(node))
            for d in range(self.n_boxed):
                box.low[d] = min(left.low[d], right.low[d])
                box.high[d] = max(left.high[d], right.high[d])
            return
        for d in range(self.n_boxed):
            low = high = self.leaves[node.first_leaf, d, 0]
            for lane in range(1, LANES):
                low = min(low, self.leaves[node.first_leaf, d, lane])
                high = max(high, self.leaves[node.first_leaf, d, lane])
            box.low[d], box.high[d] = low, high


cdef aligned_floats(shape):
    """Zeros that start on a cache line, so that no load of a row of lanes straddles two."""
    size = shape[0] * shape[1] * shape[2]
    memory = np.zeros(size + LANES, np.float32)
    skipped = -(memory.ctypes.data // 4) % LANES
    return memory[skipped : skipped + size].reshape(shape)


cdef grouped_axes(axes, Py_ssize_t n_dims, Py_ssize_t n_axes):
    """The columns of a matrix in groups of LANES, each group contiguous and padded."""
    count = 0 if axes is None else n_groups(n_axes)
    grouped = aligned_floats((count, n_dims, LANES))
    if axes is not None:
        require(axes.shape == (n_dims, n_axes), "an axis for each coordinate or summary")
        padded = np.hstack([axes, np.zeros((n_dims, count * LANES - n_axes))])
        grouped[:] = padded.reshape(n_dims, count, LANES).transpose(1, 0, 2)
    return grouped
