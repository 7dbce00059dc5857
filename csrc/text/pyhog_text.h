/* The LIBSVM parser behind pyhog.read. Private to the Python package, which reads this file after
 * pyhog.h and feeds it a file in blocks of whole lines, on as many threads as it likes. */
#ifndef PYHOG_TEXT_H
#define PYHOG_TEXT_H

#include "pyhog.h"

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

#define PYHOG_MAX_INDEX 2147483646

typedef struct {
    const uint8_t *text;
    int64_t bytes;

    /* Room for bytes / 2 + 1 rows and bytes / 4 + 1 entries is enough for any text. */
    double *labels; /* NaN where a row has none */
    int32_t *lengths;
    int32_t *indices;
    double *values;

    /* Results. After an error, `lines` counts those before the faulty one. */
    int64_t rows, entries, lines;
    int64_t unlabelled_line; /* the first row with no label, counting lines from 1; or 0 */
    int64_t least_index, greatest_index;
    int64_t unsorted; /* non-zero if some row's indices do not strictly increase */
} pyhog_libsvm_block;

pyhog_status pyhog_parse_libsvm(pyhog_libsvm_block *block, pyhog_error *error);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#endif
