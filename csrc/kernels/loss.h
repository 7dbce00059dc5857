/* All that C knows of each loss, as a function of a row's margin z and target y.
 *
 * To add one, write its file in losses/, name it in EACH_LOSS, and add it to pyhog_loss. An offset
 * is part of z by the time a loss sees it. */
#pragma once

#include "base/common.h"

#define EACH_LOSS(ENTRY, ...)                  \
    ENTRY(PYHOG_SQUARED, squared, __VA_ARGS__) \
    ENTRY(PYHOG_LOGISTIC, logistic, __VA_ARGS__)

/* Which loss, and any parameter of it. Every function of a loss is given this. */
typedef struct {
    pyhog_loss kind;
} loss;

typedef struct {
    bool known;
    double curvature;   /* an upper bound on the second derivative; INFINITY if there is none */
    bool quadratic;     /* the slope is the margin less the target */
    bool bounded_slope; /* a step that overshoots on one long row cannot feed on itself */
    bool takes_signs;   /* y is -1 or +1 */
} loss_traits;

#include "losses/logistic.h"
#include "losses/squared.h"

#define LOSS_CASE(kind, name, function, ...) \
    case kind:                               \
        return name##_##function(__VA_ARGS__);

INLINE loss loss_of(const pyhog_options *options) { return (loss){options->loss}; }

INLINE loss_traits traits_of(loss self)
{
    switch (self.kind) {
        EACH_LOSS(LOSS_CASE, traits, self)
    }
    return (loss_traits){.known = false};
}

/* The rest are for a loss that is known. */
#define FOR_LOSS(self, function, ...)                     \
    switch ((self).kind) {                                \
        EACH_LOSS(LOSS_CASE, function, self, __VA_ARGS__) \
    }                                                     \
    __builtin_unreachable()

INLINE double loss_at_zero(loss self, double y) { FOR_LOSS(self, at_zero, y); }

/* The second derivative, from the first. */
INLINE double loss_curvature_at(loss self, double slope, double y)
{
    FOR_LOSS(self, curvature_at, slope, y);
}

/* A close upper bound on how far the loss, where it has that slope, is above its tangent with the
 * other slope. Infinity if it has no such tangent. */
INLINE double loss_above_tangent(loss self, double slope, double other, double y)
{
    FOR_LOSS(self, above_tangent, slope, other, y);
}

#ifdef LANES
INLINE vec loss_values(loss self, vec z, vec y) { FOR_LOSS(self, values, z, y); }

/* As loss_curvature_at. */
INLINE vec loss_curvatures(loss self, vec slope, vec y) { FOR_LOSS(self, curvatures, slope, y); }

/* The derivative in z. Adds a cheap lower bound on the loss to *seen, to notice divergence. A lane
 * with z = y = 0 gives 0 for both. */
INLINE vec loss_slope(loss self, vec z, vec y, vec *seen) { FOR_LOSS(self, slope, z, y, seen); }
#endif
