/* The loops for rows with a margin for each class. Part of template.h.
 *
 * Each value is used many times here, so the data's types are looked up as they go, and there is
 * one variant of each loop. */
#pragma once

#include "batch.h"

/* Of `right`, so that the sums fit in the registers. */
enum { DOTTED_ROWS = LANES == 8 || LANES == 2 ? 4 : 2 };

/* NOLINTBEGIN(bugprone-macro-parentheses): r and k are the names of new variables. */
#define EACH_DOT(r, k, count)                                          \
    _Pragma("GCC unroll 4") for (int64_t r = 0; r < PRODUCT_ROWS; r++) \
        _Pragma("GCC unroll 4") for (int64_t k = 0; k < (count); k++)
/* NOLINTEND(bugprone-macro-parentheses) */

/* Every block asks for its share of the upcoming rows, so that memory is never idle. */
INLINE void dot_block(const row_products *of, int64_t first, int64_t count)
{
    const double *right = of->right + first * of->stride;
    const int64_t blocks = ceil_div(of->right_rows, DOTTED_ROWS);
    const int64_t step = ceil_div(PRODUCT_ROWS / 2 * LANES * of->value_bytes, blocks);
    int64_t ahead = first / DOTTED_ROWS * ceil_div(of->length, LANES) * step;
    vec sums[PRODUCT_ROWS][DOTTED_ROWS];
    EACH_DOT (r, k, count)
        sums[r][k] = vec_splat(0);
    for (int64_t j = 0; j < of->length; j += LANES, ahead += step) {
        prefetch(of->upcoming[0], ahead);
        prefetch(of->upcoming[1], ahead);
        vec left[PRODUCT_ROWS];
        EACH_DOT (r, k, 1) /* volatile, or GCC loads it again for each product */
            left[r] = *(const volatile vec *)(of->left + r * of->stride + j);
        EACH_DOT (r, k, count)
            sums[r][k] = vec_fma(left[r], vec_load(right + k * of->stride + j), sums[r][k]);
    }
    EACH_DOT (r, k, count)
        of->out[r * of->out_stride + first + k] = vec_sum(sums[r][k]);
}

static void dot_rows(const row_products *given)
{
    const row_products of = *given;
    for (int64_t first = 0; first < of.right_rows; first += DOTTED_ROWS) {
        if (of.right_rows - first > DOTTED_ROWS / 2)
            dot_block(&of, first, DOTTED_ROWS);
        else
            dot_block(&of, first, DOTTED_ROWS / 2);
    }
}

enum { LINE_VECTORS = LINE_DOUBLES / LANES };

static void class_margins(row_list list, const double *table, int64_t stride, double *z)
{
    const pyhog_data data = *list.data;
    for (int64_t i = 0; i < list.count; i++) {
        const range entries = row_extent(&data, list.rows[i]);
        for (int64_t first = 0; first < stride; first += LINE_DOUBLES) {
            vec sums[LINE_VECTORS];
            for (int64_t v = 0; v < LINE_VECTORS; v++)
                sums[v] = vec_splat(0);
            for (int64_t at = entries.begin; at < entries.end; at++) {
                const double *line = table + index_at(data.indices, at, is_wide(&data)) * stride;
                const vec value = vec_splat(value_at(data.values, at, is_single(&data)));
                for (int64_t v = 0; v < LINE_VECTORS; v++)
                    sums[v] = vec_fma(value, vec_load(line + first + v * LANES), sums[v]);
            }
            for (int64_t v = 0; v < LINE_VECTORS; v++)
                vec_store(z + i * stride + first + v * LANES, sums[v]);
        }
    }
}

static void add_class_rows(row_list list, const double *z, int64_t stride, double *table)
{
    const pyhog_data data = *list.data;
    for (int64_t i = 0; i < list.count; i++) {
        const range entries = row_extent(&data, list.rows[i]);
        for (int64_t at = entries.begin; at < entries.end; at++) {
            double *line = table + index_at(data.indices, at, is_wide(&data)) * stride;
            const vec value = vec_splat(value_at(data.values, at, is_single(&data)));
            for (int64_t k = 0; k < stride; k += LANES)
                vec_store(line + k,
                          vec_fma(value, vec_load(z + i * stride + k), vec_load(line + k)));
        }
    }
}

static void exponentiate(int64_t count, double *z)
{
    for (int64_t i = 0; i < count; i += LANES)
        vec_store(z + i, bounded_exp(vec_clamp(vec_load(z + i), 300)));
}
