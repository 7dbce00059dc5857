#pragma once

#include "method.h"

/* Leaves a failure in the arena. */
void prepare_drifting(fit_method *method, arena *arena);

/* Drifting works on changes to the coefficients, less their drift, in place of u. */
void drifting_start(engine *engine);
void drifting_finish(const fit_method *method, const double *x);
