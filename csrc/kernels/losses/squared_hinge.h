/* max(0, 1 - y z)^2. Part of loss.h. */
#pragma once

INLINE double squared_hinge_leeway(UNUSED loss self, double slope, double y) { return -y * slope; }

INLINE double squared_hinge_height(UNUSED loss self, two_tangents at)
{
    const double apart = at.slope - at.other, multiplier = -at.y * at.other;
    return multiplier >= 0 ? apart * apart / 4 + multiplier * max_f64(at.y * at.z - 1, 0)
                           : (double)INFINITY;
}

#ifdef LANES
INLINE vec squared_hinge_curvature_at(UNUSED loss self, UNUSED vec slope, UNUSED vec y)
{
    return vec_splat(2);
}

INLINE derivatives squared_hinge_derivatives(UNUSED loss self, vec z, vec y)
{
    const vec lack = vec_max(1.0 - y * z, vec_splat(0));
    return (derivatives){lack * lack, -2.0 * y * lack, 2.0 * vec_positive(lack)};
}
#endif
