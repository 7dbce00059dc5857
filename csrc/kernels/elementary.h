/* Exponentials and logarithms of a vec, to a few units in the last place. Part of template.h. */
#pragma once

#include <string.h>

INLINE vec vec_clamp(vec t, double bound)
{
    return vec_max(vec_min(t, vec_splat(bound)), vec_splat(-bound));
}

/* 1 where t is over 1e-150, and 0 where it is not positive. */
INLINE vec vec_positive(vec t)
{
    return vec_max(vec_min(t, vec_splat(0x1p-500)), vec_splat(0)) * 0x1p500;
}

/* e^t for |t| <= 700, as 2^n e^r with |r| <= log(2) / 2. */
INLINE vec bounded_exp(vec t)
{
    /* Adding 1.5 * 2^52 rounds to an integer and leaves it, plus the bias, in the low bits. */
    const vec rounder = vec_splat(0x1.8p52 + 1023);
    const double ln2_high = 0x1.62e42feep-1, ln2_low = 0x1.a39ef35793c76p-33;
    vec biased = vec_fma(t, vec_splat(M_LOG2E), rounder);
    vec n = biased - rounder;
    vec r = vec_fma(n, vec_splat(-ln2_low), vec_fma(n, vec_splat(-ln2_high), t));

    /* The Taylor series to r^13, folded in pairs: the next batch waits on this chain's latency. */
    static const double inverse_factorial[14] = {1.0,
                                                 1.0,
                                                 1.0 / 2,
                                                 1.0 / 6,
                                                 1.0 / 24,
                                                 1.0 / 120,
                                                 1.0 / 720,
                                                 1.0 / 5040,
                                                 1.0 / 40320,
                                                 1.0 / 362880,
                                                 1.0 / 3628800,
                                                 1.0 / 39916800,
                                                 1.0 / 479001600,
                                                 1.0 / 6227020800};
    vec p[7];
#pragma GCC unroll 7
    for (int64_t i = 0; i < 7; i++)
        p[i] = vec_fma(r, vec_splat(inverse_factorial[2 * i + 1]),
                       vec_splat(inverse_factorial[2 * i]));
    vec r2 = r * r, r4 = r2 * r2;
    vec low = vec_fma(r4, vec_fma(r2, p[3], p[2]), vec_fma(r2, p[1], p[0]));
    vec high = vec_fma(r4, p[6], vec_fma(r2, p[5], p[4]));
    return vec_fma(r4 * r4, high, low) * vec_shift_52(biased);
}

/* e^t - 1 - t, with all its digits near 0, where `capped` is t or else as near as e^t allows. */
INLINE vec exp_excess(vec t, vec capped)
{
    const vec small = vec_clamp(t, 0x1p-5);
    vec series = vec_splat(1);
#pragma GCC unroll 7
    for (int power = 9; power > 2; power--)
        series = vec_fma(series, small * (1.0 / power), vec_splat(1));
    return series * small * small * 0.5 + (bounded_exp(capped) - bounded_exp(small) - (t - small));
}

/* 1 / (1 + e^-t). Clamping t changes it by under 1e-130, and keeps overflow and slow subnormal
 * numbers out of all that follows. */
INLINE vec sigmoid(vec t) { return 1.0 / (1.0 + bounded_exp(vec_clamp(-t, 300))); }

/* log((1 + s) / (1 - s)), for |s| <= 1/3. */
INLINE vec twice_atanh(vec s)
{
    vec square = s * s, series = vec_splat(0);
#pragma GCC unroll 17
    for (int power = 33; power > 0; power -= 2)
        series = vec_fma(series, square, vec_splat(2.0 / power));
    return s * series;
}

/* log(1 + e^t) */
INLINE vec softplus(vec t)
{
    vec small = bounded_exp(vec_max(vec_min(t, -t), vec_splat(-300)));
    return twice_atanh(small / (2.0 + small)) + vec_max(vec_splat(0), t);
}

typedef uint64_t vec_bits __attribute__((vector_size(sizeof(vec))));

/* Under log(t) by at most 0.06, and about -709 at 0. A double's bits are nearly its logarithm. */
INLINE vec rough_logarithm(vec t)
{
    vec_bits bits;
    memcpy(&bits, &t, sizeof bits);
    bits = bits << 1 >> 13 | (uint64_t)(1023 + 12) << 52;
    memcpy(&t, &bits, sizeof t);
    return (t - (0x1p12 + 1023)) * M_LN2;
}

/* For a positive, normal t, as n log(2) + log(m) with m in [1, 2). */
INLINE vec logarithm(vec t)
{
    vec_bits bits;
    memcpy(&bits, &t, sizeof bits);
    const vec_bits biased = bits >> 52 | (uint64_t)(1023 + 52) << 52;
    const vec_bits fraction = bits << 12 >> 12 | (uint64_t)1023 << 52;
    vec n, m;
    memcpy(&n, &biased, sizeof n);
    memcpy(&m, &fraction, sizeof m);
    return vec_fma(n - (0x1p52 + 1023), vec_splat(M_LN2), twice_atanh((m - 1.0) / (m + 1.0)));
}
