/* All that the engine knows of each loss, as a function of the margin z = <a, x> and target y. */
#pragma once

#include "common.h"

enum { LOSS_COUNT = PYHOG_LOGISTIC + 1 };

INLINE double loss_at_zero(pyhog_loss loss, double y)
{
    return loss == PYHOG_SQUARED ? 0.5 * y * y : M_LN2;
}

/* The second derivative, from the first. */
INLINE double loss_curvature_at(pyhog_loss loss, double slope)
{
    return loss == PYHOG_SQUARED ? 1 : fabs(slope) * (1 - fabs(slope));
}

/* An upper bound on the second derivative. */
INLINE double loss_curvature(pyhog_loss loss) { return loss == PYHOG_SQUARED ? 1 : 0.25; }

/* If so, a step that overshoots on one long row cannot feed on itself. */
INLINE bool loss_has_bounded_slope(pyhog_loss loss) { return loss == PYHOG_LOGISTIC; }

INLINE bool loss_takes_signs(pyhog_loss loss) { return loss == PYHOG_LOGISTIC; }

#ifdef LANES
#include "kernels/sigmoid.h"

INLINE vec loss_values(pyhog_loss loss, vec z, vec y)
{
    if (loss == PYHOG_SQUARED)
        return (z - y) * (z - y) * 0.5;
    return softplus(-(y * z));
}

/* The derivative in z. Adds a cheap lower bound on the loss to *seen, to notice divergence. A lane
 * with z = y = 0 gives 0 for both. */
INLINE vec loss_slope(pyhog_loss loss, vec z, vec y, vec *seen)
{
    if (loss == PYHOG_SQUARED) {
        vec residual = z - y;
        *seen = vec_fma(residual, residual * 0.5, *seen);
        return residual;
    }
    vec wrongness = -(y * z);
    *seen += vec_max(wrongness, vec_splat(0));
    return -y * sigmoid(wrongness);
}
#endif
