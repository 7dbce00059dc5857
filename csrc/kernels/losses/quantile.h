/* max(q r, (q - 1) r), for r = y - z. Part of loss.h. */
#pragma once

#include "kinked.h"

INLINE double quantile_leeway(loss self, double slope, UNUSED double y)
{
    return kinked_leeway(self, slope, -self.parameter, 1 - self.parameter);
}

INLINE double quantile_height(loss self, two_tangents at)
{
    return kinked_height(self, at, -self.parameter, 1 - self.parameter);
}

#ifdef LANES
INLINE derivatives quantile_derivatives(loss self, vec z, vec y)
{
    return kinked_derivatives(self, z - y, vec_splat(-self.parameter),
                              vec_splat(1 - self.parameter));
}

INLINE dual_step quantile_step(loss self, dual_row row)
{
    return kinked_step(self, row, vec_splat(-self.parameter), vec_splat(1 - self.parameter));
}
#endif
