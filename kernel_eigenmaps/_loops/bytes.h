/* Rows in one byte for each value, and their products. Those are whole numbers, so every processor
 * gives the same ones.
 *
 * A tile holds a member in each lane. It has a line of 64 bytes for every four coordinates, and
 * before those the lines that `Tile` names. A query's bytes are from 0 to 127, and a member's from
 * -127 to 127, so that the sum of two products fits in 16 bits.
 *
 * On x86 those sums stay in 16 bits for a whole run of coordinates, which saves half of the
 * multiplications. Each half of a lane takes two of every four coordinates. The codes are short
 * enough that, by Cauchy and Schwarz, the product over half of a run fits. A tile ends with a line
 * for each run: the negated totals of its members' bytes, half by half, which undo QUERY_ZERO.
 */
#include "lanes.h"

#define VISITORS 8 /* this many queries meet a tile together, with their sums in registers */
#define QUERY_ZERO 64
#define RUN 64
/* The greatest lengths of half a run. Rounding adds under 3 to each, and 150 × 218 < 2¹⁵. */
#define QUERY_LENGTH 147
#define MEMBER_LENGTH 215

typedef struct {
    int32_t offsets[LANES]; /* they undo QUERY_ZERO for all the runs at once */
    float steps[LANES], norms[LANES], errors[LANES];
} Tile;

/* What a row's bytes stand for: `step` times them. That has a squared length and an error. */
typedef struct {
    float step, norm, error;
} Code;

static inline void store_lowest_bytes(uint8_t *bytes, Lanes a) {
#if WIDTH == 8
    __m256i low = _mm256_set1_epi32(255), none = _mm256_setzero_si256();
    __m256i halves = _mm256_packus_epi32((__m256i)a.parts[0] & low, (__m256i)a.parts[1] & low);
    __m256i order = _mm256_setr_epi32(0, 4, 1, 5, 0, 0, 0, 0);
    __m256i packed = _mm256_permutevar8x32_epi32(_mm256_packus_epi16(halves, none), order);
    memcpy(bytes, &packed, LANES);
#else
    uint32_t bits[LANES];
    memcpy(bits, &a, sizeof(bits));
    for (int i = 0; i < LANES; i++) bytes[i] = (uint8_t)bits[i];
#endif
}

/* `values` holds whole LANES. Its bytes are from zero - most to zero + most. */
static inline Code encode(
    const float *values, ptrdiff_t count, float most, float length, float zero, uint8_t *bytes
) {
    Lanes none = lanes_of(0), peaks = none, norms = none, errors = none;
    float longest = 0;
    for (ptrdiff_t first = 0; first < count; first += RUN) {
        Lanes squares = none;
        for (ptrdiff_t d = first; d < first + RUN && d < count; d += LANES) {
            peaks = lanes_add_gap(CHEBYSHEV, peaks, lanes_load(values + d), none);
            squares = lanes_add_gap(EUCLIDEAN, squares, lanes_load(values + d), none);
        }
        float quad[4];
        lanes_fold(squares, quad);
        longest = float_max(longest, float_max(quad[0] + quad[1], quad[2] + quad[3]));
    }
    float peak = 1e-12f + float_max(lanes_greatest(peaks), sqrtf(longest) * (most / length));
    if (peak > 1e15f) { /* its squares could overflow, so let it pass every screen */
        memset(bytes, (int)zero, count);
        return (Code){0, 0, 1e30f};
    }
    /* Adding 1.5 × 2²³ rounds to a whole number, and leaves that in the lowest byte. */
    Lanes factor = lanes_of(most / peak), shift = lanes_of(12582912 + zero);
    for (ptrdiff_t d = 0; d < count; d += LANES) {
        Lanes scaled = lanes_multiply(lanes_load(values + d), factor);
        Lanes shifted = lanes_add(scaled, shift), whole = lanes_subtract(shifted, shift);
        store_lowest_bytes(bytes + d, shifted);
        norms = lanes_add_product(norms, whole, whole);
        errors = lanes_add_gap(EUCLIDEAN, errors, scaled, whole);
    }
    float step = peak / most, norm = lanes_sum(norms);
    /* The second term covers float32's rounding, here and in any distance that comes of a score. */
    float error = 1.001f * sqrtf(lanes_sum(errors)) + 1e-3f * (1 + sqrtf(norm));
    return (Code){step, norm * step * step, error * step};
}

static inline int32_t quad_at(const uint8_t *bytes) {
    int32_t quad;
    memcpy(&quad, bytes, 4);
    return quad;
}

/* `add_quad` adds to each lane the product of a query's four bytes and that lane's four. A run's
 * sums begin from its line of totals, and are whole lanes again when it ends. */
