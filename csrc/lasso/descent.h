/* The state of coordinate descent, which its sweeps and its extrapolation share. */
#pragma once

#include "fit/pass.h"
#include "pyhog_lasso.h"

/* How many of the last steps an extrapolation combines. */
enum { STEPS = 4 };

/* Side by side, since a sparse column needs both. */
typedef struct {
    double move, curvature;
} row_state;

typedef struct {
    const problem *problem;
    pyhog_lasso_descent *pass;
    row_state *rows;
    double *start;  /* v */
    int64_t *order; /* of the coefficients to visit */
    double total_curvature, mean_move, work;

    /* The last steps, per coefficient and per row. The one under way holds minus its start. */
    double (*steps)[STEPS], (*row_steps)[STEPS];
    double *kept; /* v, while an extrapolation is on trial */
    int64_t steps_begun;
    double work_at_step;
} solver;

/* Moves the rows as that change to a coefficient would. */
void descent_move_rows(solver *self, int64_t which, double change);

/* After a sweep. If enough work has passed to pay for it, goes to the least point in the span of
 * the last steps, and begins another. */
void descent_extrapolate(solver *self);

INLINE int64_t row_at(const pyhog_data *data, range entries, int64_t at, bool sparse, bool wide)
{
    return sparse ? index_at(data->indices, at, wide) : at - entries.begin;
}
