/* The loops over dense rows. Part of template.h.
 *
 * A batch goes through in slabs small enough to stay in cache: first each row's dot product, then
 * one sweep over the columns that sums the rows' contributions in registers. Memory must be kept
 * busy throughout, so each of the two loops prefetches half of a later row. */
#pragma once

#include "batch.h"

enum {
    TILE = TILE_VECTORS * LANES, /* columns handled at once */
    PREFETCH_BYTES = 8 << 10,
};
_Static_assert(MODEL_PADDING % TILE == 0 && SLAB % LANES == 0, "tiles must not overrun buffers");

/* NOLINTNEXTLINE(bugprone-macro-parentheses): v is the name of a new variable. */
#define EACH_VECTOR(v) _Pragma("GCC unroll 8") for (int64_t v = 0; v < TILE_VECTORS; v++)

typedef struct {
    int64_t columns;
    int64_t whole; /* columns in whole tiles */
    int64_t row_bytes, half_bytes, part_bytes;
    int64_t slab_rows;
    int64_t lead; /* rows between a prefetch and its use */
} dense_shape;

typedef struct {
    int64_t count;
    const char *row[SLAB];
    const char *later[SLAB]; /* the row to prefetch meanwhile */
} slab;

INLINE dense_shape shape_of(const pyhog_data *data, int64_t batch_size, variant form)
{
    dense_shape shape = {.columns = data->columns, .whole = data->columns / TILE * TILE};
    shape.row_bytes = shape.columns * value_bytes(form.single);
    /* All that a row's last, masked load will span, however it is aligned. */
    const int64_t span = round_up(shape.columns, LANES) * value_bytes(form.single);
    const int64_t tiles = ceil_div(shape.columns, TILE);
    const int64_t burst = round_up(TILE * value_bytes(form.single) / 2, CACHE_LINE) - CACHE_LINE;
    shape.part_bytes =
        min_i64(quick_quotient(max_i64(span - 1 - burst, 0), 2 * tiles - 1), burst + CACHE_LINE);
    shape.half_bytes = tiles * shape.part_bytes;
    shape.slab_rows = slab_rows(shape.row_bytes, batch_size);
    shape.lead = shape.slab_rows +
                 min_i64(quick_quotient(PREFETCH_BYTES, shape.row_bytes), LOOKAHEAD - SLAB);
    return shape;
}

INLINE void slab_fill(slab *slab, row_list list, int64_t first, int64_t end, dense_shape shape)
{
    const char *values = list.data->values;
    slab->count = min_i64(end - first, shape.slab_rows);
    for (int64_t i = 0; i < slab->count; i++) {
        slab->row[i] = values + list.rows[first + i] * shape.row_bytes;
        slab->later[i] = values + list.rows[first + i + shape.lead] * shape.row_bytes;
    }
}

/* Vector v of the tile at `column`, which has only `width` columns if it is the row's last. */
INLINE vec load_row(const void *row, int64_t column, int64_t v, int64_t width, variant form)
{
    int64_t at = column + v * LANES;
    if (__builtin_constant_p(width) && width == TILE)
        return form.single ? vec_load_f32((const float *)row + at)
                           : vec_load_f64((const double *)row + at);
    int lanes = (int)(width - v * LANES);
    /* Even with no lanes, a masked load waits for its cache line, which would be another row's. */
    at = lanes > 0 ? at : column;
    return form.single ? vec_head_f32((const float *)row + at, lanes)
                       : vec_head_f64((const double *)row + at, lanes);
}

INLINE vec load_model(const double *x, variant form)
{
    return form.shared ? racy_load(x) : vec_load(x);
}

INLINE void store_model(double *x, vec value, variant form)
{
    if (form.shared)
        racy_store(x, value);
    else
        vec_store(x, value);
}

/* Each loop prefetches its half of a later row in equal parts, one with each tile. */
INLINE void prefetch_part(const char *row, dense_shape shape, int64_t half, int64_t column,
                          variant form)
{
    const int64_t at = half * shape.half_bytes + column / TILE * shape.part_bytes;
#pragma GCC unroll 2
    for (int64_t offset = 0; offset < TILE * value_bytes(form.single) / 2; offset += CACHE_LINE)
        prefetch(row, at + offset);
}

INLINE double sum_tile(vec *sums)
{
#pragma GCC unroll 3
    for (int width = TILE_VECTORS / 2; width > 0; width /= 2)
#pragma GCC unroll 4
        for (int v = 0; v < width; v++)
            sums[v] += sums[v + width];
    return vec_sum(sums[0]);
}

INLINE void dot_tile(vec *sums, const char *row, const double *x, int64_t column, int64_t width,
                     variant form)
{
    EACH_VECTOR (v)
        sums[v] = vec_fma(load_row(row, column, v, width, form),
                          load_model(x + column + v * LANES, form), sums[v]);
}

