/* Builds the table KERNEL from the primitives of the file that includes this one. Each entry
 * branches once on the data's types, into a loop that is compiled for them. */
#pragma once

#include "classes.h"
#include "dense.h"
#include "packed.h"
#include "packed_classes.h"
#include "products.h"
#include "sparse.h"
#include "statistics.h"

/* function(..., variant), with the variant's flags as constants. */
#define FOR_VALUES(data, wide, shared, function, ...)                       \
    (is_single(data) ? function(__VA_ARGS__, (variant){true, wide, shared}) \
                     : function(__VA_ARGS__, (variant){false, wide, shared}))
#define FOR_DENSE(data, shared, ...) FOR_VALUES(data, false, shared, __VA_ARGS__)
#define FOR_SPARSE(data, shared, ...)                            \
    (is_wide(data) ? FOR_VALUES(data, true, shared, __VA_ARGS__) \
                   : FOR_VALUES(data, false, shared, __VA_ARGS__))

static void order(const row_order *order, int64_t first, int64_t count, int64_t *rows)
{
    order_fill(order, first, count, rows);
}

static double descend(const descent *given)
{
    /* Vector stores may alias anything whose address is known, so work from a copy. */
    const descent work = *given;
    const pyhog_data *data = work.list.data;
    if (is_sparse(data))
        return work.counter ? FOR_SPARSE(data, true, sparse_descend, &work)
                            : FOR_SPARSE(data, false, sparse_descend, &work);
    return work.counter ? FOR_DENSE(data, true, dense_descend, &work)
                        : FOR_DENSE(data, false, dense_descend, &work);
}

static void margins(row_list list, const double *x, int64_t stride, double *z)
{
    if (is_sparse(list.data))
        FOR_SPARSE(list.data, false, sparse_margins, list, x, stride, z);
    else
        FOR_DENSE(list.data, false, dense_margins, list, x, z);
}

static double slopes(loss loss, int64_t count, double *z, double *targets)
{
    vec seen = vec_splat(0);
    margins_to_slopes(loss, count, z, targets, 1, &seen);
    return vec_sum(seen);
}

__attribute__((noinline)) static void add_rows(row_list list, const double *factors, double weight,
                                               double *x)
{
    if (is_sparse(list.data))
        FOR_SPARSE(list.data, false, sparse_add_rows, list, factors, weight, x);
    else
        FOR_DENSE(list.data, false, dense_add_rows, list, factors, x);
}

static double sum_squares(const void *values, int64_t count, bool single)
{
    return single ? dense_sum_squares(values, count, (variant){.single = true})
                  : dense_sum_squares(values, count, (variant){.single = false});
}

INLINE void merge_strided(double *restrict shared, double *restrict own, int64_t stride,
                          double *restrict base, int64_t count)
{
    for (int64_t j = 0; j < count; j++)
        own[j * stride] = base[j] = shared[j] += own[j * stride] - base[j];
}

static void merge(double *shared, double *own, int64_t stride, double *base, int64_t count)
{
    if (stride == 1)
        merge_strided(shared, own, 1, base, count);
    else
        merge_strided(shared, own, 2, base, count);
}

static void derive(loss loss, derivative order, int64_t count, double *z, const double *targets)
{
    for (int64_t i = 0; i < count; i += LANES) {
        const int lanes = (int)min_i64(count - i, LANES);
        const vec margin = vec_head_f64(z + i, lanes), y = vec_head_f64(targets + i, lanes);
        vec_store(z + i, order == VALUES   ? loss_derivatives(loss, margin, y).value
                         : order == SLOPES ? loss_derivatives(loss, margin, y).slope
                                           : loss_derivatives(loss, margin, y).curvature);
    }
}

static void sum_losses(loss loss, int64_t count, double *z, loss_terms *terms)
{
    vec values = vec_splat(0), curvatures = values, slopes = values;
    for (int64_t i = 0; i < count; i += LANES) {
        const int lanes = (int)min_i64(count - i, LANES);
        const vec weight = vec_head_f64(terms->weights + i, lanes);
        const derivatives at = loss_derivatives(loss, vec_head_f64(z + i, lanes),
                                                vec_head_f64(terms->targets + i, lanes));
        values = vec_fma(weight, at.value, values);
        curvatures = vec_fma(weight, at.curvature, curvatures);
        slopes += weight * at.slope;
        vec_store(terms->slopes + i, at.slope);
        vec_store(z + i, weight * at.slope);
    }
    terms->loss = vec_sum(values);
    terms->curvature = vec_sum(curvatures);
    terms->slope = vec_sum(slopes);
}

static void add_gradient(row_list list, const double *factors, double *x)
{
    if (is_sparse(list.data))
        FOR_SPARSE(list.data, false, sparse_add_plain, list, factors, false, x);
    else
        add_rows(list, factors, 0, x);
}

static void add_moments(row_list list, const double *weights, const double *shift, double *sums)
{
    FOR_DENSE(list.data, false, dense_moments, list, weights, shift, sums);
}

static void lengths(row_list list, const double *centre, const double *metric, double *found)
{
    if (is_sparse(list.data))
        FOR_SPARSE(list.data, false, sparse_lengths, list, centre, metric, found);
    else
        FOR_DENSE(list.data, false, dense_lengths, list, centre, metric, found);
}

static void drifted_margins(row_list list, const double *pairs, double time, double *z)
{
    FOR_SPARSE(list.data, false, sparse_drifted_margins, list, pairs, time, z);
}

static void add_stepped_rows(row_list list, const double *factors, double *pairs)
{
    FOR_SPARSE(list.data, false, sparse_add_plain, list, factors, true, pairs);
}

const kernel KERNEL = {
    .name = KERNEL_NAME,
    .order = order,
    .descend = descend,
    .margins = margins,
    .slopes = slopes,
    .add_rows = add_rows,
    .sum_squares = sum_squares,
    .merge = merge,
    .derive = derive,
    .sum_losses = sum_losses,
    .add_gradient = add_gradient,
    .add_moments = add_moments,
    .lengths = lengths,
    .add_products = add_products,
    .stage_row = stage_row,
    .scale_row = scale_row,
    .add_multiple = add_multiple,
    .dot = dot,
    .rotate = rotate,
    .dot_rows = dot_rows,
    .class_margins = class_margins,
    .add_class_rows = add_class_rows,
    .exponentiate = exponentiate,
    .drifted_margins = drifted_margins,
    .add_stepped_rows = add_stepped_rows,
    .measure_packed = measure_packed,
    .add_packed = add_packed,
    .solve_slopes = solve_slopes,
    .measure_classes = measure_classes,
    .solve_classes = solve_classes,
    .add_classes = add_classes,
};
