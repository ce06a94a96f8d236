# The nearest members of some cells: screened in one byte for each value, and measured in float64.
#
# Members and queries are coded from the cell's own origin, each with a step of its own. So neither
# a tight group nor an outlier makes the bytes coarse for other rows. Every code knows its error.
# A member is measured unless, even after both errors, it is farther than the query's kth so far.

from libc.stdint cimport int8_t, int16_t, uint8_t

from .screen import Screen as TwinScreen

cdef extern from "bytes.h" nogil:
    enum: VISITORS
    enum: QUERY_ZERO
    enum: RUN
    enum: QUERY_LENGTH
    enum: MEMBER_LENGTH
    ctypedef struct Tile:
        int32_t offsets[LANES]
        float steps[LANES]
        float norms[LANES]
        float errors[LANES]
    ctypedef struct Code:
        float step, norm, error
    ctypedef struct Meeting:
        const uint8_t* queries
        float factors[VISITORS]
        Py_ssize_t width, n_quads, n_tiles
        const char* tiles
        const char* coming[VISITORS]
        Py_ssize_t quad_bytes
        float* scores
    Code encode(
        const float* values, Py_ssize_t count, float most, float length, float zero, uint8_t* bytes
    )
    Py_ssize_t tile_bytes(Py_ssize_t n_quads)
    void score(const Meeting* meeting, int n_queries)
    bint screen_is_quick()

cdef enum:
    MOST_TILES = 256  # the scores of this many tiles stay in a core's cache
    TRUSTED = 10  # a rough search does not measure a distance of this many times its codes' errors
    HALVINGS = 6
    PACKED_CELLS = 16  # a thread packs this many cells at a time


cdef struct Visitor:
    Code code
    Py_ssize_t row  # among the queries
    double* squared  # its list
    int32_t* found
    float* scores  # of the tiles that it is meeting


cdef struct Party:  # some queries that visit a cell together
    Visitor visitors[VISITORS]
    Py_ssize_t count, k
    float trusted  # a distance between codes is not measured if it is this many times their errors
    Meeting meeting
    uint8_t* bytes
    float* values  # scratch: one row,
    float* least  # see `likely_limit`,
    int32_t* passed  # and the members that have passed its screen