#if WIDTH == 8
typedef int32_t Sums __attribute__((vector_size(32)));
typedef uint16_t RunSums __attribute__((vector_size(32)));
#define floats_of(sums) _mm256_cvtepi32_ps((__m256i)(sums))
#define begin_run(totals) ((RunSums)_mm256_slli_epi16((__m256i)(totals), 6))
#define end_run(sums) ((Sums)_mm256_madd_epi16((__m256i)(sums), _mm256_set1_epi16(1)))
static inline RunSums add_quad(RunSums sums, const uint8_t *query, Sums members) {
    __m256 copies = _mm256_broadcast_ss((const float *)query); /* a load, and no shuffle */
    __m256i pairs = _mm256_maddubs_epi16((__m256i)copies, (__m256i)members);
    return (RunSums)_mm256_add_epi16((__m256i)sums, pairs);
}

#elif WIDTH == 4 && defined(__SSE2__)
typedef int32_t Sums __attribute__((vector_size(16)));
typedef uint16_t RunSums __attribute__((vector_size(16)));
#define floats_of(sums) _mm_cvtepi32_ps((__m128i)(sums))
#define begin_run(totals) ((RunSums)_mm_slli_epi16((__m128i)(totals), 6))
#define end_run(sums) ((Sums)_mm_madd_epi16((__m128i)(sums), _mm_set1_epi16(1)))
static inline RunSums add_quad(RunSums sums, const uint8_t *query, Sums members) {
    __m128i pairs = _mm_set1_epi32(quad_at(query));
    __asm__("pmaddubsw %1, %0" : "+x"(pairs) : "x"(members)); /* SSSE3: see `screen_is_quick` */
    return (RunSums)_mm_add_epi16((__m128i)sums, pairs);
}

#elif WIDTH == 4
typedef int32x4_t Sums, RunSums;
#define floats_of vcvtq_f32_s32
#define begin_run(totals) vshlq_n_s32(vpaddlq_s16(vreinterpretq_s16_s32(totals)), 6)
#define end_run(sums) (sums)
static inline Sums add_quad(Sums sums, const uint8_t *query, Sums members) {
    int8x16_t a = vreinterpretq_s8_s32(vdupq_n_s32(quad_at(query)));
    int8x16_t b = vreinterpretq_s8_s32(members);
#if defined(__ARM_FEATURE_DOTPROD)
    return vdotq_s32(sums, a, b);
#else
    int16x8_t low = vmull_s8(vget_low_s8(a), vget_low_s8(b));
    return vpadalq_s16(sums, vpaddq_s16(low, vmull_high_s8(a, b)));
#endif
}

#else /* never run: see `screen_is_quick` */
typedef int32_t Sums, RunSums;
#define floats_of (float)
#define begin_run(totals) (totals)
#define end_run(sums) (sums)
#define add_quad(sums, query, members) ((void)(query), (sums))
#endif

/* Whether `add_quad` runs in vectors here. Otherwise the twin's product, by BLAS, must be used. */
static inline int screen_is_quick(void) {
#if WIDTH == 4 && defined(__SSE2__)
    return __builtin_cpu_supports("ssse3");
#else
    return WIDTH > 1;
#endif
}

/* Some queries and some tiles that follow each other. */
typedef struct {
    const uint8_t *queries; /* VISITORS rows of `width` bytes */
    float factors[VISITORS]; /* -2 times their steps */
    ptrdiff_t width, n_quads, n_tiles;
    const char *tiles;
    /* The rows of the next queries, and the bytes of four of their values. Each of the first tiles
     * fetches one of them into the cache, so that waiting for memory costs no time. */
    const char *coming[VISITORS];
    ptrdiff_t quad_bytes;
    float *scores; /* VISITORS rows of n_tiles × LANES: |member|² - 2 query·member */
} Meeting;

static inline ptrdiff_t tile_bytes(ptrdiff_t n_quads) {
    return sizeof(Tile) + 4 * LANES * (n_quads + (4 * n_quads + RUN - 1) / RUN);
}

static inline const uint8_t *quad_of(const Meeting *meeting, int query, ptrdiff_t quad) {
    return meeting->queries + query * meeting->width + 4 * quad;
}

enum { TOGETHER = WIDTH == 8 ? 4 : 2, PARTS = LANES / WIDTH };

