# The k nearest among sparse rows, by way of an inverted index.
#
# A query's products with all the points are summed in float32, column by column. A column that
# many points have is kept dense, and any other as a list of postings. The points that could be
# among the nearest, but for rounding, are then measured in float64.

cdef enum:
    FREQUENT = 10  # a column is kept dense if at least one point in this many has it
    # The sums of this many points stay in registers while the dense columns are added.
    STRIP = 4 * LANES

# A squared distance under this share of the norms has lost its digits in the product, and is found
# again by subtraction.
cdef double CANCELLED = 1e-3


cdef struct SparseRow:
    const int32_t* columns
    const double* values
    Py_ssize_t size
    double norm  # squared
    double shift


cdef inline double sum_of_squares(const double* values, Py_ssize_t size) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(size):
        total += values[i] * values[i]
    return total


cdef double by_subtraction(SparseRow one, SparseRow other) noexcept nogil:
    cdef Py_ssize_t i = 0, j = 0
    cdef bint in_one, in_other
    cdef double gap, total = 0
    while i < one.size and j < other.size:
        in_one, in_other = one.columns[i] <= other.columns[j], other.columns[j] <= one.columns[i]
        gap = one.values[i] * in_one - other.values[j] * in_other
        total += gap * gap
        i, j = i + in_one, j + in_other
    total += sum_of_squares(one.values + i, one.size - i)
    return total + sum_of_squares(other.values + j, other.size - j)


cdef struct Workspace:
    # The working memory of one query.
    double* spread  # the query, dense
    float* scores  # for each point, a lower bound on its squared distance, less the query's norm
    int32_t* candidates
    int32_t* slots  # the query's dense columns
    float* factors  # and -2 times its values there
    float* bounds  # the k smallest upper bounds on the scores


