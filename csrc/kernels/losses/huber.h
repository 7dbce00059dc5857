/* r^2 / 2 up to |r| = delta, and straight from there on, for r = z - y. Part of loss.h. */
#pragma once

INLINE double huber_leeway(loss self, double slope, UNUSED double y)
{
    return max_f64(self.parameter - fabs(slope), 0);
}

INLINE double huber_height(loss self, two_tangents at)
{
    const double apart = at.slope - at.other, beyond = at.z - at.y - at.slope;
    return fabs(at.other) <= self.parameter ? apart * (apart / 2 + beyond) : (double)INFINITY;
}

#ifdef LANES
INLINE derivatives huber_derivatives(loss self, vec z, vec y)
{
    const vec residual = z - y, slope = vec_clamp(residual, self.parameter);
    return (derivatives){slope * (residual - slope * 0.5), slope,
                         vec_positive(self.parameter - vec_max(slope, -slope))};
}

INLINE dual_step huber_step(loss self, dual_row row)
{
    const vec delta = vec_splat(self.parameter);
    return clipped_step(row, row.z - row.y, 1, -delta, delta);
}
#endif
