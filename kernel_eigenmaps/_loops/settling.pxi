# Settling a row among its kernels' answers, so that it stays out of the gaps between them.

cdef enum:
    SETTLING_STEPS = 4


cdef inline double mixed_dot(const float* a, const double* b, Py_ssize_t count) noexcept nogil:
    cdef double sums[8]  # separate sums, which the compiler may keep in vectors
    cdef double total = 0
    cdef Py_ssize_t block, i
    for i in range(count - count % 8, count):
        total += a[i] * b[i]
    if count < 8:
        return total
    for i in range(8):
        sums[i] = 0
    for block in range(count // 8):
        for i in range(8):
            sums[i] += a[8 * block + i] * b[8 * block + i]
    for i in range(8):
        total += sums[i]
    return total


cdef inline void bounded_step(
    const double* point,
    Py_ssize_t n_columns,
    const float* matrix,
    const double* origin,
    Py_ssize_t n_dims,
    double longest,
    double* step,
) noexcept nogil:
    cdef double squared = 1
    cdef Py_ssize_t d
    for d in range(n_dims):
        step[d] = mixed_dot(matrix + d * n_columns, point, n_columns) - origin[d]
        squared += step[d] * step[d]
    squared = longest / sqrt(squared)
    for d in range(n_dims):
        step[d] *= squared


def bounded_steps(
    const int32_t[:, ::1] kernels,
    const double[:, ::1] points,
    const float[:, :, ::1] matrices,
    const double[:, ::1] origins,
    double longest,
):
    cdef Py_ssize_t i, j, k, n_rows = kernels.shape[0], m = kernels.shape[1]
    cdef Py_ssize_t n_dims = matrices.shape[1], p = matrices.shape[2]
    require(points.shape[0] == n_rows and points.shape[1] == p, "a point for each row")
    require(origins.shape[0] == matrices.shape[0], "an origin for each kernel")
    require(origins.shape[1] == n_dims, "origins as wide as the steps")
    result = np.empty((n_rows, m, n_dims))
    cdef double[:, :, ::1] steps = result
    with nogil:
        require_indices(&kernels[0, 0], n_rows * m, matrices.shape[0])
        for i in range(n_rows):
            for j in range(m):
                k = kernels[i, j]
                bounded_step(
                    &points[i, 0], p, &matrices[k, 0, 0], &origins[k, 0], n_dims, longest,
                    &steps[i, j, 0],
                )
    return result


cdef inline void settle_row(
    const double* answers,
    const double* shares,
    Py_ssize_t n_active,
    Py_ssize_t n_dims,
    double reach,
    double* scratch,
    double* image,
) noexcept nogil:
    """``scratch`` has room for n_active × (n_dims + 1) values."""
    cdef double* weights = scratch
    cdef double* own = scratch + n_active  # the answers, a coordinate at a time
    cdef double total, gap, sharpness = 1 / reach
    cdef Py_ssize_t step, i, d
    for i in range(n_active):
        weights[i] = shares[i] * shares[i]
        for d in range(n_dims):
            own[d * n_active + i] = answers[i * n_dims + d]
    for step in range(SETTLING_STEPS + 1):
        if step:
            for i in range(n_active):
                weights[i] = 1
            for d in range(n_dims):
                for i in range(n_active):
                    gap = (image[d] - own[d * n_active + i]) * sharpness
                    weights[i] += gap * gap
            for i in range(n_active):
                weights[i] = shares[i] / weights[i]
        total = 0
        for i in range(n_active):
            total += weights[i]
        for d in range(n_dims):
            gap = 0
            for i in range(n_active):
                gap += weights[i] * own[d * n_active + i]
            image[d] = gap / total


def settle(const double[:, :, ::1] answers, const double[:, ::1] shares, double reach):
    cdef Py_ssize_t i, n_rows = shares.shape[0], m = shares.shape[1], n_dims = answers.shape[2]
    require(answers.shape[0] == n_rows and answers.shape[1] == m, "an answer for each share")
    result = np.empty((n_rows, n_dims))
    cdef double[:, ::1] images = result
    cdef Scratch scratch = Scratch.__new__(Scratch)
    cdef double* room = <double*>scratch.take(m * (n_dims + 1) * sizeof(double))
    with nogil:
        for i in range(n_rows):
            settle_row(&answers[i, 0, 0], &shares[i, 0], m, n_dims, reach, room, &images[i, 0])
    return result
