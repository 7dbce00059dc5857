/* The loops over CSR rows. Part of template.h.
 *
 * They avoid gather and scatter instructions: gathers are no faster than plain loads on many CPUs,
 * and a scatter would drop a repeated index. The time goes into memory latency, so a row's offsets,
 * then its indices and values, are prefetched some rows ahead. */
#pragma once

#include "batch.h"

enum {
    SPARSE_LEAD = 16,         /* rows between a prefetch and its use */
    PREFETCHED_ENTRIES = 512, /* past these, a row is long enough for the hardware to follow */
};
_Static_assert(2 * SPARSE_LEAD <= LOOKAHEAD, "prefetches must stay inside the list");

INLINE range entries_to_prefetch(const pyhog_data *data, int64_t row, variant form)
{
    range entries = csr_row(data, row, form.wide);
    return (range){entries.begin, min_i64(entries.end, entries.begin + PREFETCHED_ENTRIES)};
}

/* Memory must be kept busy in both loops, so the dot product fetches a later row's offsets and
 * indices, and the update fetches its values. */
INLINE void prefetch_structure(const pyhog_data *data, const int64_t *row, variant form)
{
    int64_t bytes = index_bytes(form.wide);
    prefetch(data->offsets, row[2 * SPARSE_LEAD] * bytes);
    range entries = entries_to_prefetch(data, row[SPARSE_LEAD], form);
    prefetch_span(data->indices, entries.begin * bytes, entries.end * bytes);
}

INLINE void prefetch_values(const pyhog_data *data, const int64_t *row, variant form)
{
    int64_t bytes = value_bytes(form.single);
    range entries = entries_to_prefetch(data, row[SPARSE_LEAD], form);
    prefetch_span(data->values, entries.begin * bytes, entries.end * bytes);
}

INLINE double sparse_term(const pyhog_data *data, int64_t at, const double *x, int64_t stride,
                          variant form)
{
    const double *column = x + index_at(data->indices, at, form.wide) * stride;
    return value_at(data->values, at, form.single) * (form.shared ? racy_read(column) : *column);
}

INLINE double sparse_dot(const pyhog_data *data, int64_t row, const double *x, int64_t stride,
                         variant form)
{
    range entries = csr_row(data, row, form.wide);
    double sums[4] = {0};
    int64_t at = entries.begin;
    for (; at + 4 <= entries.end; at += 4)
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++)
            sums[i] += sparse_term(data, at + i, x, stride, form);
    for (; at < entries.end; at++)
        sums[0] += sparse_term(data, at, x, stride, form);
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

INLINE void sparse_add(const pyhog_data *data, int64_t row, double factor, double weight, double *x,
                       variant form)
{
    const void *indices = data->indices, *values = data->values;
    range entries = csr_row(data, row, form.wide);
    pair factors = {factor, factor * weight};
#pragma GCC unroll 2
    for (int64_t at = entries.begin; at < entries.end; at++) {
        pair *column = (pair *)x + index_at(indices, at, form.wide);
        pair change = factors * value_at(values, at, form.single);
        if (form.shared)
            racy_add_pair(column, change);
        else
            *column += change;
    }
}

/* Which of the two it is cannot be predicted, so this must not branch. */
INLINE pair *split_column(const descent *work, int64_t column)
{
    const int64_t slot = work->slots[column];
    double *const places[] = {work->cold + 2 * column, work->x + 2 * slot};
    return (pair *)places[slot != 0];
}

INLINE double split_dot(const descent *work, const pyhog_data *data, int64_t row, variant form)
{
    const range entries = csr_row(data, row, form.wide);
    double sum = 0;
    for (int64_t at = entries.begin; at < entries.end; at++)
        sum += value_at(data->values, at, form.single) *
               racy_read((double *)split_column(work, index_at(data->indices, at, form.wide)));
    return sum;
}

INLINE void split_add(const descent *work, const pyhog_data *data, int64_t row, pair factors,
                      variant form)
{
    const range entries = csr_row(data, row, form.wide);
    for (int64_t at = entries.begin; at < entries.end; at++)
        racy_add_pair(split_column(work, index_at(data->indices, at, form.wide)),
                      factors * value_at(data->values, at, form.single));
}

