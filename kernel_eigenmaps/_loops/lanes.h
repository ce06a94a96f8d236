/* Sixteen floats that are worked on together, in whatever vectors the compiler is building for.
 *
 * Only the first part knows the processor. GCC and Clang give their vector types the arithmetic
 * operators, so the second part reads the same for those and for plain floats.
 */
#pragma once
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define LANES 16

#if defined(__GNUC__) && defined(__AVX2__)
#include <immintrin.h>
typedef __m256 Vector;
#define WIDTH 8
#define vector_of _mm256_set1_ps
#define vector_min _mm256_min_ps
#define vector_max _mm256_max_ps
#define vector_abs(a) _mm256_andnot_ps(_mm256_set1_ps(-0.0f), a)
#define vector_at_most(a, b) _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LE_OQ))
#define vector_shifted(before, a) \
    (Vector) _mm256_alignr_epi8((__m256i)a, (__m256i)_mm256_permute2f128_ps(before, a, 0x21), 12)

#elif defined(__GNUC__) && defined(__SSE2__)
#include <emmintrin.h>
typedef __m128 Vector;
#define WIDTH 4
#define vector_of _mm_set1_ps
#define vector_min _mm_min_ps
#define vector_max _mm_max_ps
#define vector_abs(a) _mm_andnot_ps(_mm_set1_ps(-0.0f), a)
#define vector_at_most(a, b) _mm_movemask_ps(_mm_cmple_ps(a, b))
#define vector_shifted(before, a) _mm_shuffle_ps(_mm_shuffle_ps(before, a, 0x0F), a, 0x98)

#elif defined(__GNUC__) && defined(__aarch64__)
#include <arm_neon.h>
typedef float32x4_t Vector;
#define WIDTH 4
#define vector_of vdupq_n_f32
#define vector_min vminq_f32
#define vector_max vmaxq_f32
#define vector_abs vabsq_f32
#define vector_at_most(a, b) vaddvq_u32(vcleq_f32(a, b) & ((uint32x4_t){1, 2, 4, 8}))
#define vector_shifted(before, a) vextq_f32(before, a, 3)

#else
typedef float Vector;
#define WIDTH 1
#define vector_of(x) (x)
#define vector_min(a, b) ((a) < (b) ? (a) : (b))
#define vector_max(a, b) ((a) > (b) ? (a) : (b))
#define vector_abs fabsf
#define vector_at_most(a, b) ((a) <= (b))
#define vector_shifted(before, a) (before)
#endif

typedef struct {
    Vector parts[LANES / WIDTH];
} Lanes;

typedef char lanes_must_hold_16_floats[sizeof(Lanes) == LANES * sizeof(float) ? 1 : -1];

#define EACH_PART for (int i = 0; i < LANES / WIDTH; i++)

static inline Lanes lanes_of(float value) {
    Lanes result;
    EACH_PART result.parts[i] = vector_of(value);
    return result;
}

static inline Lanes lanes_load(const float *values) {
    Lanes result;
    EACH_PART memcpy(&result.parts[i], values + i * WIDTH, sizeof(Vector));
    return result;
}

static inline void lanes_store(float *values, Lanes a) {
    EACH_PART memcpy(values + i * WIDTH, &a.parts[i], sizeof(Vector));
}

static inline Lanes lanes_add(Lanes a, Lanes b) {
    EACH_PART a.parts[i] += b.parts[i];
    return a;
}

static inline Lanes lanes_subtract(Lanes a, Lanes b) {
    EACH_PART a.parts[i] -= b.parts[i];
    return a;
}

static inline Lanes lanes_multiply(Lanes a, Lanes b) {
    EACH_PART a.parts[i] *= b.parts[i];
    return a;
}

static inline Lanes lanes_divide(Lanes a, Lanes b) {
    EACH_PART a.parts[i] /= b.parts[i];
    return a;
}

/* Four sums, each of every fourth lane. */
static inline void lanes_fold(Lanes a, float *quad) {
#if WIDTH == 8
    Vector both = a.parts[0] + a.parts[1];
    _mm_storeu_ps(quad, _mm256_castps256_ps128(both) + _mm256_extractf128_ps(both, 1));
#else
    for (int i = 4 / WIDTH; i < LANES / WIDTH; i++) a.parts[i % (4 / WIDTH)] += a.parts[i];
    memcpy(quad, &a, 4 * sizeof(float));
#endif
}

static inline float lanes_sum(Lanes a) {
    float quad[4];
    lanes_fold(a, quad);
    return (quad[0] + quad[2]) + (quad[1] + quad[3]);
}

static inline float lanes_least(Lanes a) {
    float values[WIDTH];
    for (int i = 1; i < LANES / WIDTH; i++) a.parts[0] = vector_min(a.parts[0], a.parts[i]);
    memcpy(values, &a.parts[0], sizeof(Vector));
    for (int half = WIDTH / 2; half; half /= 2)
        for (int i = 0; i < half; i++)
            values[i] = values[i] < values[i + half] ? values[i] : values[i + half];
    return values[0];
}

static inline float lanes_greatest(Lanes a) { return -lanes_least(lanes_subtract(lanes_of(0), a)); }

static inline float float_max(float a, float b) { return a > b ? a : b; }

/* total + a·b */
static inline Lanes lanes_add_product(Lanes total, Lanes a, Lanes b) {
    EACH_PART total.parts[i] += a.parts[i] * b.parts[i];
    return total;
}

/* Ask for a line of the cache ahead of its use. */
static inline void prefetch_line(const void *at) {
#if defined(__GNUC__)
    __builtin_prefetch(at);
#endif
}

