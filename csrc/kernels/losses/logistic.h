/* log(1 + exp(-y z)). Part of loss.h. */
#pragma once

INLINE loss_traits logistic_traits(UNUSED loss self)
{
    return (loss_traits){
        .known = true, .curvature = 0.25, .bounded_slope = true, .takes_signs = true};
}

INLINE double logistic_at_zero(UNUSED loss self, UNUSED double y) { return M_LN2; }

INLINE double logistic_leeway(UNUSED loss self, double slope, double y)
{
    return -slope * (y + slope);
}

INLINE double logistic_height(loss self, two_tangents at)
{
    return height_between(at, logistic_leeway(self, at.slope, at.y),
                          logistic_leeway(self, at.other, at.y));
}

#ifdef LANES
INLINE vec logistic_curvature_at(UNUSED loss self, vec slope, vec y)
{
    return -slope * (y + slope);
}

INLINE derivatives logistic_derivatives(loss self, vec z, vec y)
{
    const vec wrongness = -(y * z), slope = -y * sigmoid(wrongness);
    return (derivatives){softplus(wrongness), slope, logistic_curvature_at(self, slope, y)};
}

INLINE vec logistic_slope(UNUSED loss self, vec z, vec y, vec *seen)
{
    vec wrongness = -(y * z);
    *seen += vec_max(wrongness, vec_splat(0));
    return -y * sigmoid(wrongness);
}
#endif
