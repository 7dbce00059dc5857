/* (z - y)^2 / 2. Part of loss.h. */
#pragma once

INLINE loss_traits squared_traits(UNUSED loss self)
{
    return (loss_traits){.known = true, .curvature = 1, .quadratic = true};
}

INLINE double squared_at_zero(UNUSED loss self, double y) { return 0.5 * y * y; }

INLINE double squared_leeway(UNUSED loss self, UNUSED double slope, UNUSED double y) { return 1; }

INLINE double squared_height(UNUSED loss self, two_tangents at) { return height_between(at, 1, 1); }

#ifdef LANES
INLINE derivatives squared_derivatives(UNUSED loss self, vec z, vec y)
{
    return (derivatives){(z - y) * (z - y) * 0.5, z - y, vec_splat(1)};
}

INLINE vec squared_slope(UNUSED loss self, vec z, vec y, vec *seen)
{
    vec residual = z - y;
    *seen = vec_fma(residual, residual * 0.5, *seen);
    return residual;
}

INLINE dual_step squared_step(UNUSED loss self, dual_row row)
{
    return secant_step(row, row.z - row.y, vec_splat(1));
}
#endif
