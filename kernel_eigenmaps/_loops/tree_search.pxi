# The k nearest points of a Tree, exact in float64, with ties going to the first row.
#
# Up to LANES neighbouring queries walk the tree together, and screen its points in float32. Each
# keeps every point that is as near as its kth so far, but for rounding. Only those that are left
# at the end are measured in float64.

cdef enum:
    STAGE = 16  # a query may give up a leaf after each so many coordinates; equal to LANES
    MOST_COUNTED = 160  # up to this many points are ranked by comparing all pairs; more are sorted

cdef double FLOAT_EPSILON = 2.0**-24
cdef double LONGEST = 1e18  # a length, above which its square could overflow float32


cdef struct Query:
    const double* exact
    float* turned
    float slack  # what rounding can add to one of its distances, however short
    float* smallest  # its k smallest screened values, as `begin_least` has them
    Py_ssize_t n_kept
    float* screened  # the reduced distances of the points that it keeps
    int32_t* positions  # and their places in the tree


cdef struct Candidate:
    uint64_t distance_bits  # which order as the distances do, with NaN last
    int32_t row
    int32_t position


cdef struct Walk:
    Query queries[LANES]
    float bounds[LANES]  # a point that is screened as farther is not among the k nearest
    float boxed[BOX_AXES * LANES]  # the queries' leading coordinates, a lane each
    Py_ssize_t k
    Py_ssize_t room  # how many points a query can keep
    float rounding  # the share by which rounding can lengthen a distance
    double* measured  # scratch, each of `room` values
    double* rows
    Candidate* candidates
    double* nearest_reduced  # the k nearest of the query that was last measured
    int32_t* nearest_positions
    int64_t work  # coordinates of boxes and leaves that were compared


@cython.final
cdef class Search:
    """The working memory for so many queries."""

    cdef Tree tree
    cdef Walk walk
    cdef Scratch scratch
    cdef Py_ssize_t n_queries
    cdef bint by_position
    cdef float* turned
    cdef uint64_t* order  # the order in which the queries walk the tree

    def __cinit__(self, Tree tree not None, Py_ssize_t n_queries, Py_ssize_t k, bint by_position):
        require(0 < k <= tree.n_points, "from one neighbour up to as many as there are points")
        require(0 <= n_queries < 2**31, "a block of queries")
        self.tree, self.n_queries, self.by_position = tree, n_queries, by_position
        self.scratch = Scratch.__new__(Scratch)
        prepare(&self.walk, self.scratch, k, min(n_queries, LANES))
        self.turned = <float*>self.scratch.zeros((n_queries + 4) * tree.width * sizeof(float))
        self.order = <uint64_t*>self.scratch.take(n_queries * sizeof(uint64_t))
        # Each turned coordinate is a sum of n_dims terms, whose errors add like a random walk.
        self.walk.rounding = 4 * FLOAT_EPSILON * (4 + 2 * sqrt(tree.n_dims))

    cdef of_rows(self, const double[:, ::1] queries):
        results = self.empty_results()
        cdef double[:, ::1] squared = results[0]
        cdef int32_t[:, ::1] found = results[1]
        with nogil:
            self.place(&queries[0, 0])
            self.run(&queries[0, 0], &squared[0, 0], &found[0, 0])
        return results

    cdef of_points(self, Py_ssize_t start):
        """The tree's own points are turned and in order already."""
        cdef Py_ssize_t i, d, width = self.tree.width
        require(0 <= start <= self.tree.n_points - self.n_queries, "points that exist")
        results = self.empty_results()
        cdef const double[:, ::1] queries = np.asarray(
            self.tree.points[start : start + self.n_queries], np.float64
        )
        cdef double[:, ::1] squared = results[0]
        cdef int32_t[:, ::1] found = results[1]
        with nogil:
            for i in range(self.n_queries):
                self.order[i] = i
                for d in range(width):
                    self.turned[i * width + d] = self.tree.leaves[
                        (start + i) // LANES, d, (start + i) % LANES
                    ]
            self.run(&queries[0, 0], &squared[0, 0], &found[0, 0])
        return results

    cdef empty_results(self):
        shape = self.n_queries, self.walk.k
        return np.empty(shape), np.empty(shape, np.int32)

    cdef void place(self, const double* queries) noexcept nogil:
        """Turn the queries, and put neighbouring ones next to each other."""
        cdef Py_ssize_t i
        cdef float* spare = self.turned + self.n_queries * self.tree.width
        self.tree.turn(queries, self.n_queries, spare, self.turned)
        for i in range(self.n_queries):
            self.order[i] = i
        sort_by_leaf(self.tree, self.tree.root, self.turned, self.order, self.n_queries)

    cdef void run(self, const double* queries, double* squared, int32_t* found) noexcept nogil:
        cdef Walk* walk = &self.walk
        cdef Py_ssize_t i, j, lane, group, size, k = walk.k
        cdef Py_ssize_t n_dims = self.tree.n_dims, width = self.tree.width
        for group in range(n_groups(self.n_queries)):
            size = min(self.n_queries - group * LANES, LANES)
            for lane in range(size):
                i = self.order[group * LANES + lane]
                begin(self.tree, walk, lane, queries + i * n_dims, self.turned + i * width)
            visit(self.tree, walk, self.tree.root, (1 << size) - 1, (1 << size) - 1)
            for lane in range(size):
                i = self.order[group * LANES + lane]
                measure_kept(self.tree, walk, lane)
                for j in range(k):
                    squared[i * k + j] = walk.nearest_reduced[j]
                    if self.tree.norm != EUCLIDEAN:
                        squared[i * k + j] *= walk.nearest_reduced[j]
                    found[i * k + j] = walk.nearest_positions[j]
                    if not self.by_position:
                        found[i * k + j] = self.tree.rows[found[i * k + j]]


