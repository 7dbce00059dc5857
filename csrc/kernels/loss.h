/* All that C knows of each loss, as a function of a row's margin z and target y.
 *
 * To add one, write its file in losses/, and name it in EACH_LOSS and pyhog_loss.h. An offset is
 * part of z by the time a loss sees it. */
#pragma once

#include "base/common.h"
#include "pyhog_loss.h"

/* Only these are compiled into each variant of the paper's loop. */
#define EACH_PAPER_LOSS(ENTRY, ...)      \
    ENTRY(SQUARED, squared, __VA_ARGS__) \
    ENTRY(LOGISTIC, logistic, __VA_ARGS__)

#define EACH_LOSS(ENTRY, ...)                        \
    EACH_PAPER_LOSS(ENTRY, __VA_ARGS__)              \
    ENTRY(POISSON, poisson, __VA_ARGS__)             \
    ENTRY(GAMMA, gamma, __VA_ARGS__)                 \
    ENTRY(TWEEDIE, tweedie, __VA_ARGS__)             \
    ENTRY(HUBER, huber, __VA_ARGS__)                 \
    ENTRY(SQUARED_HINGE, squared_hinge, __VA_ARGS__) \
    ENTRY(BINOMIAL, binomial, __VA_ARGS__)           \
    ENTRY(QUANTILE, quantile, __VA_ARGS__)           \
    ENTRY(HINGE, hinge, __VA_ARGS__)

/* Every function of a loss is given this. */
typedef pyhog_any_loss loss;

typedef struct {
    bool known;         /* it is one of the paper's; if not, the rest are zero */
    double curvature;   /* an upper bound on the second derivative */
    bool quadratic;     /* the slope is the margin less the target */
    bool bounded_slope; /* a step that overshoots on one long row cannot feed on itself */
    bool takes_signs;   /* y is -1 or +1 */
} loss_traits;

/* A point on the loss, and the slope of another tangent. */
typedef struct {
    double z, y, slope, other;
} two_tangents;

/* An upper bound on a height, where it is a Kullback-Leibler divergence. That is under the
 * chi-squared distance, and under the quadratic with the lesser curvature. */
INLINE double height_between(two_tangents at, double curvature, double other_curvature)
{
    const double divisor = max_f64(2 * min_f64(curvature, other_curvature), curvature) + 1e-300;
    const double apart = at.slope - at.other;
    return other_curvature >= 0 ? apart * apart / divisor : (double)INFINITY;
}

#ifdef LANES
#include "elementary.h"

/* What a caller does not use is never computed, as all of this is inlined. */
typedef struct {
    vec value, slope, curvature;
} derivatives;

/* A row of the dual method. Adding 1 to its slope would take `reach` from its margin. */
typedef struct {
    vec z, y, slope, reach;
} dual_row;

/* The slope that agrees with the margin that it leads to; the curvature that the step met; and
 * about how far the loss was above the old tangent. */
typedef struct {
    vec slope, curvature, height;
} dual_step;

/* Towards the slope at the row's margin, with that mean curvature on the way. It ends between the
 * two slopes, and so at one that the loss can have. */
INLINE dual_step secant_step(dual_row row, vec slope, vec curvature)
{
    const vec apart = slope - row.slope, positive = vec_max(curvature, vec_splat(1e-30));
    const vec damping = vec_fma(positive, row.reach, vec_splat(1));
    const vec ratio = apart / (damping * positive);
    return (dual_step){row.slope + ratio * positive, positive, apart * 0.5 * (ratio * damping)};
}

/* Exact, for a loss whose slope is `linear` cut off at the bounds. */
INLINE dual_step clipped_step(dual_row row, vec linear, double curvature, vec low, vec high)
{
    const vec free = row.slope + (linear - row.slope) / (1.0 + curvature * row.reach);
    const vec slope = vec_max(low, vec_min(free, high)), own = vec_max(low, vec_min(linear, high));
    const vec apart = own - row.slope, inside = vec_positive(vec_min(free - low, high - free));
    return (dual_step){slope, inside * curvature,
                       apart * (apart * 0.5 + (linear - own)) * (1 / curvature)};
}
#endif

#include "losses/binomial.h"
#include "losses/deviances.h"
#include "losses/hinge.h"
#include "losses/huber.h"
#include "losses/logistic.h"
#include "losses/quantile.h"
#include "losses/squared.h"
#include "losses/squared_hinge.h"

#define LOSS_CASE(kind, name, function, ...) \
    case PYHOG_LOSS_##kind:                  \
        return name##_##function(__VA_ARGS__);

#define FOR_LOSS(EACH, self, function, ...)          \
    switch ((self).kind) {                           \
        EACH(LOSS_CASE, function, self, __VA_ARGS__) \
    default:                                         \
        __builtin_unreachable();                     \
    }

INLINE loss loss_of(const pyhog_options *options)
{
    return (loss){.kind = (pyhog_loss_kind)options->loss};
}

INLINE loss_traits traits_of(loss self)
{
    switch (self.kind) {
        EACH_PAPER_LOSS(LOSS_CASE, traits, self)
    default:
        return (loss_traits){.known = false};
    }
}

INLINE double loss_at_zero(loss self, double y){FOR_LOSS(EACH_PAPER_LOSS, self, at_zero, y)}

/* For labels and shares: the sign of the margins at which the loss tends to 0, or else 0. */
INLINE double loss_side(loss self, double y)
{
    return self.kind == PYHOG_LOSS_BINOMIAL ? (y == 1) - (y == 0) : y;
}

/* How far a slope may move either way and still be one that the loss has. Where it is smooth, that
 * is about its curvature there. */
INLINE double loss_leeway(loss self, double slope,
                          double y){FOR_LOSS(EACH_LOSS, self, leeway, slope, y)}

/* A close upper bound on how far the loss is above the other tangent. Infinity if there is none. */
INLINE double loss_height(loss self, two_tangents at)
{
    FOR_LOSS(EACH_LOSS, self, height, at)
}

#ifdef LANES
/* All are finite for a lane with z = y = 0. */
INLINE derivatives loss_derivatives(loss self, vec z,
                                    vec y){FOR_LOSS(EACH_LOSS, self, derivatives, z, y)}

INLINE dual_step loss_step(loss self, dual_row row){FOR_LOSS(EACH_LOSS, self, step, row)}

/* The derivative in z. Adds a cheap lower bound on the loss to *seen, to notice divergence. A lane
 * with z = y = 0 gives 0 for both. */
INLINE vec paper_slope(loss self, vec z, vec y, vec *seen)
{
    FOR_LOSS(EACH_PAPER_LOSS, self, slope, z, y, seen)
}
#endif
