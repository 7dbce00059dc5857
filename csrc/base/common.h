/* Small things that every file needs. */
#pragma once

#include <math.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "pyhog.h"

/* Templates are plain functions whose flags are constants once inlined. */
#define INLINE static inline __attribute__((always_inline))

/* For a parameter that an interface has and this function does not need. */
#define UNUSED __attribute__((unused))

enum {
    CACHE_LINE = 64,
    LINE_DOUBLES = CACHE_LINE / sizeof(double),
    /* Fields that different threads write stay this far apart: POWER and some Arm cores have
     * 128-byte lines, and Intel fetches its 64-byte lines in pairs. */
    ISOLATED = 128,
};

INLINE int64_t min_i64(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t max_i64(int64_t a, int64_t b) { return a > b ? a : b; }
INLINE double min_f64(double a, double b) { return a < b ? a : b; }
INLINE double max_f64(double a, double b) { return a > b ? a : b; }
INLINE int64_t ceil_div(int64_t a, int64_t b) { return (a + b - 1) / b; }
INLINE int64_t round_up(int64_t a, int64_t multiple) { return ceil_div(a, multiple) * multiple; }

/* A count in [1, most] from a real number of any size. */
INLINE int64_t count_within(double wanted, int64_t most)
{
    return wanted >= (double)most ? most : wanted >= 1 ? (int64_t)wanted : 1;
}

/* Into L2: rows are fetched further ahead than L1 could hold them. */
INLINE void prefetch(const void *base, int64_t offset)
{
    __builtin_prefetch((const char *)base + offset, 0, 2);
}

INLINE void prefetch_span(const void *base, int64_t begin, int64_t end)
{
    for (int64_t offset = begin; offset < end; offset += CACHE_LINE)
        prefetch(base, offset);
    prefetch(base, end - (end > begin));
}

typedef struct {
    int64_t begin, end;
} range;

/* The start of a run of items, after which the hardware follows by itself. */
INLINE void prefetch_items(const void *array, int64_t item_bytes, range items)
{
    enum { MOST_BYTES = 1536 };
    const int64_t begin = items.begin * item_bytes;
    prefetch_span(array, begin, min_i64(items.end * item_bytes, begin + MOST_BYTES));
}

/* The index-th of `parts` near-equal pieces of [0, total), cut at multiples of `unit`. */
INLINE range share_of(int64_t total, int64_t unit, int index, int parts)
{
    int64_t piece = round_up(ceil_div(total, parts), unit);
    return (range){min_i64(index * piece, total), min_i64((index + 1) * piece, total)};
}

/* Writes the message, if anyone listens, and returns `status`. */
__attribute__((format(printf, 3, 4))) pyhog_status fail(pyhog_error *error, pyhog_status status,
                                                        const char *format, ...);
