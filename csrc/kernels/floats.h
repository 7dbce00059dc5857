/* Vectors of floats, with exponentials and logarithms to about six digits. Part of template.h. */
#pragma once

#include "base/races.h"

typedef int32_t float_lanes __attribute__((vector_size(sizeof(floats))));

INLINE floats floats_splat(float value) { return value - (floats){0}; }
INLINE floats floats_load(const float *at) { return *(const stored_floats *)at; }
INLINE void floats_store(float *at, floats value) { *(stored_floats *)at = value; }

INLINE floats floats_choose(float_lanes first, floats a, floats b)
{
    return (floats)((first & (float_lanes)a) | (~first & (float_lanes)b));
}

INLINE floats floats_max(floats a, floats b) { return floats_choose(a > b, a, b); }
INLINE floats floats_min(floats a, floats b) { return floats_choose(a < b, a, b); }
INLINE floats floats_abs(floats a) { return (floats)((float_lanes)a & INT32_MAX); }

INLINE float floats_sum(floats a)
{
    float sum = 0;
    for (int lane = 0; lane < FLOAT_LANES; lane += 4)
        sum += (a[lane] + a[lane + 1]) + (a[lane + 2] + a[lane + 3]);
    return sum;
}

INLINE float floats_largest(floats a)
{
    float largest = a[0];
    for (int lane = 1; lane < FLOAT_LANES; lane++)
        largest = a[lane] > largest ? a[lane] : largest;
    return largest;
}

/* As 2^n e^r with |r| <= log(2) / 2. t is kept within 30 of 0, so that no product of two results is
 * subnormal. */
INLINE floats floats_exp(floats t)
{
    t = floats_min(floats_max(t, floats_splat(-30)), floats_splat(30));
    const floats rounder = floats_splat(0x1.8p23F + 127);
    const floats biased = floats_fma(t, floats_splat((float)M_LOG2E), rounder);
    const floats r = floats_fma(biased - rounder, floats_splat((float)-M_LN2), t);
    floats series = floats_splat(1.0F / 720);
    static const float inverse_factorial[] = {1.0F / 120, 1.0F / 24, 1.0F / 6, 0.5F, 1, 1};
    for (int k = 0; k < 6; k++)
        series = floats_fma(series, r, floats_splat(inverse_factorial[k]));
    return series * (floats)(((float_lanes)biased & 0xff) << 23);
}

/* For a positive, normal t, as n log(2) + log(m) with m within a factor of root 2 of 1. */
INLINE floats floats_log(floats t)
{
    const int32_t root_half = 0x3f3504f3;
    const float_lanes n = ((float_lanes)t - root_half) >> 23;
    const floats m = (floats)((float_lanes)t - n * (1 << 23));
    const floats s = (m - 1) / (m + 1), square = s * s;
    floats series = floats_splat(2.0F / 7);
    for (int power = 5; power > 0; power -= 2)
        series = floats_fma(series, square, floats_splat(2.0F / (float)power));
    return floats_fma(__builtin_convertvector(n, floats), floats_splat((float)M_LN2), s * series);
}
