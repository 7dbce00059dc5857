/* Sweeps the rows in a random order, and leaves out those whose slopes are pressed against a limit.
 * A few rows that are nearly alike settle far more slowly than the rest, so after each sweep the
 * most restless are swept again, and the most restless of those, and so on. */
#include "fit/pass.h"
#include "pyhog_dual.h"

enum { LEAD = 3, ROWS_PER_POLL = 4096, MOST_RESWEEPS = 10 };

/* A row is left out once it is pressed by this many times the last sweep's unrest. */
static const double SETTLED = 2;

static const double OVER_RELAXATION = 1.3;

typedef struct {
    int64_t *rows, count;
} agenda;

typedef struct {
    const problem *problem;
    pyhog_dual_boxed *pass;
    agenda restless;  /* those of the last sweep that were further from the kink than `unrest` */
    double unrest;    /* the mean distance from the kink of the rows that move */
    double imbalance; /* the sum of all the slopes */
    double work;
    uint64_t draws;
} solver;

typedef struct {
    double gap, unrest; /* of the rows as they were met */
} sweep_sums;

typedef struct {
    bool single, wide, even;
} layout;

INLINE double product_with(const pyhog_data *data, const double *x, range entries, layout form)
{
    double sums[4] = {0};
    int64_t at = entries.begin;
    for (; at + 4 <= entries.end; at += 4)
        for (int lane = 0; lane < 4; lane++)
            sums[lane] += value_at(data->values, at + lane, form.single) *
                          x[index_at(data->indices, at + lane, form.wide)];
    for (; at < entries.end; at++)
        sums[0] +=
            value_at(data->values, at, form.single) * x[index_at(data->indices, at, form.wide)];
    return sums[0] + sums[1] + (sums[2] + sums[3]) + x[data->columns];
}

INLINE void add_slope(const pyhog_data *data, const pyhog_dual_boxed *pass, range entries,
                      double change, layout form)
{
    double *restrict x = pass->x;
    const double *restrict factors = pass->step_factors, step = change * pass->step;
#pragma GCC unroll 4
    for (int64_t at = entries.begin; at < entries.end; at++) {
        const int64_t j = index_at(data->indices, at, form.wide);
        x[j] -= step * value_at(data->values, at, form.single) * (form.even ? 1 : factors[j]);
    }
    x[data->columns] -= change * pass->intercept_step;
}

INLINE void prefetch_row(const pyhog_data *data, const pyhog_dual_boxed *pass, agenda list,
                         int64_t place, layout form)
{
    const int64_t far = list.rows[min_i64(place + 2 * LEAD, list.count - 1)];
    __builtin_prefetch((const char *)data->offsets + far * index_bytes(form.wide));
    __builtin_prefetch(pass->rows + far);
    const range entries =
        csr_row(data, list.rows[min_i64(place + LEAD, list.count - 1)], form.wide);
    prefetch_items(data->indices, index_bytes(form.wide), entries);
    prefetch_items(data->values, value_bytes(form.single), entries);
}

/* The list may be the restless one, which is then overwritten behind the sweep. */
INLINE sweep_sums sweep_as(solver *self, agenda *due, layout form)
{
    const pyhog_data data = self->problem->data;
    const pyhog_dual_boxed *pass = self->pass;
    const agenda list = *due;
    const bool keeps = due != &self->restless;
    double gap = 0, distances = 0, moved = 1e-9;
    due->count = self->restless.count = 0;
    for (int64_t place = 0; place < list.count; place++) {
        if (place % ROWS_PER_POLL == 0 && !team_poll(self->problem->team))
            break;
        prefetch_row(&data, pass, list, place, form);
        const int64_t i = list.rows[place];
        pyhog_dual_boxed_row *row = &pass->rows[i];
        const range entries = csr_row(&data, i, form.wide);
        const double residual =
            product_with(&data, pass->x, entries, form) - row->kink - row->softness * row->slope;
        const double room = (residual > 0 ? row->high : row->low) - row->slope;
        self->work += (double)(entries.end - entries.begin + 1);
        if (keeps && (room != 0 || fabs(residual) <= SETTLED * self->unrest))
            due->rows[due->count++] = i;
        if (room == 0 || residual == 0)
            continue;
        const double free = row->slope + OVER_RELAXATION * residual / row->reach;
        const double slope = max_f64(row->low, min_f64(free, row->high));
        add_slope(&data, pass, entries, slope - row->slope, form);
        self->imbalance += slope - row->slope;
        row->slope = slope;
        const double wanted =
            fabs(room) * row->softness < fabs(residual) ? room : residual / row->softness;
        gap += wanted * (residual - row->softness * wanted / 2);
        distances += fabs(residual);
        moved++;
        if (fabs(residual) > self->unrest)
            self->restless.rows[self->restless.count++] = i;
    }
    return (sweep_sums){gap, distances / moved};
}

static sweep_sums sweep(solver *self, agenda *due)
{
    const pyhog_data *data = &self->problem->data;
    for (int64_t last = due->count - 1; last > 0; last--) {
        const double drawn = random_unit(self->problem->options.seed, self->draws++);
        const int64_t other = (int64_t)(drawn * (double)(last + 1)), row = due->rows[other];
        due->rows[other] = due->rows[last];
        due->rows[last] = row;
    }
    self->pass->x[data->columns] -= self->pass->intercept_step * self->imbalance;
    if (is_wide(data) || self->pass->step_factors)
        return sweep_as(self, due,
                        (layout){is_single(data), is_wide(data), !self->pass->step_factors});
    return is_single(data) ? sweep_as(self, due, (layout){.single = true, .even = true})
                           : sweep_as(self, due, (layout){.even = true});
}

static pyhog_status solve(run *run, void *context)
{
    pyhog_dual_boxed *pass = context;
    arena arena = {0};
    solver self = {&run->problem,
                   pass,
                   {arena_take(&arena, pass->count + 1, sizeof(int64_t)), 0},
                   .unrest = pass->unrest};
    if (!self.restless.rows)
        return out_of_memory(run);
    for (int64_t i = 0; i < run->problem.data.rows; i++)
        self.imbalance += pass->rows[i].slope;
    for (agenda due = {pass->due, pass->count}; self.work < pass->work;) {
        const sweep_sums sums = sweep(&self, &due);
        for (int depth = 0; depth < MOST_RESWEEPS && self.restless.count; depth++)
            sweep(&self, &self.restless);
        self.unrest = sums.unrest;
        if (!(sums.gap > pass->goal) || team_stopped(&run->team))
            break;
    }
    pass->work = self.work;
    arena_free(&arena);
    return PYHOG_OK;
}

pyhog_status pyhog_dual_sweep_boxed(const pyhog_data *data, const pyhog_options *options,
                                    pyhog_dual_boxed *pass, pyhog_error *error)
{
    return run_serial_pass(data, options, solve, pass, error);
}
