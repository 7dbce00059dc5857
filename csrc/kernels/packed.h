/* The loops of the dual method. Part of template.h.
 *
 * Ranking keeps most of the model in cache, so they are bound by instructions. Even so, AVX-512's
 * gathers and scatters take twice as long on Skylake. */
#pragma once

#include <string.h>

#include "batch.h"

/* Taking a row's reach for this share of itself over-relaxes its step, which saves epochs. */
static const double BOLDNESS = 0.75;

/* A smaller factor would be lost in a float, after a slow product. */
static const double NEGLIGIBLE_FACTOR = 1e-20;

/* Which loop to build. Always a constant after inlining. */
typedef struct {
    bool wide, valued, split;
} packing;

INLINE float_pair *column_at(const packed_model *model, int64_t at, packing form)
{
    const uint32_t rank =
        form.wide ? ((const uint32_t *)model->ranks)[at] : ((const uint16_t *)model->ranks)[at];
    return (form.split && rank >= model->hot ? model->shared : model->own) + rank;
}

INLINE float_pair terms_at(const packed_model *model, int64_t at, packing form)
{
    const float_pair *column = column_at(model, at, form);
    const float_pair both = form.split ? racy_read_floats(column) : *column;
    if (!form.valued)
        return both;
    const float value = from_top_half(model->values[at]);
    return both * (float_pair){value, value * value};
}

/* The sums of a w and a^2 s. */
INLINE float_pair measure_row(const packed_model *model, range row, packing form)
{
    float_pair sums[2] = {{0}};
    int64_t at = row.begin;
    for (; at + 2 <= row.end; at += 2) {
        sums[0] += terms_at(model, at, form);
        sums[1] += terms_at(model, at + 1, form);
    }
    return at < row.end ? sums[0] + sums[1] + terms_at(model, at, form) : sums[0] + sums[1];
}

INLINE void add_row(const packed_model *model, range row, float factor, packing form)
{
#pragma GCC unroll 2
    for (int64_t at = row.begin; at < row.end; at++) {
        float *column = (float *)column_at(model, at, form);
        const float change =
            column[1] * (form.valued ? factor * from_top_half(model->values[at]) : factor);
        if (form.split)
            racy_add_float(column, change);
        else
            *column += change;
    }
}

INLINE void measure_rows(const packed_model model, const int64_t *offsets, dual_batch *batch,
                         packing form)
{
    for (uint32_t due = batch->due; due; due &= due - 1) {
        const int i = __builtin_ctz(due);
        const float_pair sums =
            model.own[0] + measure_row(&model, (range){offsets[i], offsets[i + 1]}, form);
        batch->margins[i] = model.first_intercept + (double)sums[0];
        batch->reaches[i] = (double)sums[1];
    }
}

/* A model with wide ranks is past the cache. Spread over a batch, the misses overlap its work. */
INLINE void prefetch_ranks(const packed_model *model, int64_t begin, int64_t end, packing form)
{
#pragma GCC unroll 4
    for (int64_t at = begin; at < end; at++)
        __builtin_prefetch(column_at(model, at, form), 0, 2);
}

INLINE void add_packed_rows(const packed_model model, const int64_t *offsets, int64_t count,
                            const dual_batch *batch, packing form)
{
    const int64_t upcoming = model.upcoming.end - model.upcoming.begin;
    double sum = 0;
    for (int64_t i = 0; i < count; i++) {
        if (form.wide && !form.split) /* or it would take lines from their writers too soon */
            prefetch_ranks(&model, model.upcoming.begin + upcoming * i / DUAL_BLOCK,
                           model.upcoming.begin + upcoming * (i + 1) / DUAL_BLOCK, form);
        if (fabs(batch->factors[i]) < NEGLIGIBLE_FACTOR)
            continue;
        add_row(&model, (range){offsets[i], offsets[i + 1]}, (float)batch->factors[i], form);
        sum += batch->factors[i];
    }
    model.own[0][0] += (float)sum * model.own[0][1];
}

#define FOR_SPLIT(model, wide, valued, function, ...)                                 \
    ((model)->shared ? function(*(model), __VA_ARGS__, (packing){wide, valued, true}) \
                     : function(*(model), __VA_ARGS__, (packing){wide, valued, false}))
#define FOR_VALUED(model, wide, ...)                             \
    ((model)->values ? FOR_SPLIT(model, wide, true, __VA_ARGS__) \
                     : FOR_SPLIT(model, wide, false, __VA_ARGS__))
#define FOR_PACKING(model, ...) \
    ((model)->wide ? FOR_VALUED(model, true, __VA_ARGS__) : FOR_VALUED(model, false, __VA_ARGS__))

static void measure_packed(const packed_model *model, const int64_t *offsets, dual_batch *batch)
{
    FOR_PACKING(model, measure_rows, offsets, batch);
}

static void add_packed(const packed_model *model, const int64_t *offsets, int64_t count,
                       const dual_batch *batch)
{
    FOR_PACKING(model, add_packed_rows, offsets, count, batch);
}

static void solve_slopes(loss loss, int64_t count, const double *targets, double *slopes,
                         dual_batch *batch)
{
    alignas(CACHE_LINE) double solved[DUAL_BLOCK];
    for (int64_t i = 0; i < count; i += LANES) {
        const int lanes = (int)min_i64(count - i, LANES);
        const vec y = vec_head_f64(targets + i, lanes), old = vec_head_f64(slopes + i, lanes);
        const vec weight = vec_load(batch->weights + i), visited = vec_load(batch->visited + i);
        const vec reach = weight * BOLDNESS * vec_load(batch->reaches + i);
        const dual_step step =
            loss_step(loss, (dual_row){vec_load(batch->margins + i), y, old, reach});
        const vec slope = step.slope * visited + old * (1.0 - visited), counted = weight * visited;
        vec_store(solved + i, slope);
        vec_store(batch->factors + i, weight * (old - slope));
        vec_store(batch->curvatures + i,
                  vec_fma(counted, step.curvature, vec_load(batch->curvatures + i)));
        vec_store(batch->slope_gap + i,
                  vec_fma(counted, step.height, vec_load(batch->slope_gap + i)));
    }
    if (count == DUAL_BLOCK)
        memcpy(slopes, solved, sizeof solved);
    else
        memcpy(slopes, solved, (size_t)count * sizeof *slopes);
}