static inline void add_run(
    const Meeting *meeting, int first, const Sums *lines, ptrdiff_t start, Sums sums[][PARTS]
) {
    ptrdiff_t stop = start + RUN / 4 < meeting->n_quads ? start + RUN / 4 : meeting->n_quads;
    const Sums *totals = lines + (meeting->n_quads + start / (RUN / 4)) * PARTS;
    RunSums run[TOGETHER][PARTS];
    for (int q = 0; q < TOGETHER; q++) EACH_PART run[q][i] = begin_run(totals[i]);
    for (ptrdiff_t quad = start; quad < stop; quad++)
        for (int q = 0; q < TOGETHER; q++) {
            const uint8_t *query = quad_of(meeting, first + q, quad);
            EACH_PART run[q][i] = add_quad(run[q][i], query, lines[quad * PARTS + i]);
        }
    for (int q = 0; q < TOGETHER; q++) EACH_PART sums[q][i] += end_run(run[q][i]);
}

static inline void score_in_vectors(const Meeting *restrict meeting, int n_queries) {
    for (ptrdiff_t t = 0; t < meeting->n_tiles; t++) {
        const Tile *tile = (const Tile *)(meeting->tiles + t * tile_bytes(meeting->n_quads));
        for (int first = 0; first < n_queries; first += TOGETHER) {
            Sums sums[TOGETHER][PARTS];
            for (int q = 0; q < TOGETHER; q++) EACH_PART sums[q][i] = (Sums){0};
            for (ptrdiff_t quad = 0; quad < meeting->n_quads; quad += RUN / 4) {
                if (t < VISITORS && !first)
                    prefetch(meeting->coming[t] + quad * meeting->quad_bytes, 4 * RUN);
                add_run(meeting, first, (const Sums *)(tile + 1), quad, sums);
            }
            Lanes steps = lanes_load(tile->steps), norms = lanes_load(tile->norms), products;
            for (int q = 0; q < TOGETHER; q++) {
                EACH_PART products.parts[i] = floats_of(sums[q][i]) * steps.parts[i];
                float *out = meeting->scores + ((first + q) * meeting->n_tiles + t) * LANES;
                Lanes factor = lanes_of(meeting->factors[first + q]);
                lanes_store(out, lanes_add_product(norms, products, factor));
            }
        }
    }
}

#if WIDTH == 8
typedef int32_t Line __attribute__((vector_size(64))); /* GCC would copy an __m512i at each step */

/* The same, where one instruction takes a whole line of a tile. That is about twice as quick. */
__attribute__((target("avx512f,avx512vnni"), always_inline))
static inline void score_lines(const Meeting *restrict meeting, ptrdiff_t first, int n_tiles) {
    const Tile *tiles[2];
    Line sums[2][VISITORS];
    for (int t = 0; t < n_tiles; t++) {
        tiles[t] = (const Tile *)(meeting->tiles + (first + t) * tile_bytes(meeting->n_quads));
        for (int q = 0; q < VISITORS; q++) sums[t][q] = (Line)_mm512_loadu_si512(tiles[t]->offsets);
    }
    for (ptrdiff_t quad = 0; quad < meeting->n_quads; quad++) {
        /* A line of the cache holds at least two quads, so two rows can take turns. */
        prefetch_line(meeting->coming[(first + quad % 2) % VISITORS] + quad * meeting->quad_bytes);
        for (int q = 0; q < VISITORS; q++) {
            __m512i query = _mm512_set1_epi32(quad_at(quad_of(meeting, q, quad)));
            for (int t = 0; t < n_tiles; t++) {
                __m512i line = ((const __m512i *)(tiles[t] + 1))[quad];
                sums[t][q] = (Line)_mm512_dpbusd_epi32((__m512i)sums[t][q], query, line);
            }
        }
    }
#pragma GCC unroll 16
    for (int i = 0; i < n_tiles * VISITORS; i++) {
        int t = i / VISITORS, q = i % VISITORS;
        __m512 products = _mm512_cvtepi32_ps((__m512i)sums[t][q]) * _mm512_loadu_ps(tiles[t]->steps);
        __m512 scores = products * meeting->factors[q] + _mm512_loadu_ps(tiles[t]->norms);
        _mm512_storeu_ps(meeting->scores + (q * meeting->n_tiles + first + t) * LANES, scores);
    }
}

__attribute__((target("avx512f,avx512vnni")))
static void score_in_lines(const Meeting *restrict meeting) {
    for (ptrdiff_t first = 0; first + 1 < meeting->n_tiles; first += 2) score_lines(meeting, first, 2);
    if (meeting->n_tiles % 2) score_lines(meeting, meeting->n_tiles - 1, 1);
}
#endif

/* The scores of the first queries. The other rows of scores may be overwritten. */
static inline void score(const Meeting *meeting, int n_queries) {
#if WIDTH == 8
    if (n_queries > VISITORS / 2 && __builtin_cpu_supports("avx512vnni")) {
        score_in_lines(meeting);
        return;
    }
#endif
    score_in_vectors(meeting, n_queries);
}
