/* The variance-reduced step for wide sparse rows.
 *
 * The anchor's gradient is dense but constant, so its part of the steps is a drift that is never
 * written: after steps that add up to t, the change to coefficient j is x_j + t drift_j. The few
 * centred columns, and the intercept, are touched by every batch. */
#include "epoch.h"

enum { DRIFT, STEP };

typedef struct {
    double rate; /* on one row's gradient */
    double time; /* t, before the update */
} pace;

/* The step falls in a straight line from alpha. Ending at 0 removes noise as averaging would. */
static pace pace_at(const fit_method *self, int64_t update)
{
    const pyhog_options *options = &self->problem->options;
    double rows = (double)self->problem->data.rows, batch = (double)options->batch_size;
    double done = fmin((double)(update - 1) * batch / rows, 1), fall = self->pass->fall;
    return (pace){options->alpha / batch * (1 - fall * fmin(done + batch / rows / 2, 1)),
                  options->alpha / batch * rows * done * (1 - fall * done / 2)};
}

static double change_at(const fit_method *self, const double *x, int64_t column, double time)
{
    return x[column] + time * self->table[2 * column + DRIFT];
}

static void step_batch(const fit_method *self, row_list batch, pace pace, double *x)
{
    const pyhog_fit_epoch *pass = self->pass;
    const int64_t columns = batch.data->columns;
    double intercept = change_at(self, x, columns, pace.time), moves[SLAB], factors[SLAB];
    for (int64_t k = 0; k < self->centred_count; k++)
        intercept -=
            pass->centre[self->centred[k]] * change_at(self, x, self->centred[k], pace.time);

    self->problem->kernel->drifted_margins(batch, x, self->table, pace.time, moves);
    for (int64_t i = 0; i < batch.count; i++) {
        __builtin_prefetch(pass->lengths + batch.rows[i + SLAB]);
        factors[i] = moves[i] += intercept;
    }
    slope_changes(self, batch, factors);

    double sum = 0;
    for (int64_t i = 0; i < batch.count; i++) {
        /* However long a row is, it never pushes its own margin back past the anchor's. */
        double length = pass->lengths[batch.rows[i]] + self->table[2 * columns + STEP];
        double factor = -pace.rate * factors[i];
        sum += factors[i] = fabs(factor) * length > fabs(moves[i]) ? -moves[i] / length : factor;
    }
    self->problem->kernel->add_stepped_rows(batch, factors, self->table, x);
    for (int64_t k = 0; k < self->centred_count; k++)
        x[self->centred[k]] -=
            sum * self->table[2 * self->centred[k] + STEP] * pass->centre[self->centred[k]];
    x[columns] += sum * self->table[2 * columns + STEP];
}

/* Only ever on a private copy, with batches of at most a SLAB. */
static double drifting_descend(const descent *work)
{
    const fit_method *self = (const fit_method *)work->method;
    row_list batch = work->list;
    for (int64_t number = 0, left = batch.count; left > 0 && !told_to_stop(work); number++) {
        batch.count = min_i64(left, work->batch_size);
        step_batch(self, batch, pace_at(self, next_update(work, number, false)), work->x);
        batch.rows += batch.count;
        left -= batch.count;
    }
    return 0;
}

void prepare_drifting(fit_method *method, arena *arena)
{
    const pyhog_fit_epoch *pass = method->pass;
    const int64_t columns = method->problem->data.columns;
    method->base.method = (struct method){.descend = drifting_descend};
    method->table = arena_take(arena, 2 * method->padded, sizeof(double));
    method->centred = arena_take(arena, columns, sizeof(int64_t));
    for (int64_t j = 0; !arena->exhausted && j <= columns; j++) {
        double step = pass->scale[j] * pass->scale[j];
        double penalty = j < columns ? pass->l2 * step * pass->u[j] : 0;
        method->table[2 * j + DRIFT] = -pass->scale[j] * (pass->gradient[j] + penalty);
        method->table[2 * j + STEP] = step;
        if (j < columns && pass->centre[j] != 0)
            method->centred[method->centred_count++] = j;
    }
}

void drifting_start(const fit_method *method, double *x)
{
    for (int64_t j = 0; j < method->base.dimension; j++)
        x[j] = method->pass->scale[j] * method->pass->u[j];
}

void drifting_finish(const fit_method *method, const double *x)
{
    const double *scale = method->pass->scale;
    double time = pace_at(method, method->problem->data.rows + 1).time;
    for (int64_t j = 0; j < method->base.dimension; j++)
        method->pass->u[j] = scale[j] > 0 ? change_at(method, x, j, time) / scale[j] : 0;
}
