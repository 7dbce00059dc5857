/* The loops of the dual method for three or more classes. Part of template.h.
 *
 * A rank's coefficients lie side by side, so each stored value is used for a few whole vectors. */
#pragma once

#include "floats.h"
#include "packed.h"

enum { SPARSE_SPAN = 4, DENSE_SPAN = 3, DENSE_ROWS = 4 }; /* vectors and rows kept in registers */
enum { MOST_NEWTON_STEPS = 3 };

/* A row whose probabilities are this near its model's has nothing to add to a float. */
static const float NEGLIGIBLE_CHANGE = 1e-7F;

/* Newton's steps on a row end once their error is about this share of its whole change. */
static const float ROW_ACCURACY = 0.1F;

/* NOLINTBEGIN(bugprone-macro-parentheses): these name new variables. */
#define EACH_OF(v, count) _Pragma("GCC unroll 4") for (int64_t v = 0; v < (count); v++)
#define EACH_LANE_GROUP(k, batch) for (int64_t k = 0; k < (batch)->width; k += FLOAT_LANES)
/* NOLINTEND(bugprone-macro-parentheses) */

INLINE float *rank_at(const packed_model *model, int64_t width, int64_t at)
{
    const uint32_t rank =
        model->wide ? ((const uint32_t *)model->ranks)[at] : ((const uint16_t *)model->ranks)[at];
    return (float *)(model->shared && rank >= model->hot ? model->shared : model->own) +
           rank * width;
}

INLINE float packed_value(const packed_model *model, int64_t at)
{
    return model->values ? from_top_half(model->values[at]) : 1;
}

/* Returns the row's sum of a^2 s, where s is the last lane of this span. */
INLINE float measure_span(const packed_model model, range row, int64_t width, int64_t first,
                          float *z, int64_t vectors)
{
    floats sums[SPARSE_SPAN];
    EACH_OF(v, vectors)
    sums[v] = floats_load((const float *)model.own + first + v * FLOAT_LANES);
    floats reach = sums[vectors - 1];
    for (int64_t at = row.begin; at < row.end; at++) {
        const float *column = rank_at(&model, width, at) + first;
        const floats value = floats_splat(packed_value(&model, at));
        EACH_OF(v, vectors)
        {
            const floats w = racy_load_floats(column + v * FLOAT_LANES);
            sums[v] = floats_fma(value, w, sums[v]);
            if (v == vectors - 1)
                reach = floats_fma(value * value, w, reach);
        }
    }
    EACH_OF(v, vectors)
    floats_store(z + first + v * FLOAT_LANES, sums[v]);
    return reach[FLOAT_LANES - 1];
}

INLINE float add_span(const packed_model model, range row, int64_t width, int64_t first,
                      const float *factors, int64_t vectors)
{
    floats own[SPARSE_SPAN];
    EACH_OF(v, vectors)
    own[v] = floats_load(factors + first + v * FLOAT_LANES);
    for (int64_t at = row.begin; at < row.end; at++) {
        float *column = rank_at(&model, width, at);
        const floats step =
            floats_splat(packed_value(&model, at) * racy_read_float(column + width - 1));
        EACH_OF(v, vectors)
        {
            float *w = column + first + v * FLOAT_LANES;
            racy_store_floats(w, floats_fma(step, own[v], racy_load_floats(w)));
        }
    }
    return 0;
}

#define FOR_SPAN(left, function, ...)                       \
    ((left) >= 4 * FLOAT_LANES   ? function(__VA_ARGS__, 4) \
     : (left) == 3 * FLOAT_LANES ? function(__VA_ARGS__, 3) \
     : (left) == 2 * FLOAT_LANES ? function(__VA_ARGS__, 2) \
                                 : function(__VA_ARGS__, 1))

/* A tile of left right, where left's item (r, k) is at r * down + k * across. */
typedef struct {
    const float *left, *right;
    int64_t down, across, depth, width;
    float *out;
    bool stepped; /* each row of the tile is multiplied by its step, and added to `out` */
} float_product;

INLINE void multiply_tile(const float_product *of, int64_t first, int64_t vectors)
{
    floats sums[DENSE_ROWS][DENSE_SPAN] = {{{0}}};
    for (int64_t k = 0; k < of->depth; k++) {
        floats right[DENSE_SPAN];
        EACH_OF(v, vectors)
        right[v] = floats_load(of->right + k * of->width + first + v * FLOAT_LANES);
        EACH_OF(r, DENSE_ROWS)
        {
            const floats left = floats_splat(of->left[r * of->down + k * of->across]);
            EACH_OF(v, vectors)
            sums[r][v] = floats_fma(left, right[v], sums[r][v]);
        }
    }
    EACH_OF(r, DENSE_ROWS)
    {
        float *out = of->out + r * of->width;
        const floats step = floats_splat(out[of->width - 1]);
        EACH_OF(v, vectors)
        {
            float *at = out + first + v * FLOAT_LANES;
            floats_store(at,
                         of->stepped ? floats_fma(step, sums[r][v], floats_load(at)) : sums[r][v]);
        }
    }
}

