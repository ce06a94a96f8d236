# Products with a sparse matrix in CSR form. `indptr` may be a slice of the whole matrix's.

cdef enum:
    # If the vectors take more bytes than this, they are fetched two rows ahead.
    CACHED_BYTES = 1048576


cdef int require_rows(
    const Py_ssize_t[::1] indptr, Py_ssize_t n_indices, Py_ssize_t n_values
) except -1 nogil:
    cdef Py_ssize_t i, n_rows = indptr.shape[0] - 1
    cdef bint ascending = True
    require(n_rows >= 0 and n_indices == n_values, "a sparse matrix")
    for i in range(n_rows):
        ascending &= indptr[i] <= indptr[i + 1]
    return require(ascending and 0 <= indptr[0] and indptr[n_rows] <= n_values, "rows in order")


cdef int require_indices(const int32_t* indices, Py_ssize_t count, Py_ssize_t size) except -1 nogil:
    cdef uint32_t largest = 0  # a negative index counts as a huge one
    cdef Py_ssize_t i
    for i in range(count):
        largest = max(largest, <uint32_t>indices[i])
    return require(count == 0 or largest < min(size, 0x7FFFFFFF), "indices within the matrix")


cdef int require_csr(
    const Py_ssize_t[::1] indptr, const int32_t[::1] indices, Py_ssize_t n_values, Py_ssize_t width
) except -1 nogil:
    require_rows(indptr, indices.shape[0], n_values)
    return require_indices(&indices[indptr[0]], indptr[indptr.shape[0] - 1] - indptr[0], width)


cdef inline void combine_columns(
    const int32_t* indices,
    const floating* values,
    Py_ssize_t count,
    const floating* vectors,
    Py_ssize_t width,
    floating* out,
    int n_columns,
) noexcept nogil:
    """``n_columns`` is a constant in each call, which lets the sums stay in registers."""
    cdef floating sums[16]
    cdef Py_ssize_t entry, j
    for j in range(n_columns):
        sums[j] = 0
    for entry in range(count):
        add_multiple(sums, values[entry], vectors + indices[entry] * width, n_columns)
    for j in range(n_columns):
        out[j] = sums[j]


cdef inline void add_multiple(
    floating* sums, floating factor, const floating* values, Py_ssize_t count
) noexcept nogil:
    if floating is float:
        add_floats(sums, factor, values, count)
    else:
        add_doubles(sums, factor, values, count)


cdef inline void combine_rows(
    const int32_t* indices,
    const floating* values,
    Py_ssize_t count,
    const floating* vectors,
    Py_ssize_t width,
    floating* out,
) noexcept nogil:
    """out = Σ values[e] · vectors[indices[e]], over ``count`` entries."""
    cdef Py_ssize_t done = 0
    while width - done >= 16:
        combine_columns(indices, values, count, vectors + done, width, out + done, 16)
        done += 16
    if width - done >= 8:
        combine_columns(indices, values, count, vectors + done, width, out + done, 8)
        done += 8
    if width - done >= 4:
        combine_columns(indices, values, count, vectors + done, width, out + done, 4)
        done += 4
    if width - done >= 2:
        combine_columns(indices, values, count, vectors + done, width, out + done, 2)
        done += 2
    if width - done:
        combine_columns(indices, values, count, vectors + done, width, out + done, 1)


def multiply(
    const Py_ssize_t[::1] indptr,
    const int32_t[::1] indices,
    const floating[::1] values,
    const floating[:, ::1] vectors,
    const floating[:, ::1] own,
    const floating[:, ::1] minus,
    const floating[:] scales,
    const floating[:, ::1] plus,
    floating[:, ::1] out,
):
    cdef Py_ssize_t i, j, start, n_rows = out.shape[0], width = vectors.shape[1]
    cdef bint has_own = own is not None, subtracts = minus is not None, adds = plus is not None
    cdef floating scale
    cdef bint is_far = vectors.shape[0] * width * sizeof(floating) > CACHED_BYTES
    require(n_rows == indptr.shape[0] - 1 and out.shape[1] == width, "room for the product")
    require(scales.shape[0] == n_rows, "a scale for each row")
    require(not has_own or (own.shape[0] == n_rows and own.shape[1] == width), "like terms")
    require(not subtracts or (minus.shape[0] == n_rows and minus.shape[1] == width), "like terms")
    require(not adds or (plus.shape[0] == n_rows and plus.shape[1] == width), "like terms")
    cdef Scratch scratch = Scratch.__new__(Scratch)
    cdef floating* sums = <floating*>scratch.take(width * sizeof(floating))
    with nogil:
        require_csr(indptr, indices, values.shape[0], vectors.shape[0])
        for i in range(n_rows):
            start, scale = indptr[i], scales[i]
            for j in range(indptr[min(i + 2, n_rows)], indptr[min(i + 3, n_rows)] if is_far else 0):
                prefetch(&vectors[indices[j], 0], 1)
            combine_rows(
                &indices[start], &values[start], indptr[i + 1] - start, &vectors[0, 0], width, sums
            )
            if has_own:
                add_multiple(sums, 1, &own[i, 0], width)
            if subtracts:
                add_multiple(sums, -1, &minus[i, 0], width)
            for j in range(width):
                out[i, j] = scale * sums[j] + plus[i, j] if adds else scale * sums[j]


def multiply_rows(
    const int32_t[:, ::1] indices, const double[:, ::1] values, const double[:, ::1] vectors
):
    cdef Py_ssize_t i, count = values.shape[1], width = vectors.shape[1]
    require(indices.shape[0] == values.shape[0] and indices.shape[1] == count, "an index a value")
    result = np.empty((values.shape[0], width))
    cdef double[:, ::1] out = result
    with nogil:
        require_indices(&indices[0, 0], values.shape[0] * count, vectors.shape[0])
        for i in range(values.shape[0]):
            combine_rows(&indices[i, 0], &values[i, 0], count, &vectors[0, 0], width, &out[i, 0])
    return result


def add_transposed_product(
    const Py_ssize_t[::1] indptr,
    const int32_t[::1] indices,
    const floating[::1] values,
    const floating[:, ::1] vectors,
    floating[:, ::1] out,
):
    cdef Py_ssize_t width = vectors.shape[1]
    require(vectors.shape[0] == indptr.shape[0] - 1, "a vector entry for each row")
    require(out.shape[1] == width, "room for the product")
    with nogil:
        require_csr(indptr, indices, values.shape[0], out.shape[0])
        # Few columns are twice as quick where the compiler knows their number.
        if width == 1:
            scatter_rows(indptr, &indices[0], &values[0], &vectors[0, 0], &out[0, 0], 1)
        elif width == 2:
            scatter_rows(indptr, &indices[0], &values[0], &vectors[0, 0], &out[0, 0], 2)
        elif width == 4:
            scatter_rows(indptr, &indices[0], &values[0], &vectors[0, 0], &out[0, 0], 4)
        else:
            scatter_rows(indptr, &indices[0], &values[0], &vectors[0, 0], &out[0, 0], width)


cdef inline void scatter_rows(
    const Py_ssize_t[::1] indptr,
    const int32_t* indices,
    const floating* values,
    const floating* vectors,
    floating* out,
    Py_ssize_t width,
) noexcept nogil:
    cdef Py_ssize_t i, entry
    for i in range(indptr.shape[0] - 1):
        for entry in range(indptr[i], indptr[i + 1]):
            add_multiple(out + indices[entry] * width, values[entry], vectors + i * width, width)