/* Likewise for the start of some memory. The processor follows on by itself. */
static inline void prefetch(const void *start, size_t n_bytes) {
    n_bytes = n_bytes < 256 ? n_bytes : 256;
    for (size_t at = 0; at < n_bytes; at += 64) prefetch_line((const char *)start + at);
    prefetch_line((const char *)start + n_bytes - 1);
}

typedef enum { EUCLIDEAN, MANHATTAN, CHEBYSHEV } Norm;

/* A reduced distance over two sets of coordinates, from that over each. */
static inline Lanes lanes_join(Norm norm, Lanes a, Lanes b) {
    if (norm != CHEBYSHEV) return lanes_add(a, b);
    EACH_PART a.parts[i] = vector_max(a.parts[i], b.parts[i]);
    return a;
}

/* A reduced distance with one more coordinate: total + (a - b)², if it is Euclidean. */
static inline Lanes lanes_add_gap(Norm norm, Lanes total, Lanes a, Lanes b) {
    EACH_PART a.parts[i] -= b.parts[i];
    if (norm == EUCLIDEAN) return lanes_add_product(total, a, a);
    EACH_PART a.parts[i] = vector_abs(a.parts[i]);
    return lanes_join(norm, total, a);
}

static inline Lanes lanes_min(Lanes a, Lanes b) {
    EACH_PART a.parts[i] = vector_min(a.parts[i], b.parts[i]);
    return a;
}

static inline Lanes lanes_clip(Lanes a, Lanes low, Lanes high) {
    EACH_PART a.parts[i] = vector_min(vector_max(a.parts[i], low.parts[i]), high.parts[i]);
    return a;
}

/* Each value moves up a lane, and the last of those `before` comes into the first. */
static inline Lanes lanes_shifted(Lanes before, Lanes a) {
    Lanes result;
    EACH_PART {
        Vector lower = i ? a.parts[i - 1] : before.parts[LANES / WIDTH - 1];
        result.parts[i] = vector_shifted(lower, a.parts[i]);
    }
    return result;
}

static inline float float_clip(float a, float low, float high) {
    a = a > low ? a : low;
    return a < high ? a : high;
}

/* A bit for each lane in which a ≤ b. That is never so for a NaN. */
static inline unsigned lanes_at_most(Lanes a, Lanes b) {
    unsigned mask = 0;
    EACH_PART mask |= (unsigned)vector_at_most(a.parts[i], b.parts[i]) << (i * WIDTH);
    return mask;
}

/* The lowest lane of a mask that is not zero. */
static inline int first_lane(unsigned mask) {
#if defined(__GNUC__)
    return __builtin_ctz(mask);
#else
    int lane = 0;
    while (!(mask >> lane & 1)) lane++;
    return lane;
#endif
}

static inline int first_bit(uint64_t word) {
    return (uint32_t)word ? first_lane((uint32_t)word) : 32 + first_lane(word >> 32);
}

static inline int count_lanes(unsigned mask) {
    int count = 0;
    for (; mask; mask &= mask - 1) count++; /* compilers know this loop for one instruction */
    return count;
}

/* One bit for each of 256 points. */
#if WIDTH > 1
typedef uint64_t Word __attribute__((vector_size(sizeof(Vector))));
#else
typedef uint64_t Word;
#endif

typedef struct {
    Word parts[32 / sizeof(Word)];
} Bits;

/* A vector of over 256 bits would leave `parts` empty. An array of negative size fails the build. */
typedef char bits_must_hold_256_points[sizeof(Bits) == 32 ? 1 : -1];

#define EACH_WORD for (size_t i = 0; i < 32 / sizeof(Word); i++)

static inline Bits bits_load(const uint64_t *words) {
    Bits result;
    EACH_WORD memcpy(&result.parts[i], (const char *)words + i * sizeof(Word), sizeof(Word));
    return result;
}

static inline void bits_store(uint64_t *words, Bits a) {
    EACH_WORD memcpy((char *)words + i * sizeof(Word), &a.parts[i], sizeof(Word));
}

/* Add a and b to one binary digit of 256 counters, and return what they carry to the next. */
static inline Bits bits_add(Bits *digit, Bits a, Bits b) {
    Bits carry;
    EACH_WORD {
        Word odd = a.parts[i] ^ b.parts[i];
        carry.parts[i] = (a.parts[i] & b.parts[i]) | (odd & digit->parts[i]);
        digit->parts[i] ^= odd;
    }
    return carry;
}

/* A type of so many floats or doubles, which a compiler keeps in a vector. */
#if WIDTH > 1
#define PIECE(type, size) __typeof__(type __attribute__((vector_size((size) * sizeof(type)))))
#else
#define PIECE(type, size) type /* whose size is 1 */
#endif

/* sums += factor · values, in pieces. */
#define ADD_PIECES(type, size)                                                                     \
    for (; WIDTH > 1 && count >= size; count -= size, sums += size, values += size) {              \
        PIECE(type, size) total, term;                                                             \
        memcpy(&total, sums, sizeof(total));                                                       \
        memcpy(&term, values, sizeof(term));                                                       \
        total += factor * term;                                                                    \
        memcpy(sums, &total, sizeof(total));                                                       \
    }

static inline void add_floats(float *sums, float factor, const float *values, ptrdiff_t count) {
    ADD_PIECES(float, WIDTH)
    ADD_PIECES(float, 4)
    for (; count; count--) *sums++ += factor * *values++;
}

static inline void add_doubles(double *sums, double factor, const double *values, ptrdiff_t count) {
    ADD_PIECES(double, WIDTH / 2)
    for (; count; count--) *sums++ += factor * *values++;
}

static inline int processor_has_avx2(void) {
#if defined(__GNUC__) && defined(__x86_64__)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 0;
#endif
}
