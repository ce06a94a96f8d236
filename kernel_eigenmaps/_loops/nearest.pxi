# From candidates to the k nearest: measuring them in float64, and choosing among scores.

cdef inline double squared_distance(
    const double* query, const floating* point, Py_ssize_t n_dims
) noexcept nogil:
    cdef double sums[8]  # apart, so that the compiler may keep them in vectors
    cdef double gap, total = 0
    cdef Py_ssize_t block, d
    if n_dims >= 8:
        for d in range(8):
            sums[d] = 0
        for block in range(n_dims // 8):
            for d in range(8):
                gap = query[8 * block + d] - point[8 * block + d]
                sums[d] += gap * gap
        total = (sums[0] + sums[4]) + (sums[1] + sums[5])
        total += (sums[2] + sums[6]) + (sums[3] + sums[7])
    for d in range(n_dims - n_dims % 8, n_dims):
        gap = query[d] - point[d]
        total += gap * gap
    return total


cdef inline double reduced_distance(
    Norm norm, const double* query, const floating* point, Py_ssize_t n_dims
) noexcept nogil:
    """A cheaper number that ranks as the distance does: its square if Euclidean, or else itself."""
    cdef double total = 0
    cdef Py_ssize_t d
    if norm == EUCLIDEAN:
        return squared_distance(query, point, n_dims)
    for d in range(n_dims):  # in SciPy's order, so that rounding breaks the same ties
        if norm == MANHATTAN:
            total += fabs(query[d] - point[d])
        else:
            total = max(total, fabs(query[d] - point[d]))
    return total


def measure(
    const double[:, ::1] queries, const floating[:, ::1] points, const int32_t[:, ::1] listed
):
    require(queries.shape[1] == points.shape[1], "queries as wide as the points")
    require(listed.shape[0] == queries.shape[0], "a list for each query")
    result = np.empty((listed.shape[0], listed.shape[1]))
    cdef double[:, ::1] squared = result
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(listed.shape[0]):
            for j in range(listed.shape[1] if i + 1 < listed.shape[0] else 0):
                if is_below(listed[i + 1, j], points.shape[0]):
                    prefetch(&points[listed[i + 1, j], 0], points.shape[1] * sizeof(floating))
            for j in range(listed.shape[1]):
                require(is_below(listed[i, j], points.shape[0]), "listed points that exist")
                squared[i, j] = squared_distance(
                    &queries[i, 0], &points[listed[i, j], 0], points.shape[1]
                )
    return result


cdef inline void insert(
    floating score, int32_t label, floating* scores, int32_t* labels, Py_ssize_t k
) noexcept nogil:
    """Insert into a list that is sorted by score and then by label, unless it would come last."""
    cdef Py_ssize_t slot = k
    while slot and (
        score < scores[slot - 1] or (score == scores[slot - 1] and label < labels[slot - 1])
    ):
        if slot < k:
            scores[slot], labels[slot] = scores[slot - 1], labels[slot - 1]
        slot -= 1
    if slot < k:
        scores[slot], labels[slot] = score, label


cdef inline void begin_least(float* least, Py_ssize_t k) noexcept nogil:
    """The k least values so far, with the greatest last.

    The list takes one float before its start, and is a whole number of LANES long.
    """
    cdef Py_ssize_t group
    (least - 1)[0] = -INFINITY
    for group in range(n_groups(k)):
        lanes_store(least + group * LANES, lanes_of(INFINITY))


cdef void offer_to_heap(float value, float* end, Py_ssize_t k) noexcept nogil:
    """The heap runs backwards: its node i, counted from 1, is at ``end - i``."""
    cdef Py_ssize_t node = 1, child = 2
    if not value < end[-node]:
        return
    while child <= k:
        child += child < k and end[-child - 1] > end[-child]
        if end[-child] <= value:
            break
        end[-node] = end[-child]
        node, child = child, 2 * child
    end[-node] = value


cdef inline void offer_least(float value, float* least, Py_ssize_t k) noexcept nogil:
    """Insertion without a branch: each slot takes the value, clipped to its own and the last."""
    cdef float* slots = least + (k - 1) // LANES * LANES
    if k > 16 * LANES:  # a heap is then quicker than a pass over the whole list
        offer_to_heap(value, least + k, k)
        return
    while slots >= least:
        lanes_store(slots, lanes_clip(lanes_of(value), lanes_load(slots - 1), lanes_load(slots)))
        slots -= LANES


def keep_nearest(
    const floating[:, ::1] products,
    const int32_t[::1] rows,
    const int32_t[::1] columns,
    const floating[::1] row_norms,
    const floating[::1] column_norms,
    floating[:, ::1] squared,
    int32_t[:, ::1] found,
    bint both_ways,
):
    cdef Py_ssize_t n_lists = squared.shape[0], k = squared.shape[1], n_columns = columns.shape[0]
    cdef Py_ssize_t i, j, group, row, column
    cdef floating score
    require(found.shape[0] == n_lists and found.shape[1] == k and k > 0, "lists of one shape")
    require(products.shape[0] == rows.shape[0] == row_norms.shape[0], "a label and norm a row")
    require(products.shape[1] == n_columns == column_norms.shape[0], "a label and norm a column")
    for i in range(rows.shape[0]):
        require(is_below(rows[i], n_lists), "a list for each row")
    for j in range(n_columns if both_ways else 0):
        require(is_below(columns[j], n_lists), "a list for each column")

    # Scores are screened in float32, whose rounding keeps their order. NaN passes no bound.
    cdef float[:, ::1] scratch = np.full((2, n_columns + LANES), NAN, np.float32)
    cdef float* screened = &scratch[0, 0]
    cdef float* column_bounds = &scratch[1, 0]
    cdef Lanes scores
    cdef unsigned passed
    with nogil:
        for j in range(n_columns if both_ways else 0):
            column_bounds[j] = <float>squared[columns[j], k - 1]
        for i in range(rows.shape[0]):
            row = rows[i]
            for j in range(n_columns):
                screened[j] = <float>(row_norms[i] + column_norms[j] - 2 * products[i, j])
            for group in range(n_groups(n_columns)):
                scores = lanes_load(screened + group * LANES)
                passed = lanes_at_most(scores, lanes_of(<float>squared[row, k - 1]))
                passed |= lanes_at_most(scores, lanes_load(column_bounds + group * LANES))
                while passed:
                    j = group * LANES + first_lane(passed)
                    passed &= passed - 1
                    score = row_norms[i] + column_norms[j] - 2 * products[i, j]
                    column = columns[j]
                    insert(score, column, &squared[row, 0], &found[row, 0], k)
                    if both_ways:
                        insert(score, row, &squared[column, 0], &found[column, 0], k)
                        column_bounds[j] = <float>squared[column, k - 1]
