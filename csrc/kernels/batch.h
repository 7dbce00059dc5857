/* What the dense and sparse loops have in common. Part of template.h. */
#pragma once

#include "base/races.h"
#include "data/data.h"
#include "kernel.h"
#include "loss.h"

/* Which variant of a loop to build. Always a constant after inlining. */
typedef struct {
    bool single; /* float32 values */
    bool wide;   /* 64-bit indices */
    bool shared; /* other threads write x meanwhile */
} variant;

/* For our own buffers, which are aligned. */
INLINE vec vec_load(const double *at) { return *(const vec *)at; }
INLINE void vec_store(double *at, vec value) { *(vec *)at = value; }

/* Replaces margins by `rate` times their slopes. */
INLINE void margins_to_slopes(loss loss, int64_t count, double *z, double *targets, double rate,
                              vec *seen)
{
    if (count == 1) {
        /* A vector load would stall on the scalar stores before it. */
        static const double one = 1;
        vec first_lane = vec_head_f64(&one, 1);
        vec slope = paper_slope(loss, first_lane * *z, first_lane * *targets, seen);
        vec_store(z, slope * rate);
        return;
    }
    for (int64_t i = 0; i < count; i += LANES) {
        int lanes = (int)min_i64(count - i, LANES);
        vec slope =
            paper_slope(loss, vec_head_f64(z + i, lanes), vec_head_f64(targets + i, lanes), seen);
        vec_store(z + i, slope * rate);
    }
}
