/* Evaluates f in parallel. */
#pragma once

#include "problem.h"

/* f(x) over every `every`-th row. x is padded for the kernels. Meaningless if the team is stopped.
 */
double objective_at(const problem *problem, const double *x, int64_t every);
