/* One parallel pass that checks every value and index, and measures the rows. */
#pragma once

#include "problem.h"

typedef struct {
    double mean_square; /* of the rows' lengths */
    double max_square;
    double loss_at_zero; /* f(0) */
    bool repeats;        /* a sparse row may have an index twice */
} row_statistics;

/* Nothing else may index with the caller's offsets and indices until this has passed. */
pyhog_status measure_rows(const problem *problem, row_statistics *found, pyhog_error *error);
