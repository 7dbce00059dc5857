/* AVX-512 F, VL and DQ. portable.c documents the primitives. */
#include <immintrin.h>

#include "base/common.h"

#define KERNEL kernel_avx512
#define KERNEL_NAME "avx512"
#define LANES 8
#define TILE_VECTORS 4
typedef __m512d vec;

INLINE vec vec_splat(double value) { return _mm512_set1_pd(value); }
INLINE vec vec_fma(vec a, vec b, vec c) { return _mm512_fmadd_pd(a, b, c); }
INLINE vec vec_min(vec a, vec b) { return _mm512_min_pd(a, b); }
INLINE vec vec_max(vec a, vec b) { return _mm512_max_pd(a, b); }
INLINE double vec_sum(vec a) { return _mm512_reduce_add_pd(a); }

INLINE vec vec_shift_52(vec a)
{
    return _mm512_castsi512_pd(_mm512_slli_epi64(_mm512_castpd_si512(a), 52));
}

INLINE vec vec_load_f64(const double *at) { return _mm512_loadu_pd(at); }
INLINE vec vec_load_f32(const float *at) { return _mm512_cvtps_pd(_mm256_loadu_ps(at)); }

INLINE __mmask8 head_mask(int count)
{
    return _mm256_cmpgt_epi32_mask(_mm256_set1_epi32(count),
                                   _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}

INLINE vec vec_head_f64(const double *at, int count)
{
    return _mm512_maskz_loadu_pd(head_mask(count), at);
}

INLINE vec vec_head_f32(const float *at, int count)
{
    return _mm512_cvtps_pd(_mm256_maskz_loadu_ps(head_mask(count), at));
}

#define FLOAT_LANES 8
typedef __m256 floats;
INLINE floats floats_fma(floats a, floats b, floats c) { return _mm256_fmadd_ps(a, b, c); }

#include "template.h"
