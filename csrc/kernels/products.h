/* Products of two matrices. Part of template.h. */
#pragma once

#include "batch.h"

/* A block of sums that fits in the registers beside one row of its inputs. */
enum { PRODUCT_VECTORS = LANES == 8 || LANES == 2 ? 4 : 2 };

/* NOLINTBEGIN(bugprone-macro-parentheses): r and v are the names of new variables. */
#define EACH_PRODUCT(r, v)                                             \
    _Pragma("GCC unroll 4") for (int64_t r = 0; r < PRODUCT_ROWS; r++) \
        _Pragma("GCC unroll 4") for (int64_t v = 0; v < PRODUCT_VECTORS; v++)
/* NOLINTEND(bugprone-macro-parentheses) */

INLINE void add_product_block(const product *of, int64_t row, int64_t column)
{
    const double *left = of->left + row, *right = of->right + column;
    double *out = of->out + row * of->out_stride + column;
    vec block[PRODUCT_ROWS][PRODUCT_VECTORS];
    EACH_PRODUCT (r, v) {
        __builtin_prefetch(out + r * of->out_stride + v * LANES, 1);
        block[r][v] = vec_splat(0);
    }
    for (int64_t i = 0; i < of->depth; i++, left += of->left_stride, right += of->right_stride)
        EACH_PRODUCT (r, v)
            block[r][v] = vec_fma(vec_splat(left[r]), vec_load(right + v * LANES), block[r][v]);
    EACH_PRODUCT (r, v) {
        double *sum = out + r * of->out_stride + v * LANES;
        vec_store(sum, vec_load(sum) + block[r][v]);
    }
}

static void add_products(const product *given)
{
    const product of = *given;
    for (int64_t column = 0; column < of.columns; column += PRODUCT_VECTORS * LANES) {
        const int64_t diagonal = column + PRODUCT_VECTORS * LANES;
        for (int64_t row = 0; row < (of.upper ? min_i64(of.rows, diagonal) : of.rows);
             row += PRODUCT_ROWS)
            add_product_block(&of, row, column);
    }
}

INLINE vec staged(vec value, const staging *to, int64_t column)
{
    if (!to->centre)
        return value;
    return (value - vec_load(to->centre + column)) * vec_load(to->scale + column);
}

INLINE void stage_values(const char *values, const staging *to, variant form)
{
    int64_t j = 0;
    for (; j + LANES <= to->count; j += LANES) {
        const vec value = form.single ? vec_load_f32((const float *)values + j)
                                      : vec_load_f64((const double *)values + j);
        vec_store(to->out + j, staged(value, to, j));
    }
    if (j < to->count) {
        const int lanes = (int)(to->count - j);
        const vec value = form.single ? vec_head_f32((const float *)values + j, lanes)
                                      : vec_head_f64((const double *)values + j, lanes);
        vec_store(to->out + j, staged(value, to, j));
    }
}

static void stage_row(const void *values, bool single, const staging *given)
{
    const staging to = *given;
    if (single)
        stage_values(values, &to, (variant){.single = true});
    else
        stage_values(values, &to, (variant){.single = false});
}

static void scale_row(const double *row, double factor, int64_t count, double *out)
{
    for (int64_t j = 0; j < count; j += LANES)
        vec_store(out + j, vec_load(row + j) * factor);
}

static double dot(const double *a, const double *b, int64_t count)
{
    vec sums[4] = {vec_splat(0), vec_splat(0), vec_splat(0), vec_splat(0)};
    int64_t j = 0;
    for (; j + 4 * (int64_t)LANES <= count; j += 4 * (int64_t)LANES)
        for (int64_t k = 0; k < 4; k++)
            sums[k] =
                vec_fma(vec_load_f64(a + j + k * LANES), vec_load_f64(b + j + k * LANES), sums[k]);
    for (; j < count; j += LANES) {
        const int lanes = (int)min_i64(count - j, LANES);
        sums[0] = vec_fma(vec_head_f64(a + j, lanes), vec_head_f64(b + j, lanes), sums[0]);
    }
    return vec_sum((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

static void rotate(double cosine, double sine, int64_t count, double *restrict a,
                   double *restrict b)
{
    for (int64_t j = 0; j < count; j++) {
        const double first = a[j];
        a[j] = cosine * first + sine * b[j];
        b[j] = cosine * b[j] - sine * first;
    }
}

static void add_multiple(const double *restrict row, double factor, int64_t count,
                         double *restrict out)
{
    for (int64_t j = 0; j < count; j++)
        out[j] += factor * row[j];
}
