# Nearest neighbours among the members of a few cells, and then among the neighbours' neighbours.
#
# A cell's members are packed into tiles, a member in each lane. Six visitors at a time then meet a
# tile in registers, and only a distance below a visitor's kth best touches its list.

cdef enum:
    # The sums of six visitors, with one row of a tile, fill the sixteen vector registers.
    VISITORS = 6
    # This many floats of members stay in a core's cache while the visitors pass.
    PACKED_FLOATS = 65536


cdef struct Lists:
    float* squared
    int32_t* found
    Py_ssize_t k


cdef Lists checked_lists(
    Py_ssize_t n_points,
    const int32_t[::1] order,
    Py_ssize_t n_cells,
    Py_ssize_t first,
    const int32_t[:, ::1] visits,
    float[:, ::1] squared,
    int32_t[:, ::1] found,
) except *:
    cdef Py_ssize_t n_lists = squared.shape[0], k = squared.shape[1]
    require(found.shape[0] == n_lists and found.shape[1] == k and k > 0, "lists of one shape")
    require(order.shape[0] == n_points, "a position for each point")
    require_indices(&order[0], n_points, n_points)
    require(0 <= first <= n_points - n_lists and n_points < 2**31, "a point for each list")
    require(visits.shape[0] == n_lists, "visits for each list")
    require_indices(&visits[0, 0], n_lists * visits.shape[1], n_cells)
    return Lists(&squared[0, 0], &found[0, 0], k)


cdef inline float centered(
    const floating* point, const floating* origin, Py_ssize_t n_dims, float* out
) noexcept nogil:
    """Writes point - origin to ``out``, padded with zeros to whole LANES. Returns its square."""
    cdef Lanes values, total = lanes_of(0)
    cdef Py_ssize_t d
    for d in range(n_dims):
        out[d] = <float>(point[d] - origin[d])
    for d in range(n_groups(n_dims)):
        values = lanes_load(out + d * LANES)
        total = lanes_add_product(total, values, values)
    return lanes_sum(total)


cdef void pack(
    const floating* points,
    Py_ssize_t n_dims,
    const floating* origin,
    const int32_t* members,
    Py_ssize_t n_members,
    float* row,
    float* tiles,
) noexcept nogil:
    """A tile is n_dims + 1 rows of lanes: -2 times the members' coordinates, then their squares."""
    cdef Py_ssize_t i, d
    cdef float* column
    cdef float norm
    for i in range(n_groups(n_members) * LANES):
        norm = NAN  # a spare lane repeats the last member, and NaN passes no bound
        if i < n_members:
            if i + 1 < n_members:
                prefetch(points + members[i + 1] * n_dims, n_dims * sizeof(floating))
            norm = centered(points + members[i] * n_dims, origin, n_dims, row)
        column = tiles + i // LANES * (n_dims + 1) * LANES + i % LANES
        for d in range(n_dims):
            column[d * LANES] = -2 * row[d]
        column[n_dims * LANES] = norm


cdef void meet(
    const float* queries,
    const float* norms,
    const int32_t* visitors,
    Py_ssize_t n_visitors,
    const float* tile,
    Py_ssize_t n_dims,
    Py_ssize_t first_member,
    Lists lists,
) noexcept nogil:
    """Up to VISITORS centred queries meet one tile. Spare ones are computed and ignored."""
    cdef float scores[VISITORS * LANES]
    cdef Py_ssize_t i, lane, k = lists.k
    cdef float* squared
    cdef Lanes distances
    cdef unsigned passed
    tile_products(queries, n_groups(n_dims) * LANES, tile, n_dims, scores)
    for i in range(n_visitors):
        squared = lists.squared + visitors[i] * k
        distances = lanes_add(lanes_load(scores + i * LANES), lanes_of(norms[i]))
        passed = lanes_at_most(distances, lanes_of(squared[k - 1]))
        while passed:
            lane = first_lane(passed)
            passed &= passed - 1
            insert(
                scores[i * LANES + lane] + norms[i],
                first_member + lane,
                squared,
                lists.found + visitors[i] * k,
                k,
            )


