/* Plain C, and the reference for what each primitive means. See template.h. */
#include <string.h>

#include "base/common.h"

#define KERNEL kernel_portable
#define KERNEL_NAME "portable"
#define LANES 1        /* doubles in a vec */
#define TILE_VECTORS 8 /* accumulators to keep in registers */
typedef double vec;    /* has + - * / with a vec or a double */

INLINE vec vec_splat(double value) { return value; }
INLINE vec vec_fma(vec a, vec b, vec c) { return a * b + c; }
INLINE vec vec_min(vec a, vec b) { return a < b ? a : b; }
INLINE vec vec_max(vec a, vec b) { return a > b ? a : b; }
INLINE double vec_sum(vec a) { return a; }

/* The bits of `a`, moved up into the exponent. */
INLINE vec vec_shift_52(vec a)
{
    uint64_t bits;
    memcpy(&bits, &a, sizeof bits);
    bits <<= 52;
    memcpy(&a, &bits, sizeof bits);
    return a;
}

/* Loads from the caller's data, at any alignment. */
INLINE vec vec_load_f64(const double *at) { return *at; }
INLINE vec vec_load_f32(const float *at) { return (double)*at; }

/* The first `count` lanes, and zeros; reads no further. `count` may be below 0 or above LANES. */
INLINE vec vec_head_f64(const double *at, int count) { return count > 0 ? *at : 0; }
INLINE vec vec_head_f32(const float *at, int count) { return count > 0 ? (double)*at : 0; }

/* Floats, for which the compiler's own vectors serve. Their number divides 8. */
#define FLOAT_LANES 4
typedef float floats __attribute__((vector_size(16)));
INLINE floats floats_fma(floats a, floats b, floats c) { return a * b + c; }

#include "template.h"
