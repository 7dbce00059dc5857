/* The paper's loop on any noisy operator, with nothing assumed of where its values come from. */
#pragma once

#include "kernels/kernel.h"

typedef struct noisy_operator noisy_operator;

/* The first member of its own state. */
struct noisy_operator {
    method method;
    int64_t dimension;
    /* Adds the batch's values at x, which is the worker's own, to `sum`. Returns what `descend`
     * should for the batch. The first `dimension` doubles of the scratch are taken. */
    double (*evaluate)(const descent *work, row_list batch, int64_t update, const double *x,
                       double *sum);
};

/* The `descend` of every noisy_operator. */
double operator_descend(const descent *work);