cdef int prepare(Walk* walk, Scratch scratch, Py_ssize_t k, Py_ssize_t n_lanes) except -1:
    cdef Py_ssize_t lane, i, room = 4 * k + 4 * LANES
    walk.k, walk.room, walk.work = k, room, 0
    walk.measured = <double*>scratch.take((2 * room + k) * sizeof(double))
    walk.rows, walk.nearest_reduced = walk.measured + room, walk.measured + 2 * room
    walk.nearest_positions = <int32_t*>scratch.take((k + n_lanes * room) * sizeof(int32_t))
    walk.candidates = <Candidate*>scratch.take(room * sizeof(Candidate))
    cdef float* floats = <float*>scratch.take(n_lanes * (room + k + LANES) * sizeof(float))
    for lane in range(n_lanes):
        walk.queries[lane].positions = walk.nearest_positions + k + lane * room
        walk.queries[lane].screened = floats + lane * (room + k + LANES)
        walk.queries[lane].smallest = walk.queries[lane].screened + room
    for lane in range(LANES):
        walk.bounds[lane] = 0
    for i in range(BOX_AXES * LANES):
        walk.boxed[i] = 0
    return 0


cdef void sort_by_leaf(
    Tree tree, Node node, const float* turned, uint64_t* order, Py_ssize_t size
) noexcept nogil:
    if node.n_leaves < 2 or size < 2:
        return
    cdef const Box* box = &tree.boxes[node.number]
    cdef Py_ssize_t i, n_left = 0
    cdef uint64_t query
    for i in range(size):
        query = order[i]
        order[i], order[n_left] = order[n_left], query
        n_left += turned[query * tree.width + box.axis] < box.cut
    sort_by_leaf(tree, left_of(node), turned, order, n_left)
    sort_by_leaf(tree, right_of(node), turned, order + n_left, size - n_left)


cdef inline void begin(
    Tree tree, Walk* walk, Py_ssize_t lane, const double* exact, float* turned
) noexcept nogil:
    cdef Query* query = &walk.queries[lane]
    cdef Py_ssize_t i
    cdef double length = reduced_distance(tree.norm, &tree.origin[0], exact, tree.n_dims)
    length = tree.scale * (sqrt(length) if tree.norm == EUCLIDEAN else length)
    if not length < LONGEST:  # screen nothing out, and measure every point
        length = INFINITY
        for i in range(tree.width):
            turned[i] = 0
    query.exact, query.turned, query.n_kept = exact, turned, 0
    query.slack = walk.rounding * length + 1e-18
    begin_least(query.smallest, walk.k)
    walk.bounds[lane] = INFINITY
    for i in range(tree.n_boxed):
        walk.boxed[i * LANES + lane] = turned[i]


