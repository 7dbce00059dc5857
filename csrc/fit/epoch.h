/* What the variance-reduced epochs share, and the two methods that the engine can step by. */
#pragma once

#include "engine/operator.h"
#include "pass.h"

typedef struct {
    noisy_operator base;
    const problem *problem;
    const pyhog_fit_epoch *pass;
    int64_t padded; /* d + 1, for the kernels */

    int64_t *centred, centred_count; /* drifting: the columns with a centre */
} fit_method;

void prepare_batched(fit_method *method);

/* Leaves a failure in the arena. */
void prepare_drifting(fit_method *method, arena *arena);

/* Drifting works on changes to the coefficients, less their drift, in place of u. */
void drifting_start(engine *engine);
void drifting_finish(const fit_method *method, const double *x);

typedef struct {
    loss loss;
    const double *margins, *weights; /* per row; the second may be NULL */
} anchor;

INLINE anchor anchor_of(const fit_method *method)
{
    return (anchor){method->pass->loss, method->pass->anchor, method->pass->weights};
}

/* Turns the changes to these rows' margins into the changes to their weighted slopes. */
void slope_changes(const problem *problem, anchor anchor, row_list piece, double *changes);

/* The same after a change to the intercept too. Adds the rows times those to the gradient, and
 * returns their sum. */
double add_slope_changes(const problem *problem, anchor anchor, row_list piece, double intercept,
                         double *changes, double *gradient);
