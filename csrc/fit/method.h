/* What the two methods that the engine can step by have in common. */
#pragma once

#include "anchor.h"
#include "engine/operator.h"

typedef struct {
    noisy_operator base;
    const problem *problem;
    const pyhog_fit_epoch *pass;
    int64_t padded; /* d + 1, for the kernels */

    int64_t *centred, centred_count; /* drifting: the columns with a centre */
} fit_method;

INLINE anchor anchor_of(const fit_method *method)
{
    return (anchor){method->pass->loss, method->pass->anchor, method->pass->weights};
}
