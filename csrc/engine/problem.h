/* What every stage of a solve works from. */
#pragma once

#include "base/team.h"
#include "data/data.h"
#include "kernels/kernel.h"

typedef struct {
    pyhog_data data;
    pyhog_options options;
    const kernel *kernel;
    team *team;

    /* Plain SGD on the rows, unless a method takes the place of the kernel's `descend`. */
    const method *method;
    int64_t dimension; /* of the model */
} problem;

/* Whether the model is kept as the pairs and scale of schedule.h. */
INLINE bool is_lazy(const problem *problem)
{
    return is_sparse(&problem->data) && !problem->method;
}

INLINE double descend(const problem *problem, const descent *work)
{
    return (problem->method ? problem->method->descend : problem->kernel->descend)(work);
}

/* Doubles to allocate for a vector that the kernels will read. */
INLINE int64_t padded_columns(const problem *problem)
{
    return round_up(problem->dimension, MODEL_PADDING);
}

/* Doubles per column in a model that the kernels step on. */
INLINE int64_t model_stride(const problem *problem)
{
    return is_lazy(problem) || (problem->method && problem->method->paired) ? 2 : 1;
}

/* Rows between two looks at the stop flag: under a millisecond's worth, and at most `most`. */
INLINE int64_t rows_per_glance(const problem *problem, int64_t most)
{
    return count_within(0x1p20 / values_per_row(&problem->data), most);
}
