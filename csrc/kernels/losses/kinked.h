/* Two straight lines that meet at z = y, with the slopes `low` and `high`. Part of loss.h.
 *
 * With a width, the kink is rounded off as in Huber's loss: the slope is z - y, cut off at those
 * two times the width. */
#pragma once

INLINE double kinked_unit(loss self) { return self.width > 0 ? self.width : 1; }

INLINE double kinked_leeway(loss self, double slope, double low, double high)
{
    const double unit = kinked_unit(self);
    return max_f64(min_f64(slope - unit * low, unit * high - slope), 0);
}

INLINE double kinked_height(loss self, two_tangents at, double low, double high)
{
    const double unit = kinked_unit(self), apart = at.slope - at.other;
    const double mean = self.width > 0 ? (at.slope + at.other) / 2 : 0;
    const bool feasible = unit * low <= at.other && at.other <= unit * high;
    return feasible ? apart * (at.z - at.y - mean) : (double)INFINITY;
}

#ifdef LANES
INLINE derivatives kinked_derivatives(loss self, vec residual, vec low, vec high)
{
    if (self.width == 0) {
        const vec slope = high * vec_positive(residual) + low * vec_positive(-residual);
        return (derivatives){slope * residual, slope, vec_splat(0)};
    }
    low *= self.width;
    high *= self.width;
    const vec slope = vec_max(low, vec_min(residual, high));
    return (derivatives){slope * (residual - slope * 0.5), slope,
                         vec_positive(vec_min(high - slope, slope - low))};
}

/* The packed rows are too coarse for a sharp kink, so this is asked only with a width. */
INLINE dual_step kinked_step(loss self, dual_row row, vec low, vec high)
{
    return clipped_step(row, row.z - row.y, 1, low * self.width, high * self.width);
}
#endif
