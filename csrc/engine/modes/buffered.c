/* Each worker steps on a private copy, and every so many batches adds its change to the shared x.
 * In the paper's equation for x_k this is a bounded delay. */
#include "modes.h"

enum {
    /* An exchange of all columns costs about 2% once the rows between two of them hold this many
     * values per column, and this many in all. Waiting longer would only add delay. */
    DENSE_VALUES_PER_COLUMN = 256,
    SPARSE_VALUES_PER_COLUMN = 64,
    FEWEST_VALUES = 1 << 16,
    /* A column exchanged on its own costs as much as this many in a sweep. */
    SCATTERED_COST = 8,
    /* With fewer values in a turn, sweeping all columns costs more than sharing the rare ones. */
    SWEPT_VALUES_PER_COLUMN = 1,
    VALUES_PER_HOT_COLUMN = 2,
};

static double values_per_batch(const engine *engine)
{
    return values_per_row(&engine->problem->data) * (double)engine->batch_size;
}

double buffered_hot_count(const engine *engine)
{
    const pyhog_options *options = &engine->options;
    if (!is_lazy(engine->problem) || options->mode != PYHOG_BUFFERED || engine->worker_count == 1)
        return 0;
    step_cursor halfway = engine->cursor;
    schedule_enter_epoch(&halfway.schedule, options, options->epochs / 2);
    const int64_t updates = engine->updates_per_epoch;
    const double stable =
        engine->step_budget / step_size(&halfway, updates * options->epochs / 2 + 1);
    const double values = values_per_batch(engine) *
                          (double)count_within(stable, ceil_div(updates, engine->worker_count));
    const double swept = (double)SWEPT_VALUES_PER_COLUMN * (double)engine->problem->data.columns;
    return values < swept ? values / (double)VALUES_PER_HOT_COLUMN : 0;
}

/* Batches until the next exchange: as many as pay for it, if the step budget allows. */
int64_t buffered_interval(engine *engine, worker *worker)
{
    if (engine->options.mode == PYHOG_HOGWILD) /* being simulated */
        return 1;
    const pyhog_data *data = &engine->problem->data;
    double per_column = is_sparse(data) ? SPARSE_VALUES_PER_COLUMN : DENSE_VALUES_PER_COLUMN;
    double columns = (double)(engine->hot.slots ? engine->hot.length : data->columns);
    double worthwhile = fmax(per_column * columns, FEWEST_VALUES) / values_per_batch(engine);
    int64_t update = atomic_load_explicit(&engine->updates, memory_order_relaxed) + 1;
    double stable = engine->step_budget / step_size(&worker->cursor, update);
    int64_t fair_share =
        ceil_div(engine->stretch.end - engine->stretch.begin, engine->worker_count);
    return count_within(fmin(worthwhile, stable), fair_share);
}

/* Few sparse rows exchange just their own columns, so that the cost follows the non-zeros. */
bool buffered_scatters(const engine *engine, int64_t batches)
{
    const pyhog_data *data = &engine->problem->data;
    return is_lazy(engine->problem) && !engine->hot.slots &&
           (double)SCATTERED_COST * (double)batches * values_per_batch(engine) <
               (double)data->columns;
}

bool buffered_descend(engine *engine, worker *worker)
{
    if (!claim_rows(engine, worker))
        return false;
    replica *replica = &worker->replica;
    int64_t batches = buffered_interval(engine, worker);
    if (buffered_scatters(engine, batches)) {
        worker->current = false;
        worker->touched = take_batches(engine, worker, batches);
        exchange_pull(&engine->exchange, replica, worker->touched);
        descend_privately(engine, worker, worker->touched, replica->own);
        return true;
    }

    if (!worker->current)
        exchange_all(&engine->exchange, replica);
    worker->current = true;
    do {
        row_list list = take_batches(engine, worker, batches);
        descend_privately(engine, worker, list, replica->own);
        batches -= ceil_div(list.count, engine->batch_size);
    } while (batches > 0 && claim_rows(engine, worker));
    return true;
}

void buffered_publish(engine *engine, worker *worker)
{
    if (worker->current)
        exchange_all(&engine->exchange, &worker->replica);
    else
        exchange_push(&engine->exchange, &worker->replica, worker->touched);
    log_arrival(engine, worker);
}

void work_buffered(engine *engine, worker *worker)
{
    while (buffered_descend(engine, worker))
        buffered_publish(engine, worker);
}
