/* Sweeps all the coefficients, and then only those that moved, until they settle. */
#include "fit/pass.h"
#include "pyhog_lasso.h"

/* A coefficient is left alone if it is out by less than this share of the accuracy. */
static const double SETTLED = 0.3;

/* Sweeps of those that moved end once the worst is out by this share of the last full sweep's. */
static const double INNER_GAIN = 0.1;

/* Side by side, since a sparse column needs both. */
typedef struct {
    double move, curvature;
} row_state;

typedef struct {
    const problem *problem;
    pyhog_lasso_descent *pass;
    row_state *rows;
    double *start;  /* v */
    int64_t *order; /* of the coefficients to visit */
    double total_curvature, mean_move, work;
} solver;

typedef struct {
    bool sparse, single, wide;
} layout;

INLINE int64_t row_at(const pyhog_data *data, range entries, int64_t at, layout form)
{
    return form.sparse ? index_at(data->indices, at, form.wide) : at - entries.begin;
}

INLINE void measure_column(const solver *self, int64_t which, range entries, layout form)
{
    const pyhog_data data = self->problem->data;
    double sum = 0, squares = 0;
    for (int64_t at = entries.begin; at < entries.end; at++) {
        const double value = value_at(data.values, at, form.single);
        const double weighted = value * self->rows[row_at(&data, entries, at, form)].curvature;
        sum += weighted;
        squares += weighted * value;
    }
    const double mean = self->pass->has_intercept ? sum / self->total_curvature : 0;
    self->pass->means[which] = mean;
    self->pass->diagonal[which] = max_f64(squares - mean * sum, 1e-13 * squares);
}

/* What the moves so far have added to a column's gradient. */
INLINE double gradient_change(const solver *self, range entries, layout form)
{
    const pyhog_data data = self->problem->data;
    const row_state *rows = self->rows;
    double sums[4] = {0};
    int64_t at = entries.begin;
    for (; at + 4 <= entries.end; at += 4)
#pragma GCC unroll 4
        for (int k = 0; k < 4; k++) {
            const row_state row = rows[row_at(&data, entries, at + k, form)];
            sums[k] += value_at(data.values, at + k, form.single) * (row.move * row.curvature);
        }
    for (; at < entries.end; at++) {
        const row_state row = rows[row_at(&data, entries, at, form)];
        sums[0] += value_at(data.values, at, form.single) * (row.move * row.curvature);
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

INLINE void move_rows(const solver *self, range entries, double change, layout form)
{
    const pyhog_data data = self->problem->data;
    row_state *rows = self->rows;
#pragma GCC unroll 4
    for (int64_t at = entries.begin; at < entries.end; at++)
        rows[row_at(&data, entries, at, form)].move +=
            change * value_at(data.values, at, form.single);
}

/* Returns how far its gradient was out, as a share of its lasso. */
INLINE double visit(solver *self, int64_t which, layout form)
{
    const pyhog_lasso_descent *pass = self->pass;
    const range entries = row_extent(&self->problem->data, pass->columns[which]);
    if (pass->diagonal[which] < 0)
        measure_column(self, which, entries, form);
    const double v = pass->v[which], lasso = pass->lassos[which];
    /* A column whose rows have lost their curvature must still be able to fall to 0. */
    const double curvature = max_f64(pass->diagonal[which] + pass->ridges[which], 1e-300);
    const double gradient = pass->gradient[which] + gradient_change(self, entries, form) -
                            pass->means[which] * self->total_curvature * self->mean_move +
                            pass->ridges[which] * (v - self->start[which]);
    const double error =
        (v == 0 ? fabs(gradient) - lasso : fabs(gradient + copysign(lasso, v))) / lasso;
    self->work += (double)(1 + entries.end - entries.begin);
    if (!(error > SETTLED * pass->accuracy))
        return 0;
    const double unshrunk = curvature * v - gradient;
    pass->v[which] = copysign(max_f64(fabs(unshrunk) - lasso, 0), unshrunk) / curvature;
    move_rows(self, entries, pass->v[which] - v, form);
    self->mean_move += (pass->v[which] - v) * pass->means[which];
    return error;
}

/* Leaves those that moved in the order, and returns the worst error. */
INLINE double sweep_as(solver *self, int64_t *count, layout form)
{
    double worst = 0;
    int64_t kept = 0;
    for (int64_t k = 0; k < *count; k++) {
        const double error = visit(self, self->order[k], form);
        self->order[kept] = self->order[k];
        kept += error > 0;
        worst = max_f64(worst, error);
    }
    *count = kept;
    return worst;
}

static double sweep(solver *self, int64_t *count)
{
    const pyhog_data *data = &self->problem->data;
    if (!is_sparse(data))
        return is_single(data) ? sweep_as(self, count, (layout){.single = true})
                               : sweep_as(self, count, (layout){.single = false});
    if (is_wide(data))
        return sweep_as(self, count, (layout){true, is_single(data), true});
    return is_single(data) ? sweep_as(self, count, (layout){true, true, false})
                           : sweep_as(self, count, (layout){true, false, false});
}

static bool may_go_on(const solver *self)
{
    return self->work < self->pass->work && team_poll(self->problem->team);
}

static void sweep_to_the_end(solver *self)
{
    pyhog_lasso_descent *pass = self->pass;
    const int64_t rows = self->problem->data.columns;
    memcpy(self->start, pass->v, (size_t)pass->count * sizeof(double));
    for (int64_t i = 0; i < rows; i++)
        self->total_curvature += self->rows[i].curvature = pass->curvatures[i];
    for (double worst = (double)INFINITY; worst > pass->accuracy && may_go_on(self);) {
        int64_t count = pass->count;
        for (int64_t k = 0; k < count; k++)
            self->order[k] = k;
        worst = sweep(self, &count);
        pass->accuracy = max_f64(pass->accuracy, pass->forcing * worst);
        const double goal = max_f64(INNER_GAIN * worst, pass->accuracy);
        for (double left = worst; left > goal && may_go_on(self);)
            left = sweep(self, &count);
    }
    for (int64_t i = 0; i < rows; i++)
        pass->moves[i] = self->rows[i].move;
    pass->work = self->work;
}

static pyhog_status solve(run *run, void *context)
{
    pyhog_lasso_descent *pass = context;
    arena arena = {0};
    solver self = {&run->problem, pass,
                   arena_take(&arena, run->problem.data.columns, sizeof(row_state)),
                   arena_take(&arena, pass->count, sizeof(double)),
                   .order = arena_take(&arena, pass->count, sizeof(int64_t))};
    const bool ready = !arena.exhausted;
    if (ready)
        sweep_to_the_end(&self);
    arena_free(&arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_lasso_descend(const pyhog_data *columns, const pyhog_options *options,
                                 pyhog_lasso_descent *descent, pyhog_error *error)
{
    return run_serial_pass(columns, options, solve, descent, error);
}
