/* How sharply the objective bends, which limits both the step and the delay between workers. */
#pragma once

#include "row_statistics.h"

typedef struct {
    double top;     /* about the largest eigenvalue of any Hessian of f, erring upwards */
    double per_row; /* what a batch of B rows adds to that, times B */
} curvature;

pyhog_status estimate_curvature(const problem *problem, const row_statistics *sizes,
                                curvature *found, pyhog_error *error);

/* A first step at which serial SGD on batches of that size contracts in mean square. */
double safe_alpha(const pyhog_options *options, curvature curvature, int64_t rows_per_update);
