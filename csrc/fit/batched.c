/* The variance-reduced gradient of wide dense rows, as a noisy operator on u. */
#include "batched.h"

static double evaluate(const descent *work, row_list batch, UNUSED int64_t update, const double *u,
                       double *sum)
{
    const fit_method *self = (const fit_method *)work->method;
    const pyhog_fit_epoch *pass = self->pass;
    const int64_t columns = batch.data->columns, most = piece_rows(batch.data);
    double *restrict change = work->scratch + self->padded;
    double *restrict gradient = change + self->padded;
    double intercept = pass->scale[columns] * u[columns], slope_sum = 0, z[SLAB];
    for (int64_t j = 0; j < columns; j++) {
        change[j] = pass->scale[j] * u[j];
        intercept -= pass->centre[j] * change[j];
    }

    memset(gradient, 0, (size_t)self->padded * sizeof *gradient);
    for (int64_t first = 0; first < batch.count && !told_to_stop(work); first += most) {
        row_list piece = {batch.data, batch.rows + first, min_i64(most, batch.count - first)};
        self->problem->kernel->margins(piece, change, 1, z);
        slope_sum +=
            add_slope_changes(self->problem, anchor_of(self), piece, intercept, z, gradient);
    }

    const double count = (double)batch.count;
    for (int64_t j = 0; j < columns; j++)
        sum[j] += pass->scale[j] * (gradient[j] - pass->centre[j] * slope_sum +
                                    count * pass->ridges[j] * change[j]) +
                  count * pass->gradient[j];
    sum[columns] += pass->scale[columns] * slope_sum + count * pass->gradient[columns];
    return 0;
}

void prepare_batched(fit_method *method)
{
    method->base.method = (struct method){operator_descend, .scratch_doubles = 3 * method->padded};
    method->base.evaluate = evaluate;
}
