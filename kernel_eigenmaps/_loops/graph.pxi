# The neighbour graph W: its edges, its scaling, and the two small matrices that it gives a basis.

def union(const Py_ssize_t[::1] indptr, const int32_t[::1] indices, const double[::1] values):
    cdef Py_ssize_t i, j, entry, slot, start, stop = 0, n_kept = 0, size = indptr.shape[0] - 1
    require_csr(indptr, indices, values.shape[0], size)
    bounds_array = np.zeros(size + 1, np.intp)
    heads_array = np.empty(2 * values.shape[0], np.int32)
    lengths_array = np.empty(2 * values.shape[0])
    cdef Py_ssize_t[::1] bounds = bounds_array, slots = np.empty(size, np.intp)
    cdef int32_t[::1] heads = heads_array
    cdef double[::1] lengths = lengths_array
    cdef double length
    with nogil:
        # Each row gets room for its own entries, and behind them for those that point to it.
        for entry in range(indptr[0], indptr[size]):
            bounds[indices[entry] + 1] += 1
        for i in range(size):
            slots[i] = bounds[i] + indptr[i + 1] - indptr[i]
            bounds[i + 1] += slots[i]
        for i in range(size):
            for entry in range(indptr[i], indptr[i + 1]):
                j, slot = indices[entry], bounds[i] + entry - indptr[i]
                heads[slot], lengths[slot] = j, values[entry]
                heads[slots[j]], lengths[slots[j]] = i, values[entry]
                slots[j] += 1

        # The rows then close up, and an entry that came twice goes to the slot of its first.
        for i in range(size):
            slots[i] = -1
        for i in range(size):
            start, stop, bounds[i] = stop, bounds[i + 1], n_kept
            for entry in range(start, stop):
                j, length = heads[entry], lengths[entry]
                heads[n_kept], lengths[n_kept] = j, length
                slot = slots[j] if slots[j] >= bounds[i] else n_kept
                slots[j], lengths[slot] = slot, max(lengths[slot], length)
                n_kept += slot == n_kept
        bounds[size] = n_kept
    heads, lengths = None, None
    heads_array.resize(n_kept, refcheck=False)
    lengths_array.resize(n_kept, refcheck=False)
    return bounds_array, heads_array, lengths_array


cdef inline int32_t root_of(int32_t* parents, int32_t vertex) noexcept nogil:
    """A parent comes before its child. The path to the root is halved on the way."""
    while parents[vertex] != vertex:
        parents[vertex] = parents[parents[vertex]]
        vertex = parents[vertex]
    return vertex


def components(const Py_ssize_t[::1] indptr, const int32_t[::1] indices):
    cdef Py_ssize_t i, entry, size = indptr.shape[0] - 1
    require_csr(indptr, indices, indices.shape[0], size)
    require(size < 2**31, "vertices that can be counted")
    result = np.arange(size, dtype=np.int32)
    cdef int32_t[::1] parents = result
    cdef int32_t own, other, n_found = 0
    with nogil:
        for i in range(size):
            own = root_of(&parents[0], i)
            for entry in range(indptr[i], indptr[i + 1]):
                if parents[indices[entry]] != own:
                    other = root_of(&parents[0], indices[entry])
                    parents[max(own, other)] = parents[indices[entry]] = min(own, other)
                    own = min(own, other)
        for i in range(size):  # in order, so that a vertex's parent has its number already
            if parents[i] == i:
                parents[i] = n_found
                n_found += 1
            else:
                parents[i] = parents[parents[i]]
    return result


def rescale(
    const Py_ssize_t[::1] indptr,
    const int32_t[::1] indices,
    const double[::1] weights,
    const double[::1] row_scales,
    const double[::1] column_scales,
    floating[::1] values,
):
    cdef Py_ssize_t i, entry
    require(row_scales.shape[0] == indptr.shape[0] - 1, "a scale for each row")
    require(values.shape[0] == weights.shape[0], "room for each entry")
    with nogil:
        require_csr(indptr, indices, weights.shape[0], column_scales.shape[0])
        for i in range(row_scales.shape[0]):
            for entry in range(indptr[i], indptr[i + 1]):
                values[entry] = weights[entry] * row_scales[i] * column_scales[indices[entry]]


cdef struct Csr:
    const Py_ssize_t* indptr
    const int32_t* indices
    const double* values


cdef struct Tally:  # sums in a few of many slots
    double* sums  # two for each slot
    unsigned char* is_used  # padded to whole words
    int32_t* listed  # the slots that are used, and room for one more
    Py_ssize_t count


cdef inline void enlist(Tally* tally, int32_t slot) noexcept nogil:
    """List a slot as it is first used. This is for when `list_used` would scan too many."""
    tally.listed[tally.count] = slot
    tally.count += not tally.is_used[slot]
    tally.is_used[slot] = True


cdef inline void list_used(Tally* tally, Py_ssize_t n_slots) noexcept nogil:
    cdef Py_ssize_t first, slot
    cdef uint64_t word
    for first in range(0, n_slots, 8):
        memcpy(&word, tally.is_used + first, 8)
        for slot in range(first, first + 8 if word else first):
            tally.listed[tally.count] = slot
            tally.count += tally.is_used[slot]


