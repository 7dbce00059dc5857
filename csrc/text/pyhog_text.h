/* The LIBSVM parser behind pyhog.read. Private to the Python package, which reads this file after
 * pyhog.h and feeds it a file in blocks of whole lines. */
#ifndef PYHOG_TEXT_H
#define PYHOG_TEXT_H

#include "pyhog.h"

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

#define PYHOG_MAX_INDEX 2147483646

/* What one thread made of its share of a block. */
typedef struct {
    int64_t first_row, rows;      /* in labels and lengths */
    int64_t first_entry, entries; /* in indices and values */
    int64_t lines;
    int64_t unlabelled_line; /* the first row with no label, counting lines from 1; or 0 */
    int64_t least_index, greatest_index;
    int64_t unsorted; /* non-zero if some row's indices do not strictly increase */
} pyhog_libsvm_part;

/* Each part fills a region of the arrays that is large enough for any text. With n bytes and t
 * threads, they need room for n / 2 + t rows and n / 4 + t entries. */
typedef struct {
    size_t size;
    const uint8_t *text;
    int64_t bytes;
    int64_t lines_before; /* for messages */
    int64_t threads;
    pyhog_libsvm_part *parts;
    double *labels; /* NaN where a row has none */
    int32_t *lengths;
    int32_t *indices;
    double *values;
} pyhog_libsvm_block;

pyhog_status pyhog_parse_libsvm(const pyhog_libsvm_block *block, pyhog_error *error);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#endif