cdef void visit(Tree tree, Walk* walk, Node node, unsigned active, unsigned fresh) noexcept nogil:
    """``active`` has a bit for each query that can reach the node; ``fresh``, if it saw no leaf."""
    if node.n_leaves == 1:
        scan(tree, walk, node.first_leaf, active)
        return
    cdef const Box* box = &tree.boxes[node.number]
    cdef Lanes coordinates = lanes_load(walk.boxed + box.axis * LANES)
    cdef unsigned on_right = active & lanes_at_most(lanes_of(box.cut), coordinates)
    cdef Node sides[2]
    cdef Lanes gaps[2]
    sides[0], sides[1] = left_of(node), right_of(node)
    measure_boxes(tree, walk, box + 1, &tree.boxes[sides[1].number], gaps)
    cdef bint near = 2 * count_lanes(on_right) > count_lanes(active)
    # Most queries go to their nearer side first. A fresh query must, or it would keep every point
    # that it met.
    cdef unsigned others = fresh & (active & ~on_right if near else on_right)
    enter(tree, walk, sides[near], gaps[near], active & ~others, fresh & ~others)
    enter(tree, walk, sides[1 - near], gaps[1 - near], active, others)
    if others:
        enter(tree, walk, sides[near], gaps[near], others, 0)


cdef inline void enter(
    Tree tree, Walk* walk, Node node, Lanes gaps, unsigned active, unsigned fresh
) noexcept nogil:
    active &= lanes_at_most(gaps, lanes_load(walk.bounds))
    if active:
        visit(tree, walk, node, active, fresh)


cdef inline void measure_boxes(
    Tree tree, Walk* walk, const Box* left, const Box* right, Lanes* gaps
) noexcept nogil:
    """The queries' reduced distances from two boxes, of which neither waits for the other."""
    cdef Lanes own, inside, from_left = lanes_of(0), from_right = lanes_of(0)
    cdef Norm norm = tree.norm
    cdef Py_ssize_t d
    for d in range(tree.n_boxed):
        own = lanes_load(walk.boxed + d * LANES)
        inside = lanes_clip(own, lanes_of(left.low[d]), lanes_of(left.high[d]))
        from_left = lanes_add_gap(norm, from_left, own, inside)
        inside = lanes_clip(own, lanes_of(right.low[d]), lanes_of(right.high[d]))
        from_right = lanes_add_gap(norm, from_right, own, inside)
    gaps[0], gaps[1] = from_left, from_right
    walk.work += 2 * tree.n_boxed


cdef inline void scan(Tree tree, Walk* walk, Py_ssize_t leaf, unsigned active) noexcept nogil:
    """A distance only grows, so a query drops out once the whole leaf is out of reach."""
    cdef Lanes sums[LANES]
    cdef Py_ssize_t lane, other, stop, start = 0
    cdef unsigned waiting
    while active and start < tree.width:
        stop, waiting, active = min(start + STAGE, tree.width), active, 0
        walk.work += count_lanes(waiting) * (stop - start)
        while waiting:
            lane = first_lane(waiting)
            waiting &= waiting - 1
            other = first_lane(waiting | (waiting == 0) << lane)
            waiting &= waiting - 1
            if tree.norm == EUCLIDEAN:
                active |= scan_stage(EUCLIDEAN, tree, walk, leaf, lane, other, start, stop, sums)
            else:
                active |= scan_stage(tree.norm, tree, walk, leaf, lane, other, start, stop, sums)
        start = stop
    while active:
        lane = first_lane(active)
        active &= active - 1
        keep(tree, walk, lane, leaf, sums[lane])


cdef inline unsigned scan_stage(
    Norm norm,
    Tree tree,
    const Walk* walk,
    Py_ssize_t leaf,
    Py_ssize_t lane,
    Py_ssize_t other,
    Py_ssize_t start,
    Py_ssize_t stop,
    Lanes* sums,
) noexcept nogil:
    """Two queries share each load of the leaf. Returns the bits of those that still reach it."""
    cdef const float* points = &tree.leaves[leaf, 0, 0]
    cdef const float* first = walk.queries[lane].turned
    cdef const float* second = walk.queries[other].turned
    cdef Lanes line, a = lanes_of(0), b = lanes_of(0), odd_a = lanes_of(0), odd_b = lanes_of(0)
    cdef Py_ssize_t d
    if start > tree.n_summaries:
        a, b = sums[lane], sums[other]
    for d in range(start, stop, 2):
        line = lanes_load(points + d * LANES)
        a = lanes_add_gap(norm, a, lanes_of(first[d]), line)
        b = lanes_add_gap(norm, b, lanes_of(second[d]), line)
        line = lanes_load(points + (d + 1) * LANES)
        odd_a = lanes_add_gap(norm, odd_a, lanes_of(first[d + 1]), line)
        odd_b = lanes_add_gap(norm, odd_b, lanes_of(second[d + 1]), line)
    sums[lane] = a = lanes_join(norm, a, odd_a)
    sums[other] = b = lanes_join(norm, b, odd_b)
    return (
        (lanes_at_most(a, lanes_of(walk.bounds[lane])) != 0) << lane
        | (lanes_at_most(b, lanes_of(walk.bounds[other])) != 0) << other
    )


