# From candidates to the k nearest: measuring them in float64, and choosing among scores.

cdef enum:
    MOST_GROUPS = 16  # for a longer list than so many LANES, a heap is quicker than a pass over it


cdef inline double squared_distance(
    const floating* query, const stored* point, Py_ssize_t n_dims
) noexcept nogil:
    cdef double sums[8]  # apart, so that the compiler may keep them in vectors
    cdef double gap, total = 0
    cdef Py_ssize_t block, d
    if n_dims >= 8:
        for d in range(8):
            sums[d] = 0
        for block in range(n_dims // 8):
            for d in range(8):
                gap = <double>query[8 * block + d] - point[8 * block + d]
                sums[d] += gap * gap
        total = (sums[0] + sums[4]) + (sums[1] + sums[5])
        total += (sums[2] + sums[6]) + (sums[3] + sums[7])
    for d in range(n_dims - n_dims % 8, n_dims):
        gap = <double>query[d] - point[d]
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
    """The k least values so far, with the greatest last. The list has room for whole LANES."""
    cdef Py_ssize_t group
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


cdef inline void offer_to_groups(
    const float* values, Py_ssize_t count, float* least, Py_ssize_t size
) noexcept nogil:
    """Insertion without a branch: each slot takes the value, clipped to its own and the last."""
    cdef Lanes groups[1 + MOST_GROUPS]
    cdef Py_ssize_t i, group
    groups[0] = lanes_of(-INFINITY)
    for group in range(size):
        groups[group + 1] = lanes_load(least + group * LANES)
    for i in range(count):
        for group in range(size, 0, -1):
            groups[group] = lanes_clip(
                lanes_of(values[i]), lanes_shifted(groups[group - 1], groups[group]), groups[group]
            )
    for group in range(size):
        lanes_store(least + group * LANES, groups[group + 1])


cdef inline void offer_least(
    const float* values, Py_ssize_t count, float* least, Py_ssize_t k
) noexcept nogil:
    """A short list stays in registers, where the compiler knows its size."""
    cdef Py_ssize_t i
    if k <= LANES:
        offer_to_groups(values, count, least, 1)
    elif k <= 2 * LANES:
        offer_to_groups(values, count, least, 2)
    elif k <= 3 * LANES:
        offer_to_groups(values, count, least, 3)
    elif k <= MOST_GROUPS * LANES:
        offer_to_groups(values, count, least, n_groups(k))
    else:
        for i in range(count):
            offer_to_heap(values[i], least + k, k)


def nearest_columns(const double[:, ::1] table, Py_ssize_t k):
    require(k > 0, "lists of at least one entry")
    results = np.full((table.shape[0], k), np.inf), np.zeros((table.shape[0], k), np.int32)
    cdef double[:, ::1] least = results[0]
    cdef int32_t[:, ::1] found = results[1]
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(table.shape[0]):
            for j in range(table.shape[1]):
                if table[i, j] < least[i, k - 1]:
                    insert(table[i, j], j, &least[i, 0], &found[i, 0], k)
    return results