@cython.final
cdef class ByteScreen:
    cdef const float[:, ::1] single_points, single_origins  # in whichever type the points have
    cdef const double[:, ::1] double_points, double_origins
    cdef bint is_single
    cdef const int32_t[::1] order
    cdef const Py_ssize_t[::1] starts, first_tiles
    cdef float[::1] radii, errors  # the greatest of each cell's members
    cdef Py_ssize_t n_dims, n_quads, width, n_cells, most_tiles
    cdef float most  # the largest byte of a member
    cdef float kept  # the share of a squared length that is left after any rounding
    cdef object memory
    cdef char* tiles

    def __cinit__(self, points, order, starts, origins, each):
        require(points.ndim == 2 and 0 < points.shape[1] < 2**24, "a matrix of points")
        self.n_dims, self.n_cells = points.shape[1], len(origins)
        require(origins.shape == (len(starts) - 1, self.n_dims), "an origin for each cell")
        self.is_single = points.dtype == np.float32
        if self.is_single:
            self.single_points, self.single_origins = points, origins
        else:
            self.double_points, self.double_origins = points, origins
        self.order, self.starts = np.array(order, np.int32), np.array(starts, np.intp)
        require_rows(self.starts, len(order), len(order))
        require_indices(&self.order[0], len(order), len(points))

        self.n_quads, self.width = (self.n_dims + 3) // 4, n_groups(self.n_dims) * LANES
        self.most = min(127, 2**31 // (128 * self.width))  # so that the sums fit in 32 bits
        self.kept = 1 - FLOAT_EPSILON * (32 + n_groups(self.n_dims))
        self.first_tiles = np.cumsum(np.r_[0, (np.diff(self.starts) + LANES - 1) // LANES])
        self.most_tiles = min(np.diff(self.first_tiles).max(initial=0), MOST_TILES)
        n_lines = tile_bytes(self.n_quads) // sizeof(Lanes)
        self.memory = aligned_floats((self.first_tiles[self.n_cells] + 1, n_lines, LANES))
        cdef float[:, :, ::1] memory = self.memory
        self.tiles, self.radii = <char*>&memory[0, 0, 0], np.zeros(self.n_cells, np.float32)
        self.errors = np.zeros(self.n_cells, np.float32)
        each(lambda first: self.pack_cells(first), range(0, self.n_cells, PACKED_CELLS))

    def visit(
        self,
        const floating[:, ::1] queries,
        const int32_t[::1] rows,
        const int32_t[:, ::1] visits,
        double[:, ::1] squared,
        int32_t[:, ::1] found,
        bint roughly=False,
    ):
        cdef Py_ssize_t i, j, cell, n_lists = rows.shape[0], k = squared.shape[1]
        require(queries.shape[1] == self.n_dims, "queries as wide as the points")
        require(visits.shape[0] == n_lists < 2**31, "visits for each list")
        require(squared.shape[0] == found.shape[0] == queries.shape[0], "a list for each query")
        require(found.shape[1] == k > 0, "lists of one shape")
        require_indices(&rows[0], n_lists, queries.shape[0])
        require_indices(&visits[0, 0], n_lists * visits.shape[1], self.n_cells)
        cdef Scratch scratch = Scratch.__new__(Scratch)
        cdef Party party = self.new_party(scratch, k)
        party.meeting.quad_bytes = 4 * sizeof(floating)
        party.trusted = TRUSTED if roughly else INFINITY
        cdef Py_ssize_t* ends = <Py_ssize_t*>scratch.zeros((self.n_cells + 2) * sizeof(Py_ssize_t))
        cdef int32_t* lists = <int32_t*>scratch.take(n_lists * visits.shape[1] * sizeof(int32_t))
        with nogil:
            # A counting sort, after which the lists that visit a cell lie between two `ends`.
            for i in range(n_lists):
                for j in range(visits.shape[1]):
                    ends[visits[i, j] + 2] += 1
            for cell in range(self.n_cells):
                ends[cell + 2] += ends[cell + 1]
            for i in range(n_lists):
                for j in range(visits.shape[1]):
                    lists[ends[visits[i, j] + 1]] = i
                    ends[visits[i, j] + 1] += 1
            for cell in range(self.n_cells):
                for j in range(ends[cell], ends[cell + 1]):
                    i = rows[lists[min(j + VISITORS, ends[self.n_cells] - 1)]]
                    party.meeting.coming[party.count] = <const char*>&queries[i, 0]
                    prefetch(&squared[i, 0], k * sizeof(double))
                    prefetch(&found[i, 0], k * sizeof(int32_t))
                    i = party.visitors[party.count].row = rows[lists[j]]
                    party.visitors[party.count].squared = &squared[i, 0]
                    party.visitors[party.count].found = &found[i, 0]
                    self.admit(&party, &queries[i, 0], cell)
                    if party.count == VISITORS or (party.count and j + 1 == ends[cell + 1]):
                        self.meet(&party, &queries[0, 0], cell)

    cdef Party new_party(self, Scratch scratch, Py_ssize_t k) except *:
        cdef Party party
        party.count, party.k = 0, k
        party.values = scratch.aligned_floats(self.width)
        party.least = <float*>scratch.take(MOST_TILES * LANES * sizeof(float))
        party.passed = <int32_t*>scratch.take(MOST_TILES * LANES * sizeof(int32_t))
        party.meeting.queries = party.bytes = <uint8_t*>scratch.zeros(VISITORS * self.width)
        party.meeting.scores = scratch.aligned_floats((VISITORS * self.most_tiles + 3) * LANES)
        party.meeting.width, party.meeting.n_quads = self.width, self.n_quads
        for i in range(VISITORS):
            party.meeting.factors[i], party.meeting.coming[i] = 0, self.tiles
        return party

    cdef inline Tile* tile(self, Py_ssize_t number) noexcept nogil:
        return <Tile*>(self.tiles + number * tile_bytes(self.n_quads))

    cdef inline void center(self, const floating* row, Py_ssize_t cell, float* out) noexcept nogil:
        if self.is_single:
            subtract(row, &self.single_origins[cell, 0], self.n_dims, out)
        else:
            subtract(row, &self.double_origins[cell, 0], self.n_dims, out)

    cdef pack_cells(self, Py_ssize_t first):
        cdef Scratch scratch = Scratch.__new__(Scratch)
        cdef float* values = scratch.aligned_floats(self.width)
        cdef uint8_t* bytes = <uint8_t*>scratch.take(self.width)
        cdef Py_ssize_t cell
        with nogil:
            for cell in range(first, min(first + PACKED_CELLS, self.n_cells)):
                self.pack(cell, values, bytes)

    cdef void pack(self, Py_ssize_t cell, float* values, uint8_t* bytes) noexcept nogil:
        cdef Py_ssize_t i, lane, row, size = self.starts[cell + 1] - self.starts[cell]
        cdef int32_t total
        cdef Tile* tile
        cdef Code code
        for i in range(n_groups(size) * LANES):
            tile, lane = self.tile(self.first_tiles[cell] + i // LANES), i % LANES
            if i >= size:
                tile.norms[lane] = INFINITY  # which passes no screen
                continue
            row = self.order[self.starts[cell] + i]
            if self.is_single:
                self.center(&self.single_points[row, 0], cell, values)
            else:
                self.center(&self.double_points[row, 0], cell, values)
            code = encode(values, self.width, self.most, MEMBER_LENGTH, 0, bytes)
            total = write_lane(<const int8_t*>bytes, self.n_quads, <char*>(tile + 1) + 4 * lane)
            tile.offsets[lane], tile.steps[lane] = -QUERY_ZERO * total, code.step
            tile.norms[lane], tile.errors[lane] = code.norm * self.kept, code.error
            self.errors[cell] = max(self.errors[cell], code.error)
            self.radii[cell] = max(self.radii[cell], sqrtf(code.norm / self.kept) + code.error)

    cdef inline void admit(
        self, Party* party, const floating* query, Py_ssize_t cell
    ) noexcept nogil:
        """Code the next visitor, and count it in unless the whole cell is out of its reach."""
        cdef Visitor* visitor = &party.visitors[party.count]
        cdef uint8_t* bytes = party.bytes + party.count * self.width
        self.center(query, cell, party.values)
        visitor.code = encode(
            party.values, self.width, QUERY_ZERO - 1, QUERY_LENGTH, QUERY_ZERO, bytes
        )
        visitor.code.norm *= self.kept
        party.meeting.factors[party.count] = -2 * visitor.code.step
        party.count += sqrtf(visitor.code.norm) <= reach_of(visitor, party.k) + self.radii[cell]

    cdef void meet(self, Party* party, const floating* queries, Py_ssize_t cell) noexcept nogil:
        cdef Py_ssize_t i, first = self.first_tiles[cell]
        cdef float limit
        cdef const int32_t* members = &self.order[self.starts[cell]]
        cdef const floating* query
        cdef Visitor* visitor
        while first < self.first_tiles[cell + 1]:
            party.meeting.tiles = <char*>self.tile(first)
            party.meeting.n_tiles = min(self.first_tiles[cell + 1] - first, self.most_tiles)
            score(&party.meeting, party.count)
            for i in range(party.count):
                visitor = &party.visitors[i]
                visitor.scores = party.meeting.scores + i * party.meeting.n_tiles * LANES
                query = queries + visitor.row * self.n_dims
                if visitor.squared[party.k - 1] == INFINITY:
                    self.offer(party, visitor, query, members, likely_limit(party, visitor))
                limit = limit_of(party, visitor, self.errors[cell])
                self.offer(party, visitor, query, members, limit)
            first, members = first + party.meeting.n_tiles, members + party.meeting.n_tiles * LANES
        party.count = 0

    cdef inline void offer(
        self,
        Party* party,
        const Visitor* visitor,
        const floating* query,
        const int32_t* members,
        float limit,
    ) noexcept nogil:
        """Offer the members whose scores are within the limit, and strike those scores out."""
        cdef Py_ssize_t i, at, count = listed(party, visitor, limit)
        cdef float rough, error
        cdef double squared
        for i in range(count if party.trusted == INFINITY else 0):
            self.fetch(members[party.passed[i]])
        for i in range(count):
            at = party.passed[i]
            rough, visitor.scores[at] = visitor.scores[at], INFINITY
            error, squared = errors_of(party, at // LANES)[at % LANES], rough + visitor.code.norm
            if not is_trusted(party, squared, visitor.code.error + error):
                if rough > limit_of(party, visitor, error):
                    continue
                squared = self.measured(query, members[at])
            insert(squared, members[at], visitor.squared, visitor.found, party.k)

    cdef inline void fetch(self, Py_ssize_t row) noexcept nogil:
        if self.is_single:
            prefetch(&self.single_points[row, 0], self.n_dims * sizeof(float))
        else:
            prefetch(&self.double_points[row, 0], self.n_dims * sizeof(double))

    cdef inline double measured(self, const floating* query, Py_ssize_t row) noexcept nogil:
        if self.is_single:
            return squared_distance(query, &self.single_points[row, 0], self.n_dims)
        return squared_distance(query, &self.double_points[row, 0], self.n_dims)


Screen = ByteScreen if screen_is_quick() else TwinScreen


cdef inline int32_t write_lane(const int8_t* bytes, Py_ssize_t n_quads, char* lane) noexcept nogil:
    """Write a member's bytes and its runs' totals into a tile's lines. Returns their sum."""
    cdef Py_ssize_t run, quad
    cdef int16_t halves[2]
    cdef int32_t total = 0
    for run in range((4 * n_quads + RUN - 1) // RUN):
        halves[0] = halves[1] = 0
        for quad in range(run * RUN // 4, min((run + 1) * RUN // 4, n_quads)):
            memcpy(lane + 4 * LANES * quad, bytes + 4 * quad, 4)
            halves[0] -= bytes[4 * quad] + bytes[4 * quad + 1]
            halves[1] -= bytes[4 * quad + 2] + bytes[4 * quad + 3]
        memcpy(lane + 4 * LANES * (n_quads + run), halves, 4)
        total -= halves[0] + halves[1]
    return total


cdef inline const float* errors_of(const Party* party, Py_ssize_t tile) noexcept nogil:
    return (<Tile*>(party.meeting.tiles + tile * tile_bytes(party.meeting.n_quads))).errors


cdef inline void subtract(
    const floating* row, const stored* origin, Py_ssize_t n_dims, float* out
) noexcept nogil:
    """Padded with zeros to whole LANES."""
    cdef Py_ssize_t d
    lanes_store(out + (n_groups(n_dims) - 1) * LANES, lanes_of(0))
    for d in range(n_dims):
        out[d] = <float>(row[d] - origin[d])


cdef inline float reach_of(const Visitor* visitor, Py_ssize_t k) noexcept nogil:
    """A member that is farther from the visitor's code cannot get onto its list."""
    return 1.00001 * (sqrt(visitor.squared[k - 1]) + visitor.code.error)


cdef inline float limit_of(const Party* party, const Visitor* visitor, float error) noexcept nogil:
    """The greatest score that could get a member with this error onto the visitor's list."""
    cdef float last = visitor.squared[party.k - 1], errors = visitor.code.error + error
    if not is_trusted(party, last, errors):
        last = reach_of(visitor, party.k) + error
        last *= last
    return last * 1.00001 - visitor.code.norm


cdef inline bint is_trusted(const Party* party, float squared, float errors) noexcept nogil:
    return squared > (party.trusted * errors) * (party.trusted * errors)


cdef inline Py_ssize_t listed(Party* party, const Visitor* visitor, float limit) noexcept nogil:
    """List the members whose scores are within the limit. Four tiles share one branch."""
    cdef Lanes limits = lanes_of(limit if limit < FLT_MAX else FLT_MAX)
    cdef Py_ssize_t first = 0, tile, count = 0, size = party.meeting.n_tiles * LANES
    cdef uint64_t mask
    while first < size:
        mask = 0
        for tile in range(4):
            mask |= <uint64_t>lanes_at_most(
                lanes_load(visitor.scores + first + tile * LANES), limits
            ) << tile * LANES
        mask &= ~<uint64_t>0 >> max(first + 4 * LANES - size, 0)
        while mask:
            party.passed[count] = first + first_bit(mask)
            mask &= mask - 1
            count += 1
        first += 4 * LANES
    return count


cdef float likely_limit(Party* party, const Visitor* visitor) noexcept nogil:
    """A limit within which lie about k scores.

    An unfilled list would let every member pass. These few fill it, and bound it tightly. The
    scores are dealt into about 4k piles, and the limit is found among the piles' least by halving.
    """
    cdef Py_ssize_t pile, tile, count, n_tiles = party.meeting.n_tiles
    cdef Py_ssize_t n_piles = min(n_groups(4 * party.k), n_tiles)
    cdef float low = FLT_MAX, high = -FLT_MAX, middle
    cdef Lanes least, lowest = lanes_of(FLT_MAX)
    if n_groups(party.k) >= n_tiles:
        return FLT_MAX
    for pile in range(n_piles):
        least, tile = lanes_of(FLT_MAX), pile
        while tile < n_tiles:
            least = lanes_min(least, lanes_load(visitor.scores + tile * LANES))
            tile += n_piles
        lanes_store(party.least + pile * LANES, least)
        lowest = lanes_min(lowest, least)
    low = lanes_least(lowest)
    if party.k == 1:
        return low
    for tile in range(n_groups(party.k) * LANES):
        high = max(high, party.least[tile])
    for _ in range(HALVINGS):
        middle, count = low / 2 + high / 2, 0
        for pile in range(n_piles):
            count += count_lanes(
                lanes_at_most(lanes_load(party.least + pile * LANES), lanes_of(middle))
            )
        low, high = (middle if count < party.k else low), (high if count < party.k else middle)
    return high