static void multiply_floats(float_product of, int64_t rows)
{
    for (int64_t row = 0; row < rows; row += DENSE_ROWS) {
        int64_t first = 0;
        for (; first + DENSE_SPAN * FLOAT_LANES <= of.width; first += DENSE_SPAN * FLOAT_LANES)
            multiply_tile(&of, first, DENSE_SPAN);
        if (of.width - first == 2 * FLOAT_LANES)
            multiply_tile(&of, first, 2);
        else if (first < of.width)
            multiply_tile(&of, first, 1);
        of.left += DENSE_ROWS * of.down;
        of.out += DENSE_ROWS * of.width;
    }
}

static void measure_dense(const packed_model *model, const int64_t *offsets, class_batch *batch)
{
    const float *table = (const float *)model->own;
    const int64_t ranks = batch->dense_ranks;
    float *restrict steps = batch->staged + DUAL_BLOCK * ranks;
    for (int64_t rank = 0; rank < ranks; rank++)
        steps[rank] = table[(rank + 1) * batch->width - 1];
    for (int64_t i = 0; i < batch->count; i++) {
        float *restrict row = batch->staged + i * ranks;
        const int64_t length = offsets[i + 1] - offsets[i];
        row[0] = 1;
        for (int64_t j = 0; j < length; j++)
            row[1 + j] = from_top_half(model->values[offsets[i] + j]);
        floats reach = {0};
        for (int64_t j = 0; j < ranks; j += FLOAT_LANES)
            reach = floats_fma(floats_load(row + j) * floats_load(row + j), floats_load(steps + j),
                               reach);
        batch->reaches[i] = floats_sum(reach);
    }
    multiply_floats(
        (float_product){batch->staged, table, ranks, 1, ranks, batch->width, batch->margins, false},
        batch->count);
}

static void measure_classes(const packed_model *model, const int64_t *offsets, class_batch *batch)
{
    if (batch->dense_ranks) {
        measure_dense(model, offsets, batch);
        return;
    }
    const int64_t width = batch->width;
    for (int64_t i = 0; i < batch->count; i++)
        for (int64_t first = 0; first < width; first += SPARSE_SPAN * FLOAT_LANES)
            batch->reaches[i] =
                FOR_SPAN(width - first, measure_span, *model, ((range){offsets[i], offsets[i + 1]}),
                         width, first, batch->margins + i * width);
}

static void add_classes(const packed_model *model, const int64_t *offsets, const class_batch *batch)
{
    const int64_t width = batch->width;
    float *intercepts = (float *)model->own;
    if (batch->dense_ranks) {
        multiply_floats((float_product){batch->staged, batch->margins, 1, batch->dense_ranks,
                                        batch->count, width, intercepts, true},
                        batch->dense_ranks);
        return;
    }
    for (int64_t i = 0; i < batch->count; i++) {
        const float *factors = batch->margins + i * width;
        if (!batch->moved[i])
            continue;
        for (int64_t first = 0; first < width; first += SPARSE_SPAN * FLOAT_LANES)
            FOR_SPAN(width - first, add_span, *model, ((range){offsets[i], offsets[i + 1]}), width,
                     first, factors);
        const floats step = floats_splat(intercepts[width - 1]);
        EACH_LANE_GROUP(k, batch)
        floats_store(intercepts + k,
                     floats_fma(step, floats_load(factors + k), floats_load(intercepts + k)));
    }
}

/* Turns margins into the logarithms of their probabilities, which go to `odds`. */
INLINE void normalise(const class_batch *batch, float *z, float *odds)
{
    floats largest = floats_splat(-1e30F), total = {0};
    EACH_LANE_GROUP(k, batch)
    {
        const floats margins = floats_load(z + k) + floats_load(batch->first_intercepts + k);
        floats_store(
            z + k, floats_choose(floats_load(batch->live + k) > 0, margins, floats_splat(-1e30F)));
        largest = floats_max(largest, floats_load(z + k));
    }
    const float top = floats_largest(largest);
    EACH_LANE_GROUP(k, batch)
    {
        const floats each = floats_exp(floats_load(z + k) - top);
        floats_store(odds + k, each);
        total += each;
    }
    const float sum = floats_sum(total), shift = top + floats_log(floats_splat(sum))[0];
    EACH_LANE_GROUP(k, batch)
    {
        floats_store(odds + k, floats_load(odds + k) * (1 / sum));
        floats_store(z + k, floats_max(floats_load(z + k) - shift, floats_splat(-30)));
    }
}