cdef void visit_cell(
    const floating* points,
    Py_ssize_t n_dims,
    const int32_t* order,
    Py_ssize_t start,
    Py_ssize_t stop,
    Py_ssize_t first,
    const int32_t* visitors,
    Py_ssize_t n_visitors,
    Lists lists,
    float* queries,
    float* tiles,
) noexcept nogil:
    cdef const floating* origin = points + order[start] * n_dims
    cdef const int32_t* rows = order + first  # of the points that have lists
    cdef Py_ssize_t i, tile, size, count, at, width = n_groups(n_dims) * LANES
    cdef float norms[VISITORS]
    while start < stop:
        size = min(stop - start, packed_members(n_dims))
        pack(points, n_dims, origin, order + start, size, queries, tiles)
        at = 0
        while at < n_visitors:
            count = min(n_visitors - at, <Py_ssize_t>VISITORS)
            for i in range(at + count, min(at + count + VISITORS, n_visitors)):
                prefetch(points + rows[visitors[i]] * n_dims, n_dims * sizeof(floating))
                prefetch(lists.squared + visitors[i] * lists.k, lists.k * sizeof(float))
                prefetch(lists.found + visitors[i] * lists.k, lists.k * sizeof(int32_t))
            for i in range(count):
                norms[i] = centered(
                    points + rows[visitors[at + i]] * n_dims, origin, n_dims, queries + i * width
                )
            for tile in range(n_groups(size)):
                meet(
                    queries,
                    norms,
                    visitors + at,
                    count,
                    tiles + tile * (n_dims + 1) * LANES,
                    n_dims,
                    start + tile * LANES,
                    lists,
                )
            at += count
        start += size


