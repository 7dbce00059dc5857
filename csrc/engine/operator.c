#include "operator.h"

#include "base/races.h"

/* Steps (i) to (iii) of section 2.3. */
INLINE double descend(const descent *work, bool shared)
{
    const noisy_operator *self = (const noisy_operator *)work->method;
    const int64_t dimension = self->dimension;
    double *restrict x = work->x, *restrict sum = work->gradient, *restrict total = work->total;
    double seen = 0;
    row_list batch = work->list;
    for (int64_t number = 0, left = batch.count; left > 0 && !told_to_stop(work); number++) {
        batch.count = min_i64(left, work->batch_size);
        int64_t update = next_update(work, number, shared);
        for (int64_t j = 0; shared && j < dimension; j++)
            work->scratch[j] = racy_read(x + j);
        seen += self->evaluate(work, batch, update, shared ? work->scratch : x, sum);

        step step = dense_step(work->cursor, update);
        for (int64_t j = 0; j < dimension; j++) {
            double value = step.decay * (shared ? racy_read(x + j) : x[j]) + step.rate * sum[j];
            if (shared)
                racy_write(x + j, value);
            else
                x[j] = value;
            total[j] += step.weight * value;
            sum[j] = 0;
        }
        batch.rows += batch.count;
        left -= batch.count;
    }
    return seen;
}

double operator_descend(const descent *work)
{
    return work->counter ? descend(work, true) : descend(work, false);
}
