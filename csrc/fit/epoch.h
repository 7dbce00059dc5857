/* The two methods that a variance-reduced epoch can step by. */
#pragma once

#include "engine/operator.h"
#include "pass.h"

typedef struct {
    noisy_operator base;
    const problem *problem;
    const pyhog_fit_epoch *pass;
    int64_t padded; /* d + 1, for the kernels */

    pyhog_data whitener; /* batched: R, as rows for the kernels, and their numbers */
    int64_t *whitener_rows;

    int64_t *centred, centred_count; /* drifting: the columns with a centre */
} fit_method;

/* Each leaves a failure in the arena. */
void prepare_batched(fit_method *method, arena *arena);
void prepare_drifting(fit_method *method, arena *arena);

/* Drifting works on changes to the coefficients, less their drift, in place of u. */
void drifting_start(engine *engine);
void drifting_finish(const fit_method *method, const double *x);

/* Turns the changes to these rows' margins into the changes to their weighted slopes. */
void slope_changes(const fit_method *method, row_list piece, double *changes);
