/* Variance reduction: each row's slope is taken less its slope at the anchor. */
#pragma once

#include "pass.h"

typedef struct {
    loss loss;
    const double *margins, *weights; /* per row; the second may be NULL */
} anchor;

/* Turns the changes to these rows' margins into the changes to their weighted slopes. */
void slope_changes(const problem *problem, anchor anchor, row_list piece, double *changes);

/* The same after a change to the intercept too. Adds the rows times those to the gradient, and
 * returns their sum. */
double add_slope_changes(const problem *problem, anchor anchor, row_list piece, double intercept,
                         double *changes, double *gradient);
