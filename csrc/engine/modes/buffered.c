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
};

static double values_per_batch(const engine *engine)
{
    return values_per_row(&engine->problem->data) * (double)engine->batch_size;
}

/* Batches until the next exchange: as many as pay for it, if the step budget allows. */
int64_t buffered_interval(engine *engine, worker *worker)
{
    if (engine->options.mode == PYHOG_HOGWILD) /* being simulated */
        return 1;
    const pyhog_data *data = &engine->problem->data;
    double per_column = is_sparse(data) ? SPARSE_VALUES_PER_COLUMN : DENSE_VALUES_PER_COLUMN;
    double worthwhile =
        fmax(per_column * (double)data->columns, FEWEST_VALUES) / values_per_batch(engine);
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
    return is_lazy(engine->problem) &&
           SCATTERED_COST * (double)batches * values_per_batch(engine) < (double)data->columns;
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
