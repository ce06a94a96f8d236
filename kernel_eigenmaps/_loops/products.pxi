# Products with a sparse matrix in CSR form. `indptr` may be a slice of the whole matrix's.

cdef enum:
    AHEAD = 32  # a vector is fetched this many entries before its turn
    PIECE_BYTES = 32
    MOST_PIECES = 3  # the sums of this many pieces of a row stay in registers
    MOST_SUMS = 24  # the floats in those


cdef struct Product:  # out = scales · (matrix @ vectors + own - minus) + plus, in one type of float
    Py_ssize_t n_rows, width
    const Py_ssize_t* indptr
    const int32_t* indices
    const void* vectors
    const void* own  # this and the next three may be NULL
    const void* minus
    const void* plus
    const void* scales
    void* out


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


cdef inline void add_pieces(
    floating* sums, floating factor, const floating* row, Py_ssize_t last, int n_pieces, int piece
) noexcept nogil:
    """The pieces follow each other, but the last begins at ``last``, and may overlap another."""
    add_multiple(sums, factor, row, (n_pieces - 1) * piece)
    add_multiple(sums + (n_pieces - 1) * piece, factor, row + last, piece)


cdef inline void multiply_columns(
    const Product* product,
    const floating* values,
    Py_ssize_t first,
    Py_ssize_t n_columns,
    int n_pieces,
    int piece,
) noexcept nogil:
    """``n_pieces`` and ``piece`` are constants in each call, which keeps the sums in registers."""
    cdef floating even[MOST_SUMS]
    cdef floating odd[MOST_SUMS]
    cdef Product p = product[0]
    cdef const floating* vectors = <const floating*>p.vectors + first
    cdef const int32_t* ahead
    cdef const floating* row
    cdef Py_ssize_t i, at, entry, stop, width = p.width, last = n_columns - piece
    cdef size_t n_bytes = n_pieces * piece * sizeof(floating), piece_bytes = n_bytes // n_pieces
    for i in range(p.n_rows):
        entry, stop, at = p.indptr[i], p.indptr[i + 1], i * width + first
        ahead = p.indices + min(p.indptr[p.n_rows] - stop, <Py_ssize_t>AHEAD)
        memset(even, 0, n_bytes)
        memset(odd, 0, n_bytes)
        while entry < stop:
            prefetch(vectors + ahead[entry] * width, n_bytes)
            row = vectors + p.indices[entry] * width
            add_pieces(even, values[entry], row, last, n_pieces, piece)
            if entry + 1 < stop:
                prefetch(vectors + ahead[entry + 1] * width, n_bytes)
                row = vectors + p.indices[entry + 1] * width
                add_pieces(odd, values[entry + 1], row, last, n_pieces, piece)
            entry += 2
        if p.own:
            add_pieces(odd, 1, <const floating*>p.own + at, last, n_pieces, piece)
        if p.minus:
            add_pieces(odd, -1, <const floating*>p.minus + at, last, n_pieces, piece)
        add_multiple(even, 1, odd, n_pieces * piece)
        memset(odd, 0, n_bytes)
        if p.plus:
            add_pieces(odd, 1, <const floating*>p.plus + at, last, n_pieces, piece)
        add_multiple(odd, (<const floating*>p.scales)[i] if p.scales else 1, even, n_pieces * piece)
        memcpy(<floating*>p.out + at, odd, n_bytes - piece_bytes)
        memcpy(<floating*>p.out + at + last, odd + (n_pieces - 1) * piece, piece_bytes)


cdef void multiply_all(const Product* product, const floating* values) noexcept nogil:
    cdef int piece = PIECE_BYTES // sizeof(floating)
    cdef Py_ssize_t first = 0, count
    while first < product.width:
        count = min(product.width - first, MOST_PIECES * piece)
        if count > 2 * piece:
            multiply_columns(product, values, first, count, 3, piece)
        elif count > piece:
            multiply_columns(product, values, first, count, 2, piece)
        elif count == piece:
            multiply_columns(product, values, first, count, 1, piece)
        elif count >= piece // 2:
            multiply_columns(product, values, first, count, 2, piece // 2)
        else:
            count = min(count, 2)
            multiply_columns(product, values, first, count, 2, 1)
        first += count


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
    cdef Product product = Product(
        n_rows, width, &indptr[0], &indices[0], &vectors[0, 0], NULL, NULL, NULL, NULL, &out[0, 0]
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
        multiply_all(&product, &values[0])


def multiply_rows(
    const int32_t[:, ::1] indices, const double[:, ::1] values, const double[:, ::1] vectors
):
    cdef Py_ssize_t i, n_rows = values.shape[0], count = values.shape[1], width = vectors.shape[1]
    require(indices.shape[0] == n_rows and indices.shape[1] == count, "an index a value")
    result = np.empty((n_rows, width))
    cdef double[:, ::1] out = result
    cdef Scratch scratch = Scratch.__new__(Scratch)
    cdef Py_ssize_t* indptr = <Py_ssize_t*>scratch.take((n_rows + 1) * sizeof(Py_ssize_t))
    cdef Product product = Product(
        n_rows, width, indptr, &indices[0, 0], &vectors[0, 0], NULL, NULL, NULL, NULL, &out[0, 0]
    )
    with nogil:
        require_indices(&indices[0, 0], n_rows * count, vectors.shape[0])
        for i in range(n_rows + 1):
            indptr[i] = i * count
        multiply_all(&product, &values[0, 0])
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