/* On log p + reach (p - old) = logs + a constant, for the constant that makes p add up to 1. The
 * Jacobian is a diagonal plus a rank-one term. False if the step leaves too much error. */
INLINE bool newton_step(const class_batch *batch, const float *logs, const float *old, float reach,
                        float *p)
{
    float *residuals = batch->scratch + batch->width, *shares = residuals + batch->width;
    floats weighted = {0}, total = {0}, mass = {0}, error = {0}, moved = {0};
    EACH_LANE_GROUP(k, batch)
    {
        const floats now = floats_load(p + k), share = 1 / (1 + reach * now);
        const floats residual =
            floats_load(logs + k) - floats_log(now) - reach * (now - floats_load(old + k));
        floats_store(residuals + k, residual);
        floats_store(shares + k, share);
        weighted += now * share * residual;
        total += now * share;
        mass += now;
    }
    const float constant = (floats_sum(weighted) + floats_sum(mass) - 1) / floats_sum(total);
    mass = (floats){0};
    EACH_LANE_GROUP(k, batch)
    {
        const floats now = floats_load(p + k), residual = floats_load(residuals + k) - constant;
        const floats step = residual * floats_load(shares + k);
        /* The linear term alone would allow no more. */
        const floats most = now + floats_max(residual, floats_splat(0)) * (1 / reach);
        const floats next =
            floats_max(floats_min(now * floats_exp(step), most), floats_splat(1e-14F));
        floats_store(p + k, next);
        mass += next;
        error += floats_abs((next - now) * step);
        moved += floats_abs(next - floats_load(old + k));
    }
    const float scale = 1 / floats_sum(mass);
    EACH_LANE_GROUP(k, batch)
    floats_store(p + k, floats_load(p + k) * scale);
    return floats_sum(error) <= ROW_ACCURACY * floats_sum(moved);
}

/* Moves each of p from the model's probability to where it would settle if it were alone. Returns
 * how far apart those and the old ones were. */
INLINE float first_guess(class_batch *batch, const float *old, float reach, double weight, float *p)
{
    floats distance = {0}, slope_gap = {0}, squares = {0};
    EACH_LANE_GROUP(k, batch)
    {
        const floats model = floats_load(p + k), before = floats_load(old + k);
        const floats apart = model - before, both = model + before;
        const floats damping = 1 + reach * 0.5F * both, ratio = apart / (damping * both);
        floats_store(p + k, floats_max(before + ratio * both, floats_splat(1e-14F)));
        distance += floats_abs(apart);
        slope_gap += apart * ratio * damping;
        squares += model * (1 - model);
    }
    batch->slope_gap += weight * (double)floats_sum(slope_gap);
    batch->curvature += weight * (double)floats_sum(squares);
    return floats_sum(distance);
}

static void solve_classes(const double *targets, float *probabilities, class_batch *batch)
{
    float *p = batch->scratch;
    for (int64_t i = 0; i < batch->count; i++) {
        float *z = batch->margins + i * batch->width, *old = probabilities + i * batch->width;
        const int64_t own = (int64_t)targets[i];
        const float weight = (float)batch->weights[i];
        const float reach = fmaxf(weight * batch->reaches[i], 1e-6F);
        normalise(batch, z, p);
        batch->loss -= batch->weights[i] * (double)z[own];
        const float distance = first_guess(batch, old, reach, batch->weights[i], p);
        batch->moved[i] = distance > NEGLIGIBLE_CHANGE && weight > 1e-15F;
        for (int step = 0; batch->moved[i] && step < MOST_NEWTON_STEPS; step++)
            if (newton_step(batch, z, old, reach, p))
                break;
        /* The own class's probability is near 1, so its change is taken from the others'. */
        const float kept = p[own];
        floats total = {0};
        p[own] = old[own];
        EACH_LANE_GROUP(k, batch)
        {
            const float_lanes moves = floats_load(batch->live + k) * (float)batch->moved[i] > 0;
            const floats next = floats_choose(moves, floats_load(p + k), floats_load(old + k));
            const floats factors = weight * (floats_load(old + k) - next);
            floats_store(z + k, factors);
            floats_store(old + k, next);
            total += factors;
        }
        z[own] = -floats_sum(total);
        old[own] = batch->moved[i] ? kept : old[own];
    }
}