cdef inline void keep(Tree tree, Walk* walk, int lane, Py_ssize_t leaf, Lanes sums) noexcept nogil:
    cdef Query* query = &walk.queries[lane]
    cdef unsigned passed = lanes_at_most(sums, lanes_of(walk.bounds[lane]))
    cdef float screened[LANES]
    cdef float reach
    cdef Py_ssize_t i, point, count
    passed &= (1 << min(tree.n_points - leaf * LANES, <Py_ssize_t>LANES)) - 1
    lanes_store(screened, sums)
    if query.n_kept + LANES > walk.room:
        measure_kept(tree, walk, lane)
    count = count_lanes(passed)
    for i in range(query.n_kept, query.n_kept + count):
        point = first_lane(passed)
        passed &= passed - 1
        query.screened[i], query.positions[i] = screened[point], leaf * LANES + point
    query.n_kept += count
    offer_least(query.screened + query.n_kept - count, count, query.smallest, walk.k)
    if tree.norm == EUCLIDEAN:
        reach = sqrtf(query.smallest[walk.k - 1]) * (1 + walk.rounding) + query.slack
        walk.bounds[lane] = reach * reach
    else:
        walk.bounds[lane] = query.smallest[walk.k - 1] * (1 + walk.rounding) + query.slack


cdef void measure_kept(Tree tree, Walk* walk, Py_ssize_t lane) noexcept nogil:
    """Measure what a query keeps, and leave it with the k nearest, in order."""
    cdef Query* query = &walk.queries[lane]
    cdef Py_ssize_t i, position, count = 0, n_dims = tree.n_dims
    cdef Norm norm = tree.norm
    cdef const double* exact = query.exact
    cdef double* measured = walk.measured
    cdef double* rows = walk.rows
    cdef float bound = walk.bounds[lane]
    for i in range(query.n_kept):
        query.positions[count] = query.positions[i]
        count += query.screened[i] <= bound
    for i in range(count):
        position = query.positions[i]
        rows[i] = tree.rows[position]
        if tree.is_single:
            measured[i] = reduced_distance(norm, exact, &tree.single_points[position, 0], n_dims)
        else:
            measured[i] = reduced_distance(norm, exact, &tree.double_points[position, 0], n_dims)
    for i in range(walk.k):  # a slot stays unfilled only if a distance is NaN
        walk.nearest_reduced[i], walk.nearest_positions[i] = NAN, 0
    if count <= MOST_COUNTED:
        rank_by_counting(walk, query.positions, count)
    else:
        rank_by_sorting(walk, query.positions, count)
    query.n_kept = min(count, walk.k)
    for i in range(query.n_kept):
        query.positions[i], query.screened[i] = walk.nearest_positions[i], 0


cdef inline void rank_by_counting(
    Walk* walk, const int32_t* positions, Py_ssize_t count
) noexcept nogil:
    """A point's rank is the number of nearer ones. Counting them takes no branch."""
    cdef const double* measured = walk.measured
    cdef const double* rows = walk.rows
    cdef Py_ssize_t i, j, rank
    for i in range(count):
        rank = 0
        for j in range(count):
            rank += (measured[j] < measured[i]) | (measured[j] == measured[i]) & (rows[j] < rows[i])
        if rank < walk.k:
            walk.nearest_reduced[rank], walk.nearest_positions[rank] = measured[i], positions[i]


cdef void rank_by_sorting(Walk* walk, const int32_t* positions, Py_ssize_t count) noexcept nogil:
    cdef Candidate* candidates = walk.candidates
    cdef Py_ssize_t i
    for i in range(count):
        memcpy(&candidates[i].distance_bits, &walk.measured[i], sizeof(double))
        candidates[i].row, candidates[i].position = <int32_t>walk.rows[i], positions[i]
    qsort(candidates, count, sizeof(Candidate), compare_candidates)
    for i in range(min(count, walk.k)):
        memcpy(&walk.nearest_reduced[i], &candidates[i].distance_bits, sizeof(double))
        walk.nearest_positions[i] = candidates[i].position


cdef int compare_candidates(const void* first, const void* second) noexcept nogil:
    cdef const Candidate* one = <const Candidate*>first
    cdef const Candidate* other = <const Candidate*>second
    if one.distance_bits == other.distance_bits:
        return one.row - other.row
    return 2 * (one.distance_bits > other.distance_bits) - 1