@cython.final
cdef class Postings:
    cdef Py_ssize_t n_points, n_columns, n_strips
    cdef const Py_ssize_t[::1] indptr
    cdef const int32_t[::1] indices
    cdef const double[::1] values, shifts
    cdef double[::1] norms
    cdef float[:, ::1] screened  # the norms, and the shifts; NaN beyond the last point
    cdef int32_t[::1] slots  # each column's place among the dense ones, or -1
    cdef float[:, :, ::1] strips  # (strips, dense columns, STRIP)
    cdef Py_ssize_t[::1] starts  # of each column's postings
    cdef int32_t[::1] posted_points
    cdef float[::1] posted_values

    def __cinit__(self, indptr, indices, values, Py_ssize_t n_columns, shifts):
        self.indptr, self.indices = indptr.copy(), indices.copy()
        self.values, self.shifts = values, shifts
        self.n_points, self.n_columns = len(indptr) - 1, n_columns
        require_csr(self.indptr, self.indices, len(values), n_columns)
        require(0 < self.n_points == len(shifts) < 2**31 - STRIP, "a shift for each point")
        self.n_strips = (self.n_points + STRIP - 1) // STRIP
        counts = np.bincount(indices[indptr[0] : indptr[self.n_points]], minlength=n_columns)
        is_dense = counts * FREQUENT >= self.n_points
        self.slots = np.where(is_dense, np.cumsum(is_dense) - 1, -1).astype(np.int32)
        self.strips = aligned_floats((self.n_strips, is_dense.sum(), STRIP))
        starts = np.concatenate([[0], np.cumsum(counts * ~is_dense)]).astype(np.intp)
        self.starts = starts
        self.posted_points = np.empty(starts[n_columns], np.int32)
        self.posted_values = np.empty(starts[n_columns], np.float32)
        self.norms = np.empty(self.n_points)
        self.screened = np.full((2, self.n_strips * STRIP), NAN, np.float32)
        self.post(starts.copy())

    cdef post(self, Py_ssize_t[::1] ends):
        cdef Py_ssize_t i, entry, column, first
        with nogil:
            for i in range(self.n_points):
                first = self.indptr[i]
                self.norms[i] = sum_of_squares(&self.values[first], self.indptr[i + 1] - first)
                self.screened[0, i], self.screened[1, i] = self.norms[i], self.shifts[i]
                for entry in range(first, self.indptr[i + 1]):
                    column = self.indices[entry]
                    if self.slots[column] >= 0:
                        self.strips[i // STRIP, self.slots[column], i % STRIP] = self.values[entry]
                    else:
                        self.posted_points[ends[column]] = i
                        self.posted_values[ends[column]] = self.values[entry]
                        ends[column] += 1

    def query(
        self,
        const Py_ssize_t[::1] indptr,
        const int32_t[::1] indices,
        const double[::1] values,
        const double[::1] shifts,
        Py_ssize_t k,
    ):
        require_csr(indptr, indices, values.shape[0], self.n_columns)
        require(shifts.shape[0] == indptr.shape[0] - 1, "a shift for each query")
        require(0 < k <= self.n_points, "from one neighbour up to as many as there are points")
        results = np.full((len(shifts), k), INFINITY), np.zeros((len(shifts), k), np.int32)
        cdef double[:, ::1] squared = results[0]
        cdef int32_t[:, ::1] found = results[1]
        cdef Scratch scratch = Scratch.__new__(Scratch)
        cdef Py_ssize_t i, n_candidates, n_places = self.n_strips * STRIP
        cdef Workspace work
        work.spread = <double*>scratch.zeros(self.n_columns * sizeof(double))
        work.scores = <float*>scratch.take((n_places + values.shape[0]) * sizeof(float))
        work.factors = work.scores + n_places
        work.bounds = <float*>scratch.take((k + LANES) * sizeof(float))
        work.candidates = <int32_t*>scratch.take((n_places + values.shape[0]) * sizeof(int32_t))
        work.slots = work.candidates + n_places
        cdef SparseRow query
        cdef float rounding
        with nogil:
            for i in range(shifts.shape[0]):
                query.columns, query.values = &indices[indptr[i]], &values[indptr[i]]
                query.size, query.shift = indptr[i + 1] - indptr[i], shifts[i]
                query.norm = sum_of_squares(query.values, query.size)
                # The errors of a sum add like a random walk.
                rounding = 4 * FLOAT_EPSILON * (4 + 2 * sqrt(query.size))
                self.score(query, rounding, &work)
                n_candidates = self.shortlist(query, rounding, &work, k)
                self.settle(query, &work, n_candidates, &squared[i, 0], &found[i, 0], k)
        return results

    cdef void score(self, SparseRow query, float rounding, Workspace* work) noexcept nogil:
        cdef Py_ssize_t i, j, strip, entry, column, n_dense = 0
        cdef float* scores = work.scores
        cdef const float* points
        cdef float factor
        cdef Lanes sums[4]
        cdef Lanes shifts
        for i in range(query.size):
            work.slots[n_dense] = self.slots[query.columns[i]]
            work.factors[n_dense] = -2 * query.values[i]
            n_dense += work.slots[n_dense] >= 0
        for strip in range(self.n_strips):
            for j in range(4):
                i = strip * STRIP + j * LANES
                shifts = lanes_load(&self.screened[1, i])
                sums[j] = lanes_add_product(lanes_of(2 * query.shift), shifts, lanes_of(-1))
                sums[j] = lanes_add_product(lanes_of(0), sums[j], shifts)
                sums[j] = lanes_add_product(
                    sums[j], lanes_load(&self.screened[0, i]), lanes_of(1 - rounding)
                )
            for i in range(n_dense):
                points = &self.strips[strip, work.slots[i], 0]
                for j in range(4):
                    sums[j] = lanes_add_product(
                        sums[j], lanes_of(work.factors[i]), lanes_load(points + j * LANES)
                    )
            for j in range(4):
                lanes_store(scores + strip * STRIP + j * LANES, sums[j])
        for i in range(query.size):
            column, factor = query.columns[i], -2 * query.values[i]
            for entry in range(self.starts[column], self.starts[column + 1]):
                scores[self.posted_points[entry]] += factor * self.posted_values[entry]

    cdef Py_ssize_t shortlist(
        self, SparseRow query, float rounding, Workspace* work, Py_ssize_t k
    ) noexcept nogil:
        """List the points whose lower bound is not above the kth smallest upper bound."""
        cdef float slack = 2 * rounding * query.norm + 1e-30, greatest
        cdef Py_ssize_t i, group, point, n_kept = 0, n_passed = 0
        cdef unsigned passed
        begin_least(work.bounds, k)
        for group in range(n_groups(self.n_points)):
            passed = lanes_at_most(
                lanes_load(work.scores + group * LANES), lanes_of(work.bounds[k - 1])
            )
            while passed:
                point = group * LANES + first_lane(passed)
                passed &= passed - 1
                greatest = work.scores[point] + 2 * rounding * self.screened[0, point] + slack
                offer_least(&greatest, 1, work.bounds, k)
                work.candidates[n_passed] = point
                n_passed += 1
        for i in range(n_passed):
            work.candidates[n_kept] = work.candidates[i]
            n_kept += work.scores[work.candidates[i]] <= work.bounds[k - 1]
        return n_kept

    cdef void settle(
        self,
        SparseRow query,
        Workspace* work,
        Py_ssize_t n_candidates,
        double* squared,
        int32_t* found,
        Py_ssize_t k,
    ) noexcept nogil:
        cdef Py_ssize_t i, j, point, first
        cdef SparseRow row
        cdef double even, odd, distance
        cdef double* spread = work.spread
        for j in range(query.size):
            spread[query.columns[j]] = query.values[j]
        for i in range(n_candidates):
            point = work.candidates[i]
            first = self.indptr[point]
            row.columns, row.values = &self.indices[first], &self.values[first]
            row.size, row.norm = self.indptr[point + 1] - first, self.norms[point]
            even, odd = 0, spread[row.columns[0]] * row.values[0] if row.size % 2 else 0
            for j in range(row.size % 2, row.size, 2):
                even += spread[row.columns[j]] * row.values[j]
                odd += spread[row.columns[j + 1]] * row.values[j + 1]
            distance = query.norm + row.norm - 2 * (even + odd)
            if distance < CANCELLED * (query.norm + row.norm):
                distance = by_subtraction(query, row)
            row.shift = self.shifts[point] - query.shift
            insert(max(distance - row.shift * row.shift, 0), point, squared, found, k)
        for j in range(query.size):
            spread[query.columns[j]] = 0
