# Improving each point's list of its nearest points: by measuring it, and from other lists.

cdef int require_lists(
    Py_ssize_t n_points,
    const int32_t[::1] rows,
    const double[:, ::1] squared,
    const int32_t[:, ::1] found,
) except -1:
    require(squared.shape[0] == found.shape[0] == n_points, "a list for each point")
    require(squared.shape[1] == found.shape[1] > 0, "lists of one shape")
    return require_indices(&rows[0], rows.shape[0], n_points)


def measure_lists(
    const floating[:, ::1] points,
    const int32_t[::1] rows,
    double[:, ::1] squared,
    int32_t[:, ::1] found,
):
    cdef Py_ssize_t i, j, row, k = found.shape[1], n_dims = points.shape[1]
    require_lists(points.shape[0], rows, squared, found)
    cdef double measured
    with nogil:
        for i in range(rows.shape[0]):
            row = rows[min(i + 1, rows.shape[0] - 1)]
            for j in range(k):
                if is_below(found[row, j], points.shape[0]):
                    prefetch(&points[found[row, j], 0], n_dims * sizeof(floating))
            row = rows[i]
            require_indices(&found[row, 0], k, points.shape[0])
            for j in range(k):
                measured = squared_distance(&points[row, 0], &points[found[row, j], 0], n_dims)
                squared[row, j] = INFINITY
                insert(measured, found[row, j], &squared[row, 0], &found[row, 0], j + 1)


def visit_neighbors(
    const floating[:, ::1] points,
    const int32_t[::1] rows,
    const int32_t[:, ::1] offers,
    const int32_t[::1] homes,
    const int32_t[:, ::1] visited,
    Py_ssize_t n_cells,
    double[:, ::1] squared,
    int32_t[:, ::1] found,
):
    cdef Py_ssize_t n_points = points.shape[0], n_dims = points.shape[1], k = found.shape[1]
    cdef Py_ssize_t i, j, slot, row, count, n_new, width = offers.shape[1], n_asked = min(k, width)
    require_lists(n_points, rows, squared, found)
    require(offers.shape[0] == homes.shape[0] == n_points, "offers and a home for each point")
    require(visited.shape[0] == rows.shape[0], "visited cells for each list")
    require(0 <= n_cells < 2**31 and width < 2**15, "cells and offers that can be counted")
    cdef Scratch scratch = Scratch.__new__(Scratch)
    cdef unsigned char* is_visited = <unsigned char*>scratch.zeros(n_cells)
    cdef int32_t* known = <int32_t*>scratch.take((k + n_asked * width + 1) * sizeof(int32_t))
    cdef int32_t offer
    cdef double measured
    with nogil:
        for i in range(rows.shape[0]):
            row = rows[min(i + 1, rows.shape[0] - 1)]
            for j in range(n_asked):
                if is_below(found[row, j], n_points):
                    prefetch(&offers[found[row, j], 0], width * sizeof(int32_t))
            row, count, n_new = rows[i], k, k
            require_indices(&found[row, 0], k, n_points)
            require_indices(&visited[i, 0], visited.shape[1], n_cells)
            for j in range(visited.shape[1]):
                is_visited[visited[i, j]] = True
            memcpy(known, &found[row, 0], k * sizeof(int32_t))
            for j in range(n_asked):
                for slot in range(width):
                    known[count] = offer = offers[found[row, j], slot]
                    require(is_below(offer, n_points) and is_below(homes[offer], n_cells), "offers")
                    count += not is_visited[homes[offer]]
            for j in range(k, count):
                known[n_new] = offer = known[j]
                if not is_among(offer, known, n_new):
                    prefetch(&points[offer, 0], n_dims * sizeof(floating))
                    n_new += 1
            for j in range(k, n_new):
                measured = squared_distance(&points[row, 0], &points[known[j], 0], n_dims)
                insert(measured, known[j], &squared[row, 0], &found[row, 0], k)
            for j in range(visited.shape[1]):
                is_visited[visited[i, j]] = False


cdef inline bint is_among(int32_t value, const int32_t* values, Py_ssize_t count) noexcept nogil:
    cdef int32_t is_found = 0
    cdef Py_ssize_t i
    for i in range(count):
        is_found |= values[i] == value
    return is_found
