/* max(0, 1 - y z). Part of loss.h. */
#pragma once

#include "kinked.h"

INLINE double hinge_leeway(loss self, double slope, double y)
{
    return kinked_leeway(self, slope, min_f64(-y, 0), max_f64(-y, 0));
}

INLINE double hinge_height(loss self, two_tangents at)
{
    return kinked_height(self, at, min_f64(-at.y, 0), max_f64(-at.y, 0));
}

#ifdef LANES
INLINE derivatives hinge_derivatives(loss self, vec z, vec y)
{
    return kinked_derivatives(self, z - y, vec_min(-y, vec_splat(0)), vec_max(-y, vec_splat(0)));
}

INLINE dual_step hinge_step(loss self, dual_row row)
{
    return kinked_step(self, row, vec_min(-row.y, vec_splat(0)), vec_max(-row.y, vec_splat(0)));
}
#endif