cdef inline void take_from(Tally* tally, Py_ssize_t slot, double* pair) noexcept nogil:
    pair[0], pair[1] = tally.sums[2 * slot], tally.sums[2 * slot + 1]
    tally.sums[2 * slot] = tally.sums[2 * slot + 1] = tally.is_used[slot] = 0


@cython.final
cdef class SmallMatrices:
    cdef object arrays  # keeps alive the arrays that the pointers below lead into
    cdef Csr by_row, by_function, graph
    cdef Py_ssize_t n_rows, n_functions

    def __cinit__(self, features, transposed, weights):
        self.n_rows, self.n_functions = features.shape
        self.arrays = []
        self.by_row = self.checked(features, self.n_rows, self.n_functions)
        self.by_function = self.checked(transposed, self.n_functions, self.n_rows)
        self.graph = self.checked(weights, self.n_rows, self.n_rows)

    def rows(self, const int32_t[::1] chosen):
        require_indices(&chosen[0], chosen.shape[0], self.n_functions)
        cdef Scratch vertex_memory = Scratch(), function_memory = Scratch()
        cdef Tally vertices = new_tally(vertex_memory, self.n_rows)
        cdef Tally functions = new_tally(function_memory, self.n_functions)
        cdef Py_ssize_t row, i, count = 0, room = len(chosen) * self.n_functions
        results = np.zeros(len(chosen) + 1, np.intp), np.empty(room, np.int32), np.empty((room, 2))
        cdef Py_ssize_t[::1] indptr = results[0]
        cdef int32_t[::1] indices = results[1]
        cdef double[:, ::1] values = results[2]
        with nogil:
            for row in range(chosen.shape[0]):
                vertices = self.spread(chosen[row], vertices)
                functions = self.collect(vertices, functions)
                for i in range(functions.count):
                    indices[count] = functions.listed[i]
                    take_from(&functions, functions.listed[i], &values[count, 0])
                    count += 1
                indptr[row + 1] = count
                vertices.count = functions.count = 0
        return results[0], results[1][:count].copy(), *results[2][:count].T.copy()

    cdef Tally spread(self, Py_ssize_t function, Tally vertices) noexcept nogil:
        """(D - W)z and Dz, for the values z that one function takes on the vertices."""
        cdef Csr Z = self.by_function, W = self.graph
        cdef Py_ssize_t entry, edge, vertex
        cdef double value, degree
        for entry in range(Z.indptr[function], Z.indptr[function + 1]):
            vertex = Z.indices[min(entry + 4, Z.indptr[function + 1] - 1)]
            prefetch(W.indices + W.indptr[vertex], 64)
            prefetch(W.values + W.indptr[vertex], 128)
            vertex, value, degree = Z.indices[entry], Z.values[entry], 0
            for edge in range(W.indptr[vertex], W.indptr[vertex + 1]):
                enlist(&vertices, W.indices[edge])
                vertices.sums[2 * <Py_ssize_t>W.indices[edge]] -= W.values[edge] * value
                degree += W.values[edge]
            enlist(&vertices, vertex)
            vertices.sums[2 * vertex] += degree * value
            vertices.sums[2 * vertex + 1] += degree * value
        return vertices

    cdef Tally collect(self, Tally vertices, Tally functions) noexcept nogil:
        """The products of those two with every function. The vertices' sums are left zero."""
        cdef Csr Z = self.by_row
        cdef Py_ssize_t i, entry, vertex, function
        cdef double value
        cdef double pair[2]
        for i in range(vertices.count):
            entry = Z.indptr[vertices.listed[min(i + 16, vertices.count - 1)]]
            prefetch_line(Z.indices + entry)
            prefetch_line(Z.values + entry)
            vertex = vertices.listed[i]
            take_from(&vertices, vertex, pair)
            for entry in range(Z.indptr[vertex], Z.indptr[vertex + 1]):
                function, value = Z.indices[entry], Z.values[entry]
                functions.is_used[function] = True
                functions.sums[2 * function] += value * pair[0]
                functions.sums[2 * function + 1] += value * pair[1]
        list_used(&functions, self.n_functions)
        return functions

    cdef Csr checked(self, matrix, Py_ssize_t n_rows, Py_ssize_t n_columns) except *:
        cdef const Py_ssize_t[::1] indptr = np.ascontiguousarray(matrix.indptr, np.intp)
        cdef const int32_t[::1] indices = np.ascontiguousarray(matrix.indices, np.int32)
        cdef const double[::1] values = np.ascontiguousarray(matrix.data, np.float64)
        require(indptr.shape[0] == n_rows + 1, "matrices whose shapes agree")
        require_csr(indptr, indices, values.shape[0], n_columns)
        self.arrays.append((indptr, indices, values))
        return Csr(&indptr[0], &indices[0], &values[0])


cdef Tally new_tally(Scratch scratch, Py_ssize_t size) except *:
    return Tally(
        <double*>scratch.zeros(2 * size * sizeof(double)),
        <unsigned char*>scratch.zeros(size + 8),
        <int32_t*>scratch.take((size + 1) * sizeof(int32_t)),
        0,
    )
