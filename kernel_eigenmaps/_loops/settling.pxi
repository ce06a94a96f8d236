# Settling a row among its kernels' places, so that it stays out of the gaps between them.

cdef enum:
    SETTLING_STEPS = 4


cdef inline void settle_row(
    const int32_t* kernels,
    const double* shares,
    Py_ssize_t n_active,
    const double* places,
    Py_ssize_t n_dims,
    double reach,
    double* scratch,
    double* image,
) noexcept nogil:
    """``scratch`` has room for n_active × (n_dims + 1) values."""
    cdef double* weights = scratch
    cdef double* own = scratch + n_active  # the active kernels' places, a coordinate at a time
    cdef double total, gap, sharpness = 1 / reach
    cdef Py_ssize_t step, i, d
    for i in range(n_active):
        weights[i] = shares[i] * shares[i]
        for d in range(n_dims):
            own[d * n_active + i] = places[kernels[i] * n_dims + d]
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


def settle(
    const int32_t[:, ::1] kernels,
    const double[:, ::1] shares,
    const double[:, ::1] places,
    double reach,
):
    cdef Py_ssize_t i, n_rows = shares.shape[0], m = shares.shape[1], n_dims = places.shape[1]
    require(kernels.shape[0] == n_rows and kernels.shape[1] == m, "a kernel for each share")
    result = np.empty((n_rows, n_dims))
    cdef double[:, ::1] images = result
    cdef Scratch scratch = Scratch.__new__(Scratch)
    cdef double* room = <double*>scratch.take(m * (n_dims + 1) * sizeof(double))
    with nogil:
        require_indices(&kernels[0, 0], n_rows * m, places.shape[0])
        for i in range(n_rows):
            settle_row(
                &kernels[i, 0], &shares[i, 0], m, &places[0, 0], n_dims, reach, room, &images[i, 0]
            )
    return result
