# The k nearest among sets, under distances that depend on how many members two sets share.
#
# The sets lie in tiles of 256 that are about equally large. For each member that occurs in a tile,
# a mask has a bit for each set. A query adds up the masks of its members in 256 counters at once,
# whose binary digits are masks too.

cdef enum:
    TILE_WORDS = 4
    TILE_SETS = 64 * TILE_WORDS
    MOST_DIGITS = 32

cdef uint64_t NONE_OR_ALL[2][TILE_WORDS]
NONE_OR_ALL[1][:] = [2**64 - 1, 2**64 - 1, 2**64 - 1, 2**64 - 1]


@cython.final
cdef class Sets:
    cdef Py_ssize_t n_sets, n_columns
    cdef double of_sizes, of_shared, constant  # the divisor's factors
    cdef const int32_t[::1] order
    cdef double[::1] sizes  # in that order
    cdef double[::1] smallest  # of each tile's sizes
    cdef Py_ssize_t[::1] starts  # of each tile's masks. Mask 0 is empty, and belongs to none
    cdef int32_t[::1] members  # the member that each mask stands for
    cdef uint64_t[:, ::1] masks

    def __cinit__(
        self,
        const Py_ssize_t[::1] indptr,
        const int32_t[::1] indices,
        Py_ssize_t n_columns,
        order,
        divisor,
    ):
        self.n_sets, self.n_columns, self.order = indptr.shape[0] - 1, n_columns, order.copy()
        self.of_sizes, self.of_shared, self.constant = divisor
        require_csr(indptr, indices, indices.shape[0], n_columns)
        require(0 < self.n_sets == self.order.shape[0], "a place in the order for each set")
        require_indices(&self.order[0], self.n_sets, self.n_sets)
        sizes = np.diff(indptr)[order].astype(np.float64)
        self.sizes, self.smallest = sizes, np.minimum.reduceat(sizes, range(0, len(sizes), 256))
        self.starts = np.ones(self.smallest.shape[0] + 1, np.intp)
        self.lay_out(indptr, indices, np.zeros(n_columns, np.intp), False)
        n_masks = self.starts[self.smallest.shape[0]]
        self.members = np.zeros(n_masks, np.int32)
        self.masks = np.zeros((n_masks, TILE_WORDS), np.uint64)
        self.lay_out(indptr, indices, np.zeros(n_columns, np.intp), True)

    cdef lay_out(
        self,
        const Py_ssize_t[::1] indptr,
        const int32_t[::1] indices,
        Py_ssize_t[::1] slots,
        bint fills,
    ):
        """Count the masks of each tile; and if there is room for them already, fill them."""
        cdef Py_ssize_t place, entry, tile, member, n_masks = 1
        with nogil:
            for place in range(self.n_sets):
                tile = place // TILE_SETS
                for entry in range(indptr[self.order[place]], indptr[self.order[place] + 1]):
                    member = indices[entry]
                    if slots[member] < self.starts[tile]:
                        slots[member] = n_masks
                        n_masks += 1
                    if fills:
                        self.members[slots[member]] = member
                        self.masks[slots[member], place // 64 % TILE_WORDS] |= 1ULL << place % 64
                self.starts[tile + 1] = n_masks

    def query(self, const Py_ssize_t[::1] indptr, const int32_t[::1] indices, Py_ssize_t k):
        require_csr(indptr, indices, indices.shape[0], self.n_columns)
        require(indices.shape[0] < 2**31, "a block of queries")
        require(0 < k <= self.n_sets, "from one neighbour up to as many as there are sets")
        cdef Py_ssize_t i, tile, slot, n_queries = indptr.shape[0] - 1
        results = np.full((n_queries, k), INFINITY), np.zeros((n_queries, k), np.int32)
        cdef double[:, ::1] distances = results[0]
        cdef int32_t[:, ::1] found = results[1]
        cdef Scratch scratch = Scratch.__new__(Scratch)
        cdef Py_ssize_t* slots = <Py_ssize_t*>scratch.zeros(self.n_columns * sizeof(Py_ssize_t))
        cdef uint64_t digits[MOST_DIGITS * TILE_WORDS]
        cdef Py_ssize_t size, n_digits
        with nogil:
            for tile in range(self.smallest.shape[0]):
                for slot in range(self.starts[tile], self.starts[tile + 1]):
                    slots[self.members[slot]] = slot
                for i in range(n_queries):
                    size = indptr[i + 1] - indptr[i]
                    n_digits = self.count(tile, slots, &indices[indptr[i]], size, digits)
                    self.keep(tile, size, digits, n_digits, &distances[i, 0], &found[i, 0], k)
        return results

    cdef inline Py_ssize_t count(
        self,
        Py_ssize_t tile,
        const Py_ssize_t* slots,
        const int32_t* members,
        Py_ssize_t size,
        uint64_t* digits,
    ) noexcept nogil:
        """Write the digits of how many members each set shares, and return their number."""
        cdef Bits none = bits_load(NONE_OR_ALL[0])
        cdef Bits ones = none, twos = none, fours = none, first, second, carry, digit
        cdef Bits terms[8]
        cdef Py_ssize_t i, group, slot, n_digits = 3, start = self.starts[tile]
        cdef const uint64_t* masks = &self.masks[0, 0]
        while size >> n_digits:
            bits_store(digits + n_digits * TILE_WORDS, none)
            n_digits += 1
        for group in range((size + 7) // 8):
            for i in range(8):  # a slot from before this tile means that the member is absent
                slot = slots[members[8 * group + i]] if 8 * group + i < size else 0
                terms[i] = bits_load(masks + slot * (slot >= start) * TILE_WORDS)
            first = bits_add(&ones, terms[0], terms[1])
            first = bits_add(&twos, first, bits_add(&ones, terms[2], terms[3]))
            second = bits_add(&ones, terms[4], terms[5])
            second = bits_add(&twos, second, bits_add(&ones, terms[6], terms[7]))
            carry = bits_add(&fours, first, second)
            for i in range(3, n_digits):
                digit = bits_load(digits + i * TILE_WORDS)
                carry = bits_add(&digit, carry, none)
                bits_store(digits + i * TILE_WORDS, digit)
        bits_store(digits, ones)
        bits_store(digits + TILE_WORDS, twos)
        bits_store(digits + 2 * TILE_WORDS, fours)
        return n_digits

    cdef inline void keep(
        self,
        Py_ssize_t tile,
        Py_ssize_t size,
        const uint64_t* digits,
        Py_ssize_t n_digits,
        double* distances,
        int32_t* found,
        Py_ssize_t k,
    ) noexcept nogil:
        """Measure the sets that share enough to be as near as the kth so far."""
        cdef double bound = min(distances[k - 1], 1), both = size + self.smallest[tile], distance
        cdef double needed = both - bound * (self.of_sizes * both + self.constant)
        needed = ceil(needed / (2 + bound * self.of_shared) - 1e-6)
        if not needed <= size:
            return
        # A count is enough if subtracting what is needed, in two's complement, carries.
        cdef int64_t shared, complement = ~<int64_t>max(needed, 0)
        cdef Bits digit, carry = bits_load(NONE_OR_ALL[1])
        cdef Py_ssize_t i, word, place
        cdef uint64_t enough[TILE_WORDS]
        for i in range(n_digits):
            digit = bits_load(digits + i * TILE_WORDS)
            carry = bits_add(&digit, carry, bits_load(NONE_OR_ALL[complement >> i & 1]))
        bits_store(enough, carry)
        for word in range(TILE_WORDS):
            while enough[word]:
                place = tile * TILE_SETS + 64 * word + first_bit(enough[word])
                if place >= self.n_sets:
                    return
                enough[word] &= enough[word] - 1
                shared = 0
                for i in range(n_digits):
                    shared |= (digits[i * TILE_WORDS + word] >> (place & 63) & 1) << i
                both = size + self.sizes[place]
                distance = self.of_sizes * both + self.of_shared * shared + self.constant
                distance = (both - 2 * shared) / max(distance, 1)
                insert(distance, self.order[place], distances, found, k)
