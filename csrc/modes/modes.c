#include "modes.h"

mode choose_mode(const pyhog_options *options)
{
    bool buffered = options->mode == PYHOG_BUFFERED;
    if (options->simulation)
        return (mode){work_simulated, .private_copies = true, .damped = buffered};
    if (options->mode == PYHOG_SYNCHRONOUS)
        return (mode){work_synchronous, .in_lockstep = true};
    if (options->mode == PYHOG_HOGWILD)
        return (mode){.work = work_hogwild};
    if (options->threads == 1)
        return (mode){.work = work_alone};
    return (mode){work_buffered, .private_copies = true, .damped = true};
}

bool claim_rows(engine *engine, worker *worker)
{
    const problem *problem = engine->problem;
    if (team_stopped(problem->team))
        return false;
    if (worker->waiting.count > 0)
        return true;
    int64_t first =
        atomic_fetch_add_explicit(&engine->next_batch, engine->block_batches, memory_order_relaxed);
    if (first >= engine->stretch.end)
        return false;
    int64_t end = min_i64(first + engine->block_batches, engine->stretch.end);
    int64_t position = first * engine->batch_size;
    int64_t count = min_i64(end * engine->batch_size, problem->data.rows) - position;
    problem->kernel->order(&engine->order, position, count, worker->block);
    pad_rows(worker->block, count);
    worker->waiting = (row_list){&problem->data, worker->block, count};
    return true;
}

row_list take_batches(const engine *engine, worker *worker, int64_t batches)
{
    row_list taken = worker->waiting;
    taken.count = min_i64(taken.count, batches * engine->batch_size);
    worker->waiting.rows += taken.count;
    worker->waiting.count -= taken.count;
    return taken;
}

void descend_privately(engine *engine, worker *worker, row_list list, double *x)
{
    descent work = descent_on(engine, worker, list, x);
    work.updates_before = atomic_fetch_add_explicit(
        &engine->updates, ceil_div(list.count, engine->batch_size), memory_order_relaxed);
    worker->loss_seen += engine->problem->kernel->descend(&work);
}

/* Plain serial SGD: a lone buffered worker has nobody to publish to. */
void work_alone(engine *engine, worker *worker)
{
    while (claim_rows(engine, worker))
        descend_privately(engine, worker, take_batches(engine, worker, engine->block_batches),
                          engine->x);
}
