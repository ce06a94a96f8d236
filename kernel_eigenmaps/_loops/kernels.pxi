# From a row to z(x): its working coordinates, its kernels' weights, and their local coordinates.

# If the active kernels' squared distances all differ by under this share of 2σ², subtracting their
# Gaussians would lose digits.
cdef double CLOSE = 0.1
cdef double VANISHING_TOTAL = 1e-290  # a total of weights that is as good as zero


cdef struct Space:
    Py_ssize_t n_features
    const double* origin
    Py_ssize_t n_columns
    const int32_t* columns
    double scale
    bint cosine
    double far


cdef Space checked_space(
    const int32_t[::1] columns, const double[::1] origin, double scale, bint cosine, double far
) except *:
    require_indices(&columns[0], columns.shape[0], origin.shape[0])
    require(columns.shape[0] <= origin.shape[0], "no more columns than features")
    return Space(origin.shape[0], &origin[0], columns.shape[0], &columns[0], scale, cosine, far)


cdef inline void working_row(const Space* space, const floating* x, stored* u) noexcept nogil:
    cdef const double* origin = space.origin
    cdef double peak = 0, length = 0, value, factor = 1 / space.scale, far = space.far
    cdef Py_ssize_t j, column
    if space.cosine:  # by the largest entry first, so that no square overflows
        for j in range(space.n_features):
            peak = max(peak, fabs(x[j]))
        peak = peak or 1
        for j in range(space.n_features):
            length += (x[j] / peak) * (x[j] / peak)
        length = sqrt(length) or 1
    if space.cosine or space.n_columns < space.n_features:
        for j in range(space.n_columns):
            column = space.columns[j]
            value = x[column] / peak / length if space.cosine else x[column]
            u[j] = <stored>min(max((value - origin[column]) * factor, -far), far)
    else:  # the same, in a form that a compiler keeps in vectors
        for j in range(space.n_features):
            u[j] = <stored>min(max((x[j] - origin[j]) * factor, -far), far)


def working_rows(const floating[:, ::1] X, columns, origin, scale, cosine, far, dtype=np.float64):
    cdef Space space = checked_space(columns, origin, scale, cosine, far)
    require(space.n_features == X.shape[1], "an origin as wide as the rows")
    result = np.empty((X.shape[0], space.n_columns), dtype)
    cdef bint is_single = result.dtype == np.float32
    cdef float[:, ::1] singles = result if is_single else None
    cdef double[:, ::1] doubles = None if is_single else result
    cdef Py_ssize_t i
    with nogil:
        for i in range(X.shape[0]):
            if is_single:
                working_row(&space, &X[i, 0], &singles[i, 0])
            else:
                working_row(&space, &X[i, 0], &doubles[i, 0])
    return result


def working_sparse_rows(
    const Py_ssize_t[::1] indptr,
    const int32_t[::1] indices,
    const double[::1] values,
    const int32_t[::1] positions,
    const int32_t[::1] moved,
    const double[::1] origin,
    double scale,
    double far,
):
    cdef Py_ssize_t i, entry, other, column, n_kept = 0, n_rows = indptr.shape[0] - 1
    require_csr(indptr, indices, values.shape[0], positions.shape[0])
    require_indices(&moved[0], moved.shape[0], positions.shape[0])
    require(origin.shape[0] == positions.shape[0], "an origin as wide as the rows")
    room = indptr[n_rows] - indptr[0] + n_rows * moved.shape[0] + 1
    results = np.zeros(n_rows + 1, np.intp), np.empty(room, np.int32), np.empty(room)
    cdef Py_ssize_t[::1] bounds = results[0]
    cdef int32_t[::1] columns = results[1]
    cdef double[::1] working = results[2]
    cdef double value
    with nogil:
        for i in range(n_rows):
            entry, other = indptr[i], 0
            while entry < indptr[i + 1] or other < moved.shape[0]:
                column, value = moved[other] if other < moved.shape[0] else positions.shape[0], 0
                if entry < indptr[i + 1] and indices[entry] <= column:
                    column, value = indices[entry], values[entry]
                    entry += 1
                other += other < moved.shape[0] and moved[other] == column
                value = (value - origin[column]) * (1 / scale)
                columns[n_kept], working[n_kept] = positions[column], min(max(value, -far), far)
                n_kept += (value != 0) & (positions[column] >= 0)
            bounds[i + 1] = n_kept
    return results[0], results[1][:n_kept], results[2][:n_kept]


