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

/* It is the Kullback-Leibler divergence of two coins. That is under their chi-squared distance, and
 * under the quadratic with the least curvature between them. */
INLINE double logistic_above_tangent(UNUSED loss self, double slope, double other, double y)
{
    const double p = -y * slope, q = -y * other, at_p = p * (1 - p), at_q = q * (1 - q);
    const double least = 2 * (at_q < at_p ? at_q : at_p), bend = least > at_p ? least : at_p;
    return at_q >= 0 ? (p - q) * (p - q) / (bend + 1e-300) : (double)INFINITY;
}

#ifdef LANES
#include "sigmoid.h"

INLINE vec logistic_values(UNUSED loss self, vec z, vec y) { return softplus(-(y * z)); }

INLINE vec logistic_curvatures(UNUSED loss self, vec slope, vec y) { return -slope * (y + slope); }

INLINE vec logistic_slope(UNUSED loss self, vec z, vec y, vec *seen)
{
    vec wrongness = -(y * z);
    *seen += vec_max(wrongness, vec_splat(0));
    return -y * sigmoid(wrongness);
}
#endif