INLINE double sparse_descend(const descent *work, variant form)
{
    const pyhog_data data = *work->list.data;
    vec seen = vec_splat(0);
    for (int64_t batch = 0, first = 0; first < work->list.count; batch++) {
        const int64_t *rows = work->list.rows + first;
        int64_t count = min_i64(work->batch_size, work->list.count - first);
        step step = sparse_step(work->cursor, next_update(work, batch, form.shared));
        for (int64_t i = 0; i < count; i++) {
            if (told_to_stop(work))
                return 0;
            prefetch_structure(&data, rows + i, form);
            prefetch(data.targets + rows[i + SPARSE_LEAD], 0);
            work->targets[i] = data.targets[rows[i]];
            work->slopes[i] = step.decay * (work->slots && !form.shared
                                                ? split_dot(work, &data, rows[i], form)
                                                : sparse_dot(&data, rows[i], work->x, 2, form));
        }
        margins_to_slopes(work->loss, count, work->slopes, work->targets, step.rate, &seen);
        for (int64_t i = 0; i < count && !told_to_stop(work); i++) {
            prefetch_values(&data, rows + i, form);
            if (work->slots && !form.shared)
                split_add(work, &data, rows[i], (pair){1, step.weight} * work->slopes[i], form);
            else
                sparse_add(&data, rows[i], work->slopes[i], step.weight, work->x, form);
        }
        first += count;
    }
    return vec_sum(seen);
}

INLINE void sparse_margins(row_list list, const double *x, int64_t stride, double *z, variant form)
{
    const pyhog_data data = *list.data;
    for (int64_t i = 0; i < list.count; i++) {
        /* The hardware follows rows in order by itself, and without tying up L1's fill buffers. */
        if (list.rows[i + SPARSE_LEAD] != list.rows[i] + SPARSE_LEAD) {
            prefetch_structure(&data, list.rows + i, form);
            prefetch_values(&data, list.rows + i, form);
        }
        z[i] = stride == 1 ? sparse_dot(&data, list.rows[i], x, 1, form)
                           : sparse_dot(&data, list.rows[i], x, 2, form);
    }
}

INLINE void sparse_add_rows(row_list list, const double *factors, double weight, double *x,
                            variant form)
{
    for (int64_t i = 0; i < list.count; i++)
        sparse_add(list.data, list.rows[i], factors[i], weight, x, form);
}

/* x_j += factor a_j, on a plain vector or else times the step in x_j's pair. */
INLINE void sparse_add_plain(row_list list, const double *factors, bool stepped, double *x,
                             variant form)
{
    const pyhog_data data = *list.data;
    for (int64_t i = 0; i < list.count; i++) {
        if (stepped)
            prefetch_values(&data, list.rows + i, form);
        range entries = csr_row(&data, list.rows[i], form.wide);
        double factor = factors[i];
#pragma GCC unroll 4
        for (int64_t at = entries.begin; at < entries.end; at++) {
            double *column = x + index_at(data.indices, at, form.wide) * (stepped ? 2 : 1);
            double change = factor * value_at(data.values, at, form.single);
            *column += stepped ? change * step_of(column[1]) : change;
        }
    }
}

INLINE void sparse_drifted_margins(row_list list, const double *pairs, double time, double *z,
                                   variant form)
{
    const pyhog_data data = *list.data;
    for (int64_t i = 0; i < list.count; i++) {
        prefetch_structure(&data, list.rows + i, form);
        range entries = csr_row(&data, list.rows[i], form.wide);
        pair sums[2] = {{0}};
        int64_t at = entries.begin;
        for (; at + 2 <= entries.end; at += 2)
            for (int k = 0; k < 2; k++)
                sums[k] += ((const pair *)pairs)[index_at(data.indices, at + k, form.wide)] *
                           value_at(data.values, at + k, form.single);
        if (at < entries.end)
            sums[0] += ((const pair *)pairs)[index_at(data.indices, at, form.wide)] *
                       value_at(data.values, at, form.single);
        sums[0] += sums[1];
        z[i] = sums[0][0] + time * sums[0][1];
    }
}
