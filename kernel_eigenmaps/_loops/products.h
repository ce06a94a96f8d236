/* A sparse matrix in CSR form times a block of vectors, with each row's sums in registers.
 *
 * A row of the block is cut into pieces. The loop is copied for each type of float, each size of a
 * piece and each number of them, since only constant sizes keep the sums out of memory.
 */
#include "lanes.h"

/* If the vectors take over so many bytes, each is fetched so many entries before its turn. */
#define CACHED_BYTES (1 << 22)
#define AHEAD 256

/* out = scales · (matrix @ vectors + own - minus) + plus, all in one type of float. */
typedef struct {
    ptrdiff_t n_rows, n_vectors, width;
    const ptrdiff_t *indptr;
    const int32_t *indices;
    const void *values, *vectors;
    const void *own, *minus, *plus, *scales; /* each may be NULL */
    void *out;
} Product;

/* The pieces follow each other, but the last ends with the columns, and may overlap another. */
#define EACH_PIECE(count, size) \
    for (ptrdiff_t j = 0, at; at = j + 1 < count ? j * (size) : n_columns - (size), j < count; j++)
#define ADD_ROW(sums, factor, row, count, size) \
    EACH_PIECE(count, size) memcpy(&term, row + at, sizeof(term)), sums[j] += factor * term

#define MULTIPLY_COLUMNS(type, count, size)                                                        \
    for (ptrdiff_t i = 0; i < p.n_rows; i++) {                                                     \
        PIECE(type, size) even[count] = {0}, odd[count] = {0}, term;                               \
        ptrdiff_t entry = p.indptr[i], stop = p.indptr[i + 1], row = i * p.width + first;          \
        if (is_far && stop + AHEAD <= end)                                                         \
            for (ptrdiff_t later = entry + AHEAD; later < stop + AHEAD; later++)                   \
                for (size_t at = 0; at < sizeof(even); at += 64)                                   \
                    prefetch_line((const char *)(vectors + p.indices[later] * p.width) + at);      \
        for (; entry + 1 < stop; entry += 2) {                                                     \
            ADD_ROW(even, values[entry], vectors + p.indices[entry] * p.width, count, size);       \
            ADD_ROW(odd, values[entry + 1], vectors + p.indices[entry + 1] * p.width, count, size);\
        }                                                                                          \
        if (entry < stop)                                                                          \
            ADD_ROW(even, values[entry], vectors + p.indices[entry] * p.width, count, size);       \
        if (p.own) ADD_ROW(odd, 1, (const type *)p.own + row, count, size);                        \
        if (p.minus) ADD_ROW(odd, -1, (const type *)p.minus + row, count, size);                   \
        type scale = p.scales ? ((const type *)p.scales)[i] : 1;                                   \
        for (int j = 0; j < count; j++) even[j] = scale * (even[j] + odd[j]);                      \
        if (p.plus) ADD_ROW(even, 1, (const type *)p.plus + row, count, size);                     \
        EACH_PIECE(count, size) memcpy((type *)p.out + row + at, &even[j], sizeof(term));          \
    }

#define MULTIPLY(name, type, size)                                                                 \
    static void name(const Product *product) {                                                     \
        const Product p = *product;                                                                \
        const ptrdiff_t end = p.indptr[p.n_rows];                                                  \
        const int is_far = p.n_vectors * p.width * sizeof(type) > CACHED_BYTES;                    \
        for (ptrdiff_t first = 0, n_columns; first < p.width; first += n_columns) {                \
            const type *values = p.values, *vectors = (const type *)p.vectors + first;             \
            n_columns = p.width - first < 4 * size ? p.width - first : 4 * size;                   \
            if (n_columns > 3 * size) MULTIPLY_COLUMNS(type, 4, size)                              \
            else if (n_columns > 2 * size) MULTIPLY_COLUMNS(type, 3, size)                         \
            else if (n_columns > size) MULTIPLY_COLUMNS(type, 2, size)                             \
            else if (n_columns == size) MULTIPLY_COLUMNS(type, 1, size)                            \
            else if (n_columns > (size + 1) / 2) MULTIPLY_COLUMNS(type, 2, (size + 1) / 2)         \
            else if (n_columns >= (size + 3) / 4) MULTIPLY_COLUMNS(type, 2, (size + 3) / 4)        \
            else MULTIPLY_COLUMNS(type, 1, 1)                                                      \
        }                                                                                          \
    }

MULTIPLY(multiply_floats, float, WIDTH)
MULTIPLY(multiply_doubles, double, ((WIDTH + 1) / 2))
