# What all the loops share.

cimport cython
from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS,
    PyBUF_FORMAT,
    PyBUF_WRITABLE,
    PyBuffer_Release,
    PyObject_GetBuffer,
)
from cython cimport floating
from libc.float cimport DBL_MAX, FLT_MAX
from libc.math cimport INFINITY, NAN, ceil, exp, expm1, fabs, sqrt, sqrtf
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, malloc, qsort
from libc.string cimport memcpy, memset, strcmp

import numpy as np

cdef extern from "lanes.h" nogil:
    enum: LANES
    ctypedef struct Lanes:
        pass
    Lanes lanes_of(float value)
    Lanes lanes_load(const float* values)
    void lanes_store(float* values, Lanes a)
    Lanes lanes_add(Lanes a, Lanes b)
    Lanes lanes_subtract(Lanes a, Lanes b)
    Lanes lanes_multiply(Lanes a, Lanes b)
    Lanes lanes_divide(Lanes a, Lanes b)
    float lanes_least(Lanes a)
    float lanes_sum(Lanes a)
    Lanes lanes_add_product(Lanes total, Lanes a, Lanes b)
    void prefetch_line(const void* at)
    void prefetch(const void* start, size_t n_bytes)
    ctypedef enum Norm:
        EUCLIDEAN
        MANHATTAN
        CHEBYSHEV
    Lanes lanes_join(Norm norm, Lanes a, Lanes b)
    Lanes lanes_add_gap(Norm norm, Lanes total, Lanes a, Lanes b)
    Lanes lanes_min(Lanes a, Lanes b)
    Lanes lanes_clip(Lanes a, Lanes low, Lanes high)
    Lanes lanes_shifted(Lanes before, Lanes a)
    float float_clip(float a, float low, float high)
    unsigned lanes_at_most(Lanes a, Lanes b)
    int first_lane(unsigned mask)
    int first_bit(uint64_t word)
    int count_lanes(unsigned mask)
    ctypedef struct Bits:
        pass
    Bits bits_load(const uint64_t* words)
    void bits_store(uint64_t* words, Bits a)
    Bits bits_add(Bits* digit, Bits a, Bits b)
    void add_floats(float* sums, float factor, const float* values, Py_ssize_t count)
    void add_doubles(double* sums, double factor, const double* values, Py_ssize_t count)
    bint processor_has_avx2()


ctypedef fused stored:  # a second type of float, which need not be `floating`'s
    float
    double


cdef inline int require(bint holds, const char* what) except -1 nogil:
    """The loops index without checks, so each states here what keeps it within its arrays."""
    return 0 if holds else refuse(what)


cdef int refuse(const char* what) except -1 with gil:
    raise ValueError(f"A compiled loop needs {what.decode()}.")


cdef inline Py_ssize_t n_groups(Py_ssize_t count) noexcept nogil:
    """How many groups of LANES it takes to hold so many values."""
    return (count + LANES - 1) // LANES


cdef inline bint is_below(Py_ssize_t index, Py_ssize_t size) noexcept nogil:
    """0 ≤ index < size, in one comparison."""
    return <size_t>index < <size_t>size


@cython.final
cdef class Scratch:
    """Working memory that lasts as long as this object. It costs less than an array does."""

    cdef void* blocks[8]
    cdef int n_blocks

    cdef void* take(self, size_t n_bytes) except NULL:
        return self.own(malloc(n_bytes + 1))

    cdef void* zeros(self, size_t n_bytes) except NULL:
        return self.own(calloc(n_bytes + 1, 1))

    cdef float* aligned_floats(self, size_t count) except NULL:
        """Zeros that begin on a line of the cache, so that no vector of them straddles two."""
        cdef size_t line = LANES * sizeof(float)
        cdef char* block = <char*>self.zeros(count * sizeof(float) + line)
        return <float*>(block + (line - <size_t>block % line))

    cdef void* own(self, void* block) except NULL:
        if block == NULL or self.n_blocks == 8:
            free(block)
            raise MemoryError("A compiled loop could not get its working memory.")
        self.blocks[self.n_blocks] = block
        self.n_blocks += 1
        return block

    def __dealloc__(self):
        for i in range(self.n_blocks):
            free(self.blocks[i])
