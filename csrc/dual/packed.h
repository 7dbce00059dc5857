/* How the caller's rows and columns relate to the packed ones. */
#pragma once

#include "base/races.h"
#include "fit/pass.h"
#include "pyhog_dual.h"

_Static_assert(PYHOG_DUAL_BLOCK == DUAL_BLOCK, "the kernels work on whole blocks");

INLINE bool has_wide_ranks(const pyhog_dual *dual) { return dual->used > PYHOG_DUAL_NARROW_RANKS; }

INLINE bool has_classes(const pyhog_dual *dual) { return dual->classes > 1; }

/* Adds the classes and width to the arguments. For one margin they are constants. */
#define FOR_SHAPE(dual, function, ...)                                         \
    (has_classes(dual) ? function(__VA_ARGS__, (dual)->classes, (dual)->width) \
                       : function(__VA_ARGS__, 1, 2))

INLINE row_order packed_order(const pyhog_dual *dual, int64_t rows)
{
    return order_for_epoch(rows, false, dual->shuffle, 0);
}

/* A packed value is (a - centre) factor. */
typedef struct {
    double centre, factor;
    bool even; /* its stored values are all one number */
} column_units;

/* Only a column that every row has can be centred with no new entries. */
INLINE column_units units_of(const pyhog_dual *dual, int64_t column)
{
    const double share = dual->frequency[column], mean = dual->mean[column];
    const bool centred = dual->has_intercept && share == 1;
    const double square = dual->variance[column] + (centred ? 0 : mean * mean);
    if (!(square > 1e-290 && share > 0))
        return (column_units){.even = true};
    /* Weighted shares of a rare column have few digits. */
    const bool even = !centred && mean * mean > square * share * (1 - 1e-6);
    return (column_units){centred ? mean : 0, copysign(sqrt(share / square), even ? mean : 1),
                          even};
}

/* Keeps slow subnormal numbers and infinities out of the model. */
INLINE float tamed(double value)
{
    return fabs(value) < 1e-30 ? 0 : (float)(value > 1e30 ? 1e30 : value);
}
