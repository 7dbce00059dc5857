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
INLINE derivatives logistic_derivatives(UNUSED loss self, vec z, vec y)
{
    const vec wrongness = -(y * z), slope = -y * sigmoid(wrongness);
    return (derivatives){softplus(wrongness), slope, -slope * (y + slope)};
}

INLINE vec logistic_slope(UNUSED loss self, vec z, vec y, vec *seen)
{
    vec wrongness = -(y * z);
    *seen += vec_max(wrongness, vec_splat(0));
    return -y * sigmoid(wrongness);
}

/* The curvature half way between the slopes overstates the mean once the margin has risen by more
 * than 2 since the old one. */
INLINE dual_step logistic_step(loss self, dual_row row)
{
    const vec slope = logistic_derivatives(self, row.z, row.y).slope;
    const vec middle = (slope + row.slope) * 0.5;
    const vec rise = row.y * row.z + rough_logarithm(vec_max(-row.y * row.slope, vec_splat(0)));
    return secant_step(row, slope, -middle * (row.y + middle) / vec_max(rise * 0.5, vec_splat(1)));
}
#endif