cdef inline double decay(double x) noexcept nogil:
    """exp(-x) for x ≥ 0, to the last two bits. Unlike the C library's, it is done in vectors."""
    # exp(-x) = 2ⁿ exp(r), where |r| ≤ log(2) / 2. Adding `shift` rounds to a whole number, and
    # leaves n + 1023 in the lowest bits. The least n makes that 0, as is then the result.
    cdef double shift = 6755399441055744 + 1023, power, series = 1
    cdef uint64_t bits
    cdef int k
    x = 709.0 if x > 709.0 else x
    power = shift - x * 1.4426950408889634
    x = (shift - power) * 0.6931471803691238 - x + (shift - power) * 1.9082149292705877e-10
    for k in range(13, 0, -1):
        series = 1 + series * (x * (1.0 / k))
    memcpy(&bits, &power, sizeof(double))
    bits <<= 52
    memcpy(&power, &bits, sizeof(double))
    return power * series


cdef inline double weigh_row(
    const double* squared,
    Py_ssize_t n_active,
    double beyond,
    double two_sigma_squared,
    const double* height,
    double* weights,
) noexcept nogil:
    """Weigh one row's kernels, and return the cutoff's g. With no height they sum to one."""
    cdef double nearest = INFINITY, total = 0, cutoff
    cdef Py_ssize_t j
    # Every g is taken over that of the nearest kernel, so that none underflows far away.
    for j in range(n_active):
        nearest = min(nearest, squared[j])
    cutoff = decay((beyond - nearest) / two_sigma_squared)
    if beyond - nearest < CLOSE * two_sigma_squared:
        for j in range(n_active):
            weights[j] = cutoff * expm1((beyond - squared[j]) / two_sigma_squared)
    else:
        for j in range(n_active):
            weights[j] = max(decay((squared[j] - nearest) / two_sigma_squared) - cutoff, 0)
    for j in range(n_active):
        total += weights[j]
    if height == NULL and total < VANISHING_TOTAL:
        for j in range(n_active):
            weights[j] = 1
        total, cutoff = n_active, 0
    if height != NULL:
        total = exp((nearest + height[0]) / two_sigma_squared)
    for j in range(n_active):
        weights[j] /= total
    return cutoff / total


def kernel_weights(
    const double[:, ::1] squared,
    Py_ssize_t n_active,
    double two_sigma_squared,
    const double[::1] heights,
):
    cdef Py_ssize_t i, n_rows = squared.shape[0]
    cdef bint normalize = heights is None
    cdef double beyond
    require(0 < n_active <= squared.shape[1], "a distance for each active kernel")
    require(normalize or heights.shape[0] == n_rows, "a height for each row")
    results = np.empty((n_rows, n_active)), np.empty(n_rows)
    cdef double[:, ::1] weights = results[0]
    cdef double[::1] cutoffs = results[1]
    cdef const double* height = NULL
    with nogil:
        for i in range(n_rows):
            beyond = squared[i, n_active] if n_active < squared.shape[1] else INFINITY
            if not normalize:
                height = &heights[i]
            cutoffs[i] = weigh_row(
                &squared[i, 0], n_active, beyond, two_sigma_squared, height, &weights[i, 0]
            )
    return results


cdef inline void weighted_offset(
    const double* point, const double* center, Py_ssize_t n_dims, double weight, double* out
) noexcept nogil:
    cdef Py_ssize_t d
    for d in range(n_dims):
        out[d] = weight * (point[d] - center[d])
    out[n_dims] = weight


def weighted_offsets(
    const double[:, ::1] points,
    const double[:, ::1] centers,
    const int32_t[:, :] kernels,
    const double[:, :] weights,
):
    cdef Py_ssize_t i, j, n_rows = kernels.shape[0], n_dims = points.shape[1]
    require(centers.shape[1] == n_dims, "centres as wide as the points")
    require(points.shape[0] == n_rows == weights.shape[0], "kernels and weights for each point")
    require(weights.shape[1] == kernels.shape[1], "a weight for each kernel")
    result = np.empty((n_rows, kernels.shape[1], n_dims + 1))
    cdef double[:, :, ::1] out = result
    with nogil:
        for i in range(n_rows):
            for j in range(kernels.shape[1]):
                require(is_below(kernels[i, j], centers.shape[0]), "kernels that exist")
                weighted_offset(
                    &points[i, 0], &centers[kernels[i, j], 0], n_dims, weights[i, j], &out[i, j, 0]
                )
    return result
