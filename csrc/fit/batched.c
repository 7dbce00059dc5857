/* The variance-reduced gradient in u, as a noisy operator. Each batch changes coordinates there and
 * back, so the workers share only u, where seeing half of another's change does no harm. */
#include "epoch.h"

static row_list whitener_of(const fit_method *self)
{
    return (row_list){&self->whitener, self->whitener_rows, self->base.dimension};
}

/* Leaves the change to the coefficients in `change`, and returns that to the intercept. */
static double from_u(const fit_method *self, const double *u, double *restrict change)
{
    const pyhog_fit_epoch *pass = self->pass;
    const int64_t columns = self->problem->data.columns;
    if (pass->whitener) {
        memset(change, 0, (size_t)self->padded * sizeof *change);
        self->problem->kernel->add_gradient(whitener_of(self), u, change);
    } else {
        memcpy(change, u, (size_t)(columns + 1) * sizeof *change);
    }
    double intercept = pass->scale[columns] * change[columns];
    change[columns] = 0;
    for (int64_t j = 0; j < columns; j++) {
        change[j] *= pass->scale[j];
        intercept -= pass->centre[j] * change[j];
    }
    return intercept;
}

static double evaluate(const descent *work, row_list batch, int64_t update, const double *u,
                       double *sum)
{
    (void)update;
    const fit_method *self = (const fit_method *)work->method;
    const pyhog_fit_epoch *pass = self->pass;
    const kernel *kernel = self->problem->kernel;
    const int64_t columns = batch.data->columns, most = piece_rows(batch.data);
    double *restrict change = work->scratch + self->padded, *restrict gradient =
                                                                change + self->padded;
    double intercept = from_u(self, u, change), slope_sum = 0, z[SLAB];

    memset(gradient, 0, (size_t)self->padded * sizeof *gradient);
    for (int64_t first = 0; first < batch.count && !told_to_stop(work); first += most) {
        row_list piece = {batch.data, batch.rows + first, min_i64(most, batch.count - first)};
        kernel->margins(piece, change, 1, z);
        for (int64_t i = 0; i < piece.count; i++)
            z[i] += intercept;
        slope_changes(self, piece, z);
        for (int64_t i = 0; i < piece.count; i++)
            slope_sum += z[i];
        kernel->add_gradient(piece, z, gradient);
    }

    double count = (double)batch.count;
    for (int64_t j = 0; j < columns; j++)
        gradient[j] = pass->scale[j] *
                      (gradient[j] - pass->centre[j] * slope_sum + count * pass->l2 * change[j]);
    gradient[columns] = pass->scale[columns] * slope_sum;
    if (pass->whitener)
        kernel->margins(whitener_of(self), gradient, 1, change);
    for (int64_t j = 0; j <= columns; j++)
        sum[j] += (pass->whitener ? change[j] : gradient[j]) + count * pass->gradient[j];
    return 0;
}

void prepare_batched(fit_method *method, arena *arena)
{
    int64_t dimension = method->base.dimension;
    method->base.method = (struct method){operator_descend, .scratch_doubles = 3 * method->padded};
    method->base.evaluate = evaluate;
    method->whitener =
        (pyhog_data){.rows = dimension, .columns = dimension, .values = method->pass->whitener};
    method->whitener_rows = arena_take(arena, dimension + LOOKAHEAD, sizeof(int64_t));
    for (int64_t j = 0; method->whitener_rows && j < dimension; j++)
        method->whitener_rows[j] = j;
}
