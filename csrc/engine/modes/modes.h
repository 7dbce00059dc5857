/* The ways to share x, and the moves they have in common. */
#pragma once

#include "engine/engine.h"

mode choose_mode(const pyhog_options *options);

void work_alone(engine *engine, worker *worker);
void work_hogwild(engine *engine, worker *worker);
void work_synchronous(engine *engine, worker *worker);
void work_buffered(engine *engine, worker *worker);
void work_independent(engine *engine, worker *worker);
void work_simulated(engine *engine, worker *worker);

/* Makes sure that the worker has rows waiting. False if the stretch has none left, or is stopped.
 */
bool claim_rows(engine *engine, worker *worker);

/* Takes up to that many batches off the worker's waiting rows. */
row_list take_batches(const engine *engine, worker *worker, int64_t batches);

/* Steps through the rows on a model that no other thread writes, as consecutive updates. */
void descend_privately(engine *engine, worker *worker, row_list list, double *x);

/* The worker's noted updates have now reached the shared x. */
INLINE void log_arrival(engine *engine, worker *worker)
{
    if (worker->delays.counts)
        delay_log_arrival(&worker->delays,
                          atomic_load_explicit(&engine->updates, memory_order_relaxed));
}

/* The worker's rows in that update of the epoch; ask for each update in turn. */
row_list synchronous_batch(const engine *engine, worker *worker, int64_t update);

/* How many columns buffered workers should keep private for this run; 0 for all. */
double buffered_hot_count(const engine *engine);

/* How long a buffered worker's next turn is, and whether it exchanges only its rows' columns. */
int64_t buffered_interval(engine *engine, worker *worker);
bool buffered_scatters(const engine *engine, int64_t batches);

/* The two halves of a buffered worker's turn. The first is false when no rows are left. */
bool buffered_descend(engine *engine, worker *worker);
void buffered_publish(engine *engine, worker *worker);

INLINE descent descent_on(const engine *engine, worker *worker, row_list list, double *x)
{
    return (descent){.list = list,
                     .batch_size = engine->batch_size,
                     .loss = loss_of(&engine->options),
                     .x = x,
                     .slots = engine->hot.slots,
                     .cold = engine->x,
                     .total = worker->total,
                     .gradient = worker->gradient,
                     .slopes = worker->slopes,
                     .targets = worker->targets,
                     .cursor = &worker->cursor,
                     .stop = &engine->problem->team->stop,
                     .method = engine->problem->method,
                     .scratch = worker->scratch};
}
