#include "modes.h"

mode choose_mode(const pyhog_options *options)
{
    static const mode modes[] = {
        [PYHOG_BUFFERED] = {work_buffered, .private_copies = true, .adds_up = true, .damped = true},
        [PYHOG_HOGWILD] = {work_hogwild, .adds_up = true},
        [PYHOG_SYNCHRONOUS] = {work_synchronous, .in_lockstep = true},
        [PYHOG_INDEPENDENT] = {work_independent, .private_copies = true},
    };
    mode chosen = modes[options->mode];
    if (options->simulation) {
        chosen.work = work_simulated;
        chosen.private_copies = true;
    } else if (options->threads == 1 && chosen.private_copies) {
        chosen = (mode){.work = options->record_delays ? work_hogwild : work_alone};
    }
    return chosen;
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
    shards_draw(&engine->shards, worker->index, position, count, worker->block);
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
    int64_t batches = ceil_div(list.count, engine->batch_size);
    work.updates_before =
        atomic_fetch_add_explicit(&engine->updates, batches, memory_order_relaxed);
    delay_log_note(&worker->delays, work.updates_before, batches);
    worker->loss_seen += descend(engine->problem, &work);
}

/* Plain serial SGD: a lone worker has nobody to publish to. */
void work_alone(engine *engine, worker *worker)
{
    while (claim_rows(engine, worker))
        descend_privately(engine, worker, take_batches(engine, worker, engine->block_batches),
                          engine->x);
}
