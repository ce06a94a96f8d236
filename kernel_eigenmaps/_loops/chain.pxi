# The loops from a row to its image in one call, for a call costs more than one row's work.

@cython.final
cdef class Chain:
    cdef object arrays  # keeps alive the arrays that `space` points into
    cdef Space space
    cdef const double[:, ::1] directions
    cdef Tree tree
    cdef const double[:, ::1] centers
    cdef Py_ssize_t n_active, n_slopes
    cdef double two_sigma_squared, reach, longest
    cdef const double[:, ::1] coefficients
    cdef const double[::1] intercept
    cdef const float[:, :, ::1] matrices
    cdef const double[:, ::1] origins

    def __cinit__(
        self, space, directions, Tree tree not None, centers, n_active, two_sigma_squared,
        coefficients, intercept, reach, slopes,
    ):
        self.arrays = space[0].copy(), space[1].copy()
        self.space = checked_space(self.arrays[0], self.arrays[1], space[2], space[3], space[4])
        self.directions = np.empty((0, tree.n_dims)) if directions is None else directions
        self.tree, self.centers, self.n_active = tree, centers, n_active
        self.two_sigma_squared = two_sigma_squared
        self.coefficients, self.intercept, self.reach = coefficients, intercept, reach
        self.n_slopes = len(coefficients) // tree.n_points - 1
        n_columns = tree.n_dims if directions is None else len(directions)
        require(0 < n_columns == self.space.n_columns, "a direction entry for each column")
        require(self.directions.shape[1] == tree.n_dims, "a direction for each coordinate")
        require(centers.shape == tree.points.shape, "the centres of the tree")
        require(0 < n_active < tree.n_points, "fewer active kernels than there are")
        require(self.n_slopes in (0, tree.n_dims), "no slopes, or one for each coordinate")
        require(coefficients.shape[1] == len(intercept), "an intercept for each coordinate")
        if slopes is not None:
            self.matrices, self.origins, self.longest = slopes
            shape = tree.n_points, len(intercept), tree.n_dims
            require(slopes[0].shape == shape and slopes[1].shape == shape[:2], "slopes that fit")

    def image(self, row):
        cdef Py_buffer view
        PyObject_GetBuffer(row, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
        try:
            require(0 < view.len == self.space.n_features * view.itemsize, "one whole row")
            require(<size_t>view.buf % view.itemsize == 0, "an aligned row")
            if strcmp(view.format, "f") == 0:
                return self.image_of(<const float*>view.buf, np.float32, FLT_MAX)
            require(strcmp(view.format, "d") == 0, "a row of float32 or float64")
            return self.image_of(<const double*>view.buf, np.float64, DBL_MAX)
        finally:
            PyBuffer_Release(&view)

    cdef image_of(self, const floating* row, dtype, double largest):
        cdef Py_ssize_t j, m = self.n_active, n_dims = self.tree.n_dims
        cdef Py_ssize_t n_outputs = self.intercept.shape[0], n_columns = self.space.n_columns
        for j in range(self.space.n_features):
            if not fabs(row[j]) < INFINITY:
                return None
        cdef Search search = Search.__new__(Search, self.tree, 1, m + 1, False)
        cdef Scratch scratch = Scratch.__new__(Scratch)
        cdef double* point = <double*>scratch.zeros((n_dims + n_columns) * sizeof(double))
        cdef double* squared = <double*>scratch.take((2 * m + n_dims + 2) * sizeof(double))
        cdef double* weights = squared + m + 1
        cdef double* image = <double*>scratch.take((m + 1) * (n_outputs + 1) * sizeof(double))
        cdef double* answers = <double*>scratch.zeros(m * n_outputs * sizeof(double))
        cdef int32_t* kernels = <int32_t*>scratch.take((m + 1) * sizeof(int32_t))
        with nogil:
            self.locate(row, point + n_dims, point)
            search.place(point)
            search.run(point, squared, kernels)
            weigh_row(squared, m, squared[m], self.two_sigma_squared, NULL, weights)
            if self.reach:
                self.answer(point, kernels, answers)
                settle_row(answers, weights, m, n_outputs, self.reach, image + n_outputs, image)
            else:
                self.blend(point, kernels, weights, weights + m, image)
            add_doubles(image, 1, &self.intercept[0], n_outputs)
        result = np.empty((1, n_outputs), dtype)
        cdef Py_buffer view
        PyObject_GetBuffer(result, &view, PyBUF_WRITABLE)
        for j in range(n_outputs):
            (<floating*>view.buf)[j] = <floating>min(max(image[j], -largest), largest)
        PyBuffer_Release(&view)
        return result

    cdef void locate(self, const floating* row, double* working, double* point) noexcept nogil:
        cdef Py_ssize_t j
        working_row(&self.space, row, working if self.directions.shape[0] else point)
        for j in range(self.directions.shape[0]):
            add_doubles(point, working[j], &self.directions[j, 0], self.tree.n_dims)

    cdef void answer(
        self, const double* point, const int32_t* kernels, double* answers
    ) noexcept nogil:
        cdef Py_ssize_t i, k, n_outputs = self.intercept.shape[0]
        for i in range(self.n_active):
            k = kernels[i]
            if self.longest:
                bounded_step(
                    point, self.tree.n_dims, &self.matrices[k, 0, 0], &self.origins[k, 0],
                    n_outputs, self.longest, answers + i * n_outputs,
                )
            add_doubles(answers + i * n_outputs, 1, &self.coefficients[k, 0], n_outputs)

    cdef void blend(
        self,
        const double* point,
        const int32_t* kernels,
        const double* weights,
        double* z,
        double* image,
    ) noexcept nogil:
        cdef Py_ssize_t i, j, block = self.n_slopes + 1, n_outputs = self.intercept.shape[0]
        for j in range(n_outputs):
            image[j] = 0
        for i in range(self.n_active):
            weighted_offset(point, &self.centers[kernels[i], 0], self.n_slopes, weights[i], z)
            for j in range(block):
                add_doubles(image, z[j], &self.coefficients[kernels[i] * block + j, 0], n_outputs)
