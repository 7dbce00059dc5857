/* Between tasks: the iterate and its average, put together from the pieces that schedule.h and
 * exchange.h keep them in. */
#pragma once

#include "engine.h"

/* x_avg may be NULL. Until the burn-in is over it is a copy of x. */
void iterate_read(engine *engine, double *x, double *x_avg);

/* Sparse rows: folds s into v and the sums into past_total, and starts again from s = 1. */
void iterate_rescale(engine *engine);