INLINE void slab_margins(const slab *slab, dense_shape shape, const double *x, double *z,
                         variant form)
{
    for (int64_t i = 0; i < slab->count; i++) {
        vec sums[TILE_VECTORS];
        EACH_VECTOR (v)
            sums[v] = vec_splat(0);
        for (int64_t column = 0; column < shape.whole; column += TILE) {
            prefetch_part(slab->later[i], shape, 0, column, form);
            dot_tile(sums, slab->row[i], x, column, TILE, form);
        }
        if (shape.whole < shape.columns) {
            prefetch_part(slab->later[i], shape, 0, shape.whole, form);
            dot_tile(sums, slab->row[i], x, shape.whole, shape.columns - shape.whole, form);
        }
        z[i] = sum_tile(sums);
    }
}

/* Where a slab's weighted sum of rows goes. */
typedef struct {
    double *gradient; /* the sum over the batch's earlier slabs, or NULL if there are none */
    double *x;        /* NULL: the batch goes on, so add to the gradient */
    double decay;
    double *total; /* gains the new x, unless NULL */
} destination;

INLINE void add_tile(const slab *slab, dense_shape shape, const double *factors, destination to,
                     int64_t column, int64_t width, variant form)
{
    vec sums[TILE_VECTORS];
    EACH_VECTOR (v)
        sums[v] = to.gradient ? vec_load(to.gradient + column + v * LANES) : vec_splat(0);
    for (int64_t i = 0; i < slab->count; i++) {
        prefetch_part(slab->later[i], shape, 1, column, form);
        vec factor = vec_splat(factors[i]);
        EACH_VECTOR (v)
            sums[v] = vec_fma(factor, load_row(slab->row[i], column, v, width, form), sums[v]);
    }
    if (to.gradient)
        EACH_VECTOR (v)
            vec_store(to.gradient + column + v * LANES, to.x ? vec_splat(0) : sums[v]);
    if (!to.x)
        return;
    /* Step (iii) of the paper. */
    EACH_VECTOR (v) {
        int64_t at = column + v * LANES;
        sums[v] = vec_fma(vec_splat(to.decay), load_model(to.x + at, form), sums[v]);
        if (to.total)
            vec_store(to.total + at, vec_load(to.total + at) + sums[v]);
        store_model(to.x + at, sums[v], form);
    }
}

INLINE void slab_add(const slab *slab, dense_shape shape, const double *factors, destination to,
                     variant form)
{
    for (int64_t column = 0; column < shape.whole; column += TILE)
        add_tile(slab, shape, factors, to, column, TILE, form);
    if (shape.whole < shape.columns)
        add_tile(slab, shape, factors, to, shape.whole, shape.columns - shape.whole, form);
}

INLINE double dense_descend(const descent *work, variant form)
{
    const row_list list = work->list;
    const dense_shape shape = shape_of(list.data, work->batch_size, form);
    vec seen = vec_splat(0);
    slab slab;
    for (int64_t batch = 0, first = 0; first < list.count; batch++) {
        int64_t end = min_i64(first + work->batch_size, list.count);
        bool several_slabs = end - first > shape.slab_rows;
        step step = dense_step(work->cursor, next_update(work, batch, form.shared));
        for (; first < end; first += slab.count) {
            if (told_to_stop(work))
                return 0;
            slab_fill(&slab, list, first, end, shape);
            for (int64_t i = 0; i < slab.count; i++) {
                prefetch(list.data->targets + list.rows[first + i + shape.lead], 0);
                prefetch(slab.later[i], 0); /* side by side, their page walks overlap */
                work->targets[i] = list.data->targets[list.rows[first + i]];
            }
            slab_margins(&slab, shape, work->x, work->slopes, form);
            margins_to_slopes(work->loss, slab.count, work->slopes, work->targets, step.rate,
                              &seen);
            destination to = {.gradient = several_slabs ? work->gradient : NULL,
                              .x = first + slab.count == end ? work->x : NULL,
                              .decay = step.decay,
                              .total = step.weight != 0 ? work->total : NULL};
            slab_add(&slab, shape, work->slopes, to, form);
        }
    }
    return vec_sum(seen);
}

INLINE void dense_margins(row_list list, const double *x, double *z, variant form)
{
    const dense_shape shape = shape_of(list.data, list.count, form);
    slab slab;
    for (int64_t first = 0; first < list.count; first += slab.count) {
        slab_fill(&slab, list, first, list.count, shape);
        slab_margins(&slab, shape, x, z + first, form);
    }
}

INLINE void dense_add_rows(row_list list, const double *factors, double *x, variant form)
{
    const dense_shape shape = shape_of(list.data, list.count, form);
    slab slab;
    for (int64_t first = 0; first < list.count; first += slab.count) {
        slab_fill(&slab, list, first, list.count, shape);
        slab_add(&slab, shape, factors + first, (destination){.gradient = x}, form);
    }
}

INLINE double dense_sum_squares(const void *values, int64_t count, variant form)
{
    vec sums[TILE_VECTORS];
    EACH_VECTOR (v)
        sums[v] = vec_splat(0);
    int64_t column = 0;
    for (; column + TILE <= count; column += TILE)
        EACH_VECTOR (v) {
            vec value = load_row(values, column, v, TILE, form);
            sums[v] = vec_fma(value, value, sums[v]);
        }
    if (column < count)
        EACH_VECTOR (v) {
            vec value = load_row(values, column, v, count - column, form);
            sums[v] = vec_fma(value, value, sums[v]);
        }
    return sum_tile(sums);
}
