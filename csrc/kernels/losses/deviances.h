/* Half the unit deviances of Poisson, gamma and Tweedie, at the mean e^z. Part of loss.h.
 *
 * A target is 0, or from 1e-100 to 1e100. The values are written in u = z - log(y), where no terms
 * cancel. A mean past those limits is cut off, so that nothing overflows. */
#pragma once

INLINE double poisson_leeway(UNUSED loss self, double slope, double y) { return slope + y; }

INLINE double poisson_height(UNUSED loss self, two_tangents at)
{
    return height_between(at, at.slope + at.y, at.other + at.y);
}

INLINE double gamma_leeway(UNUSED loss self, double slope, UNUSED double y) { return 1 - slope; }

INLINE double gamma_height(UNUSED loss self, two_tangents at)
{
    return height_between(at, 1 - at.slope, 1 - at.other);
}

/* With a = 2 - power and b = power - 1, the slope is A - B and the curvature a A + b B, for
 * A = e^(a z) and B = y e^(-b z). The larger of the two is over both |slope| and y^a. */
INLINE double tweedie_leeway(loss self, double slope, double y)
{
    const double a = 2 - self.parameter, larger = y > 0 ? max_f64(fabs(slope), pow(y, a)) : slope;
    return (slope >= 0 ? a : 1 - a) * larger;
}

INLINE double tweedie_height(loss self, two_tangents at)
{
    const double here = tweedie_leeway(self, at.slope, at.y);
    const double there = tweedie_leeway(self, at.other, at.y);
    if (at.y == 0)
        return height_between(at, here, there);
    double least = min_f64(here, there);
    if (at.slope * at.other <= 0)
        least = min_f64(2 - self.parameter, self.parameter - 1) * pow(at.y, 2 - self.parameter);
    return height_between(at, least, least);
}

#ifdef LANES
static const double FARTHEST_MARGIN = 240;

typedef struct {
    vec log_y;
    vec z, u, capped_u; /* the first and last are cut off */
} log_ratio;

INLINE log_ratio log_ratio_of(vec z, vec y)
{
    const vec log_y = logarithm(vec_max(y, vec_splat(1e-100)));
    const vec capped = vec_clamp(z, FARTHEST_MARGIN);
    return (log_ratio){log_y, capped, z - log_y, capped - log_y};
}

INLINE derivatives poisson_derivatives(UNUSED loss self, vec z, vec y)
{
    const log_ratio at = log_ratio_of(z, y);
    const vec mean = bounded_exp(at.z);
    return (derivatives){y * exp_excess(at.u, at.capped_u) + (1.0 - vec_positive(y)) * mean,
                         mean - y, mean};
}

INLINE derivatives gamma_derivatives(UNUSED loss self, vec z, vec y)
{
    const log_ratio at = log_ratio_of(z, y);
    const vec ratio = y * bounded_exp(-at.z);
    return (derivatives){exp_excess(-at.u, -at.capped_u), 1.0 - ratio, ratio};
}

/* y^a */
INLINE vec tweedie_unit(loss self, vec y)
{
    return vec_positive(y) * bounded_exp((2 - self.parameter) * log_ratio_of(y, y).log_y);
}

INLINE derivatives tweedie_derivatives(loss self, vec z, vec y)
{
    const double a = 2 - self.parameter, b = self.parameter - 1;
    const log_ratio at = log_ratio_of(z, y);
    const vec rising = bounded_exp(a * at.z), falling = y * bounded_exp(-b * at.z);
    const vec excess =
        exp_excess(a * at.u, a * at.capped_u) / a + exp_excess(-b * at.u, -b * at.capped_u) / b;
    return (derivatives){tweedie_unit(self, y) * excess + (1.0 - vec_positive(y)) * rising / a,
                         rising - falling, a * rising + b * falling};
}

/* These take the curvature half way between the two slopes. */
INLINE dual_step poisson_step(loss self, dual_row row)
{
    const vec slope = poisson_derivatives(self, row.z, row.y).slope;
    return secant_step(row, slope, (slope + row.slope) * 0.5 + row.y);
}

INLINE dual_step gamma_step(loss self, dual_row row)
{
    const vec slope = gamma_derivatives(self, row.z, row.y).slope;
    return secant_step(row, slope, 1.0 - (slope + row.slope) * 0.5);
}

/* Its guess at that is exact at a slope of 0, for y = 0, and far out on either side. */
INLINE dual_step tweedie_step(loss self, dual_row row)
{
    const vec slope = tweedie_derivatives(self, row.z, row.y).slope;
    const vec middle = (slope + row.slope) * 0.5;
    return secant_step(row, slope,
                       tweedie_unit(self, row.y) +
                           vec_max((2 - self.parameter) * middle, (1 - self.parameter) * middle));
}
#endif
