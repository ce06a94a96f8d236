# Products with a sparse matrix in CSR form. `indptr` may be a slice of the whole matrix's.

cdef extern from "products.h" nogil:
    ctypedef struct Product:
        Py_ssize_t n_rows, n_vectors, width
        const Py_ssize_t* indptr
        const int32_t* indices
        const void* values
        const void* vectors
        const void* own
        const void* minus
        const void* plus
        const void* scales
        void* out
    void multiply_floats(const Product* product)
    void multiply_doubles(const Product* product)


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


cdef inline void add_multiple(
    floating* sums, floating factor, const floating* values, Py_ssize_t count
) noexcept nogil:
    if floating is float:
        add_floats(sums, factor, values, count)
    else:
        add_doubles(sums, factor, values, count)


cdef inline Product product_of(
    Py_ssize_t n_rows,
    const Py_ssize_t* indptr,
    const int32_t* indices,
    const floating* values,
    const floating[:, ::1] vectors,
    floating* out,
) noexcept nogil:
    cdef Product product
    memset(&product, 0, sizeof(Product))
    product.n_rows, product.n_vectors, product.width = n_rows, vectors.shape[0], vectors.shape[1]
    product.indptr, product.indices, product.values = indptr, indices, values
    product.vectors, product.out = &vectors[0, 0], out
    return product


def multiply(
    const Py_ssize_t[::1] indptr,
    const int32_t[::1] indices,
    const floating[::1] values,
    const floating[:, ::1] vectors,
    const floating[:, ::1] own,
    const floating[:, ::1] minus,
    const floating[::1] scales,
    const floating[:, ::1] plus,
    floating[:, ::1] out,
):
    cdef Py_ssize_t n_rows = out.shape[0], width = vectors.shape[1]
    cdef bint has_own = own is not None, subtracts = minus is not None, adds = plus is not None
    require(n_rows == indptr.shape[0] - 1 and out.shape[1] == width, "room for the product")
    require(scales.shape[0] == n_rows, "a scale for each row")
    require(not has_own or (own.shape[0] == n_rows and own.shape[1] == width), "like terms")
    require(not subtracts or (minus.shape[0] == n_rows and minus.shape[1] == width), "like terms")
    require(not adds or (plus.shape[0] == n_rows and plus.shape[1] == width), "like terms")
    cdef Product product = product_of(
        n_rows, &indptr[0], &indices[0], &values[0], vectors, &out[0, 0]
    )
    product.scales = &scales[0]
    if has_own:
        product.own = &own[0, 0]
    if subtracts:
        product.minus = &minus[0, 0]
    if adds:
        product.plus = &plus[0, 0]
    with nogil:
        require_csr(indptr, indices, values.shape[0], vectors.shape[0])
        if floating is float:
            multiply_floats(&product)
        else:
            multiply_doubles(&product)


def multiply_rows(
    const int32_t[:, ::1] indices, const double[:, ::1] values, const double[:, ::1] vectors
):
    cdef Py_ssize_t i, n_rows = values.shape[0], count = values.shape[1], width = vectors.shape[1]
    require(indices.shape[0] == n_rows and indices.shape[1] == count, "an index a value")
    result = np.empty((n_rows, width))
    cdef double[:, ::1] out = result
    cdef Scratch scratch = Scratch.__new__(Scratch)
    cdef Py_ssize_t* indptr = <Py_ssize_t*>scratch.take((n_rows + 1) * sizeof(Py_ssize_t))
    cdef Product product = product_of(
        n_rows, indptr, &indices[0, 0], &values[0, 0], vectors, &out[0, 0]
    )
    with nogil:
        require_indices(&indices[0, 0], n_rows * count, vectors.shape[0])
        for i in range(n_rows + 1):
            indptr[i] = i * count
        multiply_doubles(&product)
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
        elif width == 16:
            scatter_rows(indptr, &indices[0], &values[0], &vectors[0, 0], &out[0, 0], 16)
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