cdef inline Py_ssize_t packed_members(Py_ssize_t n_dims) noexcept nogil:
    return (PACKED_FLOATS // (LANES * (n_dims + 1)) + 1) * LANES


def visit_cells(
    const floating[:, ::1] points,
    const int32_t[::1] order,
    const Py_ssize_t[::1] starts,
    Py_ssize_t first,
    const int32_t[:, ::1] visits,
    float[:, ::1] squared,
    int32_t[:, ::1] found,
):
    cdef Py_ssize_t i, j, cell, n_dims = points.shape[1], n_cells = starts.shape[0] - 1
    require_rows(starts, order.shape[0], order.shape[0])
    cdef Lists lists = checked_lists(points.shape[0], order, n_cells, first, visits, squared, found)
    cdef Scratch scratch = Scratch.__new__(Scratch)
    cdef float* queries = scratch.aligned_floats(VISITORS * n_groups(n_dims) * LANES)
    cdef float* tiles = scratch.aligned_floats(packed_members(n_dims) * (n_dims + 1))
    cdef Py_ssize_t* ends = <Py_ssize_t*>scratch.zeros((n_cells + 2) * sizeof(Py_ssize_t))
    cdef int32_t* visitors = <int32_t*>scratch.take(
        visits.shape[0] * visits.shape[1] * sizeof(int32_t)
    )
    with nogil:
        # A counting sort, after which the visitors of a cell lie between two of the `ends`.
        for i in range(visits.shape[0]):
            for j in range(visits.shape[1]):
                ends[visits[i, j] + 2] += 1
        for cell in range(n_cells):
            ends[cell + 2] += ends[cell + 1]
        for i in range(visits.shape[0]):
            for j in range(visits.shape[1]):
                visitors[ends[visits[i, j] + 1]] = i
                ends[visits[i, j] + 1] += 1
        for cell in range(n_cells):
            if ends[cell] < ends[cell + 1] and starts[cell] < starts[cell + 1]:
                visit_cell(
                    &points[0, 0],
                    n_dims,
                    &order[0],
                    starts[cell],
                    starts[cell + 1],
                    first,
                    visitors + ends[cell],
                    ends[cell + 1] - ends[cell],
                    lists,
                    queries,
                    tiles,
                )


cdef inline float single_distance(
    const floating* one, const floating* other, Py_ssize_t n_dims
) noexcept nogil:
    """The squared distance, to the digits of float32."""
    cdef Py_ssize_t group, d, n_whole = n_dims // LANES * LANES
    cdef Lanes sums = lanes_of(0)
    cdef float total = 0
    if floating is double:
        return <float>squared_distance(one, other, n_dims)
    else:
        for group in range(n_dims // LANES):
            d = group * LANES
            sums = lanes_add_gap(EUCLIDEAN, sums, lanes_load(one + d), lanes_load(other + d))
        for d in range(n_whole, n_dims):
            total += (one[d] - other[d]) * (one[d] - other[d])
        return total + lanes_sum(sums)


def visit_neighbors(
    const floating[:, ::1] points,
    const int32_t[::1] order,
    const int32_t[::1] homes,
    Py_ssize_t n_cells,
    const int32_t[:, ::1] neighbors,
    Py_ssize_t first,
    const int32_t[:, ::1] visits,
    float[:, ::1] squared,
    int32_t[:, ::1] found,
):
    cdef Py_ssize_t n_points = points.shape[0], n_dims = points.shape[1], width = neighbors.shape[1]
    require(homes.shape[0] == n_points == neighbors.shape[0], "a home and neighbours per point")
    require(0 <= n_cells < 2**31 and width < 2**15, "cells and neighbours that can be counted")
    cdef Lists lists = checked_lists(n_points, order, n_cells, first, visits, squared, found)
    cdef Scratch scratch = Scratch.__new__(Scratch)
    cdef unsigned char* is_visited = <unsigned char*>scratch.zeros(n_cells)
    cdef unsigned char* is_known = <unsigned char*>scratch.zeros(n_points)
    cdef int32_t* offers = <int32_t*>scratch.take((width * width + lists.k + 1) * sizeof(int32_t))
    cdef Py_ssize_t i, j, slot, point, n_offers, n_listed, n_new
    cdef int32_t offer
    with nogil:
        require_indices(&homes[0], n_points, n_cells)
        require_indices(&found[0, 0], found.shape[0] * lists.k, n_points)
        require_indices(&neighbors[first, 0], found.shape[0] * width, n_points)
        for i in range(found.shape[0]):
            point, n_listed = first + i, 0
            for j in range(width if i + 1 < found.shape[0] else 0):
                prefetch(&neighbors[neighbors[point + 1, j], 0], width * sizeof(int32_t))
            for j in range(visits.shape[1]):
                is_visited[visits[i, j]] = True
            for j in range(lists.k):
                offers[n_listed] = found[i, j]
                n_listed += squared[i, j] < INFINITY
            n_offers = n_listed
            for j in range(width):
                require_indices(&neighbors[neighbors[point, j], 0], width, n_points)
                for slot in range(width):
                    offers[n_offers] = offer = neighbors[neighbors[point, j], slot]
                    n_offers += not is_visited[homes[offer]]
            n_new = 0
            for j in range(n_offers):  # the list comes first, so that what is on it is known
                offers[n_new] = offer = offers[j]
                n_new += j < n_listed or not is_known[offer]
                is_known[offer] = True
            for j in range(n_listed, n_new):
                prefetch(&points[order[offers[j]], 0], n_dims * sizeof(floating))
            for j in range(n_listed, n_new):
                insert(
                    single_distance(&points[order[point], 0], &points[order[offers[j]], 0], n_dims),
                    offers[j],
                    &squared[i, 0],
                    &found[i, 0],
                    lists.k,
                )
            for j in range(n_new):
                is_known[offers[j]] = False
            for j in range(visits.shape[1]):
                is_visited[visits[i, j]] = False
