/* The variance-reduced step for wide sparse rows.
 *
 * The anchor's gradient is dense but constant, so its part of the steps is a drift that is never
 * written: after steps that add up to t, the change to coefficient j is x_j + t drift_j. The few
 * centred columns, and the intercept, are touched by every batch. */
#include "drifting.h"

typedef struct {
    double rate;     /* on one row's gradient */
    double step_sum; /* t, before the update */
} pace;

/* The step falls in a straight line from alpha. Ending at 0 removes noise as averaging would. */
static pace pace_at(const fit_method *self, int64_t update)
{
    const pyhog_options *options = &self->problem->options;
    double rows = (double)self->problem->data.rows, batch = (double)options->batch_size;
    double done = fmin((double)(update - 1) * batch / rows, 1), decay = self->pass->decay;
    return (pace){options->alpha / batch * (1 - decay * fmin(done + batch / rows / 2, 1)),
                  options->alpha / batch * rows * done * (1 - decay * done / 2)};
}

static double change_at(const double *pairs, int64_t column, double step_sum)
{
    return pairs[2 * column] + step_sum * pairs[2 * column + 1];
}

static void step_batch(const fit_method *self, row_list batch, pace pace, double *x)
{
    const pyhog_fit_epoch *pass = self->pass;
    const int64_t columns = batch.data->columns;
    double intercept = change_at(x, columns, pace.step_sum), moves[SLAB], factors[SLAB];
    for (int64_t k = 0; k < self->centred_count; k++)
        intercept -= pass->centre[self->centred[k]] * change_at(x, self->centred[k], pace.step_sum);

    self->problem->kernel->drifted_margins(batch, x, pace.step_sum, moves);
    for (int64_t i = 0; i < batch.count; i++) {
        __builtin_prefetch(pass->lengths + batch.rows[i + SLAB]);
        factors[i] = moves[i] += intercept;
    }
    slope_changes(self->problem, anchor_of(self), batch, factors);

    double sum = 0;
    for (int64_t i = 0; i < batch.count; i++) {
        /* However long a row is, it never pushes its own margin back past the anchor's. */
        double length = pass->lengths[batch.rows[i]] + step_of(x[2 * columns + 1]);
        double factor = -pace.rate * factors[i];
        sum += factors[i] = fabs(factor) * length > fabs(moves[i]) ? -moves[i] / length : factor;
    }
    self->problem->kernel->add_stepped_rows(batch, factors, x);
    for (int64_t k = 0; k < self->centred_count; k++)
        x[2 * self->centred[k]] -=
            sum * step_of(x[2 * self->centred[k] + 1]) * pass->centre[self->centred[k]];
    x[2 * columns] += sum * step_of(x[2 * columns + 1]);
}

/* Lists the rows that have any weight, and where each batch of them ends. Returns how many
 * batches there are. */
static int64_t thin(const fit_method *self, row_list list, int64_t batch_size, int64_t *kept,
                    int64_t *ends)
{
    const double *weights = self->pass->weights;
    int64_t count = 0, batches = 0;
    for (int64_t first = 0; first < list.count; first += batch_size) {
        for (int64_t i = first; i < min_i64(first + batch_size, list.count); i++) {
            kept[count] = list.rows[i];
            count += !weights || weights[list.rows[i]] != 0;
        }
        ends[batches++] = count;
    }
    memcpy(kept + count, list.rows + list.count, LOOKAHEAD * sizeof *kept);
    return batches;
}

/* Only ever on a private copy, with batches of at most a SLAB. */
static double drifting_descend(const descent *work)
{
    const fit_method *self = (const fit_method *)work->method;
    int64_t kept[BLOCK_ROWS + LOOKAHEAD], ends[BLOCK_ROWS];
    int64_t batches = thin(self, work->list, work->batch_size, kept, ends);
    for (int64_t number = 0, first = 0; number < batches; first = ends[number++]) {
        row_list batch = {work->list.data, kept + first, ends[number] - first};
        step_batch(self, batch, pace_at(self, next_update(work, number, false)), work->x);
    }
    return 0;
}

void prepare_drifting(fit_method *method, arena *arena)
{
    const double *centre = method->pass->centre;
    const int64_t columns = method->problem->data.columns;
    method->base.method = (struct method){.descend = drifting_descend, .paired = true};
    for (int64_t j = 0; j < columns; j++)
        method->centred_count += centre[j] != 0;
    method->centred = arena_take(arena, method->centred_count, sizeof(int64_t));
    for (int64_t j = 0, k = 0; method->centred && k < method->centred_count; j++)
        if (centre[j] != 0)
            method->centred[k++] = j;
}

static double packed_at(const fit_method *method, int64_t column)
{
    const pyhog_fit_epoch *pass = method->pass;
    double scale = pass->scale[column], step = scale * scale;
    double penalty =
        column < method->problem->data.columns ? pass->ridges[column] * step * pass->u[column] : 0;
    return drift_and_step(-scale * (pass->gradient[column] + penalty), step);
}

static void start_share(void *argument, int member)
{
    engine *engine = argument;
    const fit_method *method = (const fit_method *)engine->problem->method;
    const int members = engine->problem->team->plan.size;
    range share = share_of(method->base.dimension, MODEL_PADDING, member, members);
    for (int64_t j = share.begin; j < share.end; j++)
        engine->x[j * engine->x_stride] = method->pass->scale[j] * method->pass->u[j];
    for (int index = member; index < engine->worker_count; index += members) {
        double *pairs =
            engine->mode.private_copies ? engine->workers[index].replica.own : engine->x;
        for (int64_t j = 0; j < method->base.dimension; j++)
            pairs[2 * j + 1] = packed_at(method, j);
    }
}

void drifting_start(engine *engine) { team_run(engine->problem->team, start_share, engine); }

void drifting_finish(const fit_method *method, const double *x)
{
    const double *scale = method->pass->scale;
    double step_sum = pace_at(method, method->problem->data.rows + 1).step_sum;
    for (int64_t j = 0; j < method->base.dimension; j++)
        method->pass->u[j] = scale[j] > 0 ? (x[j] + step_sum * packed_at(method, j)) / scale[j] : 0;
}
