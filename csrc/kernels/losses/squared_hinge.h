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
INLINE derivatives squared_hinge_derivatives(UNUSED loss self, vec z, vec y)
{
    const vec lack = vec_max(1.0 - y * z, vec_splat(0));
    return (derivatives){lack * lack, -2.0 * y * lack, 2.0 * vec_positive(lack)};
}

INLINE dual_step squared_hinge_step(UNUSED loss self, dual_row row)
{
    const vec far = row.y * -1e300, zero = vec_splat(0);
    return clipped_step(row, 2.0 * (row.z - row.y), 2, vec_min(far, zero), vec_max(far, zero));
}
#endif
