/* AVX2 with FMA. portable.c documents the primitives. */
#include <immintrin.h>

#include "base/common.h"

#define KERNEL kernel_avx2
#define KERNEL_NAME "avx2"
#define LANES 4
#define TILE_VECTORS 8
typedef __m256d vec;

INLINE vec vec_splat(double value) { return _mm256_set1_pd(value); }
INLINE vec vec_fma(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }
INLINE vec vec_min(vec a, vec b) { return _mm256_min_pd(a, b); }
INLINE vec vec_max(vec a, vec b) { return _mm256_max_pd(a, b); }

INLINE double vec_sum(vec a)
{
    __m128d halves = _mm256_castpd256_pd128(a) + _mm256_extractf128_pd(a, 1);
    return halves[0] + halves[1];
}

INLINE vec vec_shift_52(vec a)
{
    return _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(a), 52));
}

INLINE vec vec_load_f64(const double *at) { return _mm256_loadu_pd(at); }
INLINE vec vec_load_f32(const float *at) { return _mm256_cvtps_pd(_mm_loadu_ps(at)); }

INLINE __m128i head_mask(int count)
{
    return _mm_cmpgt_epi32(_mm_set1_epi32(count), _mm_setr_epi32(0, 1, 2, 3));
}

INLINE vec vec_head_f64(const double *at, int count)
{
    return _mm256_maskload_pd(at, _mm256_cvtepi32_epi64(head_mask(count)));
}

INLINE vec vec_head_f32(const float *at, int count)
{
    return _mm256_cvtps_pd(_mm_maskload_ps(at, head_mask(count)));
}

#define FLOAT_LANES 8
typedef __m256 floats;
INLINE floats floats_fma(floats a, floats b, floats c) { return _mm256_fmadd_ps(a, b, c); }

#include "template.h"
