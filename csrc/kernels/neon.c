/* AArch64 Advanced SIMD. portable.c documents the primitives. */
#include <arm_neon.h>

#include "base/common.h"

#define KERNEL kernel_neon
#define KERNEL_NAME "neon"
#define LANES 2
#define TILE_VECTORS 8
typedef float64x2_t vec;

INLINE vec vec_splat(double value) { return vdupq_n_f64(value); }
INLINE vec vec_fma(vec a, vec b, vec c) { return vfmaq_f64(c, a, b); }
INLINE vec vec_min(vec a, vec b) { return vminq_f64(a, b); }
INLINE vec vec_max(vec a, vec b) { return vmaxq_f64(a, b); }
INLINE double vec_sum(vec a) { return vaddvq_f64(a); }

INLINE vec vec_shift_52(vec a)
{
    return vreinterpretq_f64_u64(vshlq_n_u64(vreinterpretq_u64_f64(a), 52));
}

INLINE vec vec_load_f64(const double *at) { return vld1q_f64(at); }
INLINE vec vec_load_f32(const float *at) { return vcvt_f64_f32(vld1_f32(at)); }

INLINE vec vec_head_f64(const double *at, int count)
{
    return count > 1 ? vec_load_f64(at) : (vec){count > 0 ? *at : 0, 0};
}

INLINE vec vec_head_f32(const float *at, int count)
{
    return count > 1 ? vec_load_f32(at) : (vec){count > 0 ? (double)*at : 0, 0};
}

#define FLOAT_LANES 4
typedef float32x4_t floats;
INLINE floats floats_fma(floats a, floats b, floats c) { return vfmaq_f32(c, a, b); }

#include "template.h"
