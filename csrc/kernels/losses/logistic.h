/* log(1 + exp(-y z)). Part of loss.h. */
#pragma once

INLINE loss_traits logistic_traits(UNUSED loss self)
{
    return (loss_traits){
        .known = true, .curvature = 0.25, .bounded_slope = true, .takes_signs = true};
}

INLINE double logistic_at_zero(UNUSED loss self, UNUSED double y) { return M_LN2; }

INLINE double logistic_curvature_at(UNUSED loss self, double slope, UNUSED double y)
{
    return fabs(slope) * (1 - fabs(slope));
}

#ifdef LANES
#include "sigmoid.h"

INLINE vec logistic_values(UNUSED loss self, vec z, vec y) { return softplus(-(y * z)); }

INLINE vec logistic_slope(UNUSED loss self, vec z, vec y, vec *seen)
{
    vec wrongness = -(y * z);
    *seen += vec_max(wrongness, vec_splat(0));
    return -y * sigmoid(wrongness);
}
#endif
