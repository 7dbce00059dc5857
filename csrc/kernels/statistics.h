/* The loops that measure columns and rows for fit. Part of template.h. */
#pragma once

#include "dense.h"
#include "sparse.h"

INLINE void moments_tile(const slab *slab, dense_shape shape, const double *weights,
                         const double *shift, double *sums, int64_t column, int64_t width,
                         variant form)
{
    double *squares = sums + round_up(shape.columns, MODEL_PADDING);
    vec first[TILE_VECTORS], second[TILE_VECTORS];
    EACH_VECTOR (v)
        first[v] = second[v] = vec_splat(0);
    for (int64_t i = 0; i < slab->count; i++) {
        prefetch_part(slab->later[i], shape, 0, 2 * column, form);
        prefetch_part(slab->later[i], shape, 0, 2 * column + TILE, form);
        EACH_VECTOR (v) {
            vec value = load_row(slab->row[i], column, v, width, form) -
                        vec_load(shift + column + v * LANES);
            vec weighted = value * weights[i];
            first[v] += weighted;
            second[v] = vec_fma(weighted, value, second[v]);
        }
    }
    EACH_VECTOR (v) {
        int64_t at = column + v * LANES;
        vec_store(sums + at, vec_load(sums + at) + first[v]);
        vec_store(squares + at, vec_load(squares + at) + second[v]);
    }
}

INLINE void dense_moments(row_list list, const double *weights, const double *shift, double *sums,
                          variant form)
{
    const dense_shape shape = shape_of(list.data, list.count, form);
    slab slab;
    for (int64_t first = 0; first < list.count; first += slab.count) {
        slab_fill(&slab, list, first, list.count, shape);
        for (int64_t column = 0; column < shape.whole; column += TILE)
            moments_tile(&slab, shape, weights + first, shift, sums, column, TILE, form);
        if (shape.whole < shape.columns)
            moments_tile(&slab, shape, weights + first, shift, sums, shape.whole,
                         shape.columns - shape.whole, form);
    }
}

INLINE void length_tile(vec *sums, const char *row, const double *centre, const double *metric,
                        int64_t column, int64_t width, variant form)
{
    EACH_VECTOR (v) {
        int64_t at = column + v * LANES;
        vec value = load_row(row, column, v, width, form) - vec_load(centre + at);
        sums[v] = vec_fma(value * vec_load(metric + at), value, sums[v]);
    }
}

INLINE void dense_lengths(row_list list, const double *centre, const double *metric,
                          double *lengths, variant form)
{
    const dense_shape shape = shape_of(list.data, list.count, form);
    const char *values = list.data->values;
    for (int64_t i = 0; i < list.count; i++) {
        const char *row = values + list.rows[i] * shape.row_bytes;
        const char *later = values + list.rows[i + shape.lead] * shape.row_bytes;
        vec sums[TILE_VECTORS];
        EACH_VECTOR (v)
            sums[v] = vec_splat(0);
        for (int64_t column = 0; column < shape.whole; column += TILE) {
            prefetch_part(later, shape, 0, column, form);
            length_tile(sums, row, centre, metric, column, TILE, form);
        }
        if (shape.whole < shape.columns) {
            prefetch_part(later, shape, 0, shape.whole, form);
            length_tile(sums, row, centre, metric, shape.whole, shape.columns - shape.whole, form);
        }
        lengths[i] = sum_tile(sums);
    }
}

INLINE void sparse_lengths(row_list list, const double *centre, const double *metric,
                           double *lengths, variant form)
{
    const pyhog_data data = *list.data;
    for (int64_t i = 0; i < list.count; i++) {
        range entries = csr_row(&data, list.rows[i], form.wide);
        double sum = 0;
        for (int64_t at = entries.begin; at < entries.end; at++) {
            int64_t column = index_at(data.indices, at, form.wide);
            double value = value_at(data.values, at, form.single);
            sum += metric[column] * value * (value - 2 * centre[column]);
        }
        lengths[i] = sum;
    }
}
