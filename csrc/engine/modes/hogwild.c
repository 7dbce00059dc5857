/* Steps (i) to (iii) of the paper: every batch reads the shared x and counter, and writes x with no
 * lock. */
#include "modes.h"

/* One batch at a time, to look at the counter after each. */
static void descend_and_log(engine *engine, worker *worker)
{
    atomic_llong before = atomic_fetch_add_explicit(&engine->updates, 1, memory_order_relaxed);
    delay_log_note(&worker->delays, before, 1);
    descent work = descent_on(engine, worker, take_batches(engine, worker, 1), engine->x);
    work.counter = &before;
    worker->loss_seen += descend(engine->problem, &work);
    log_arrival(engine, worker);
}

void work_hogwild(engine *engine, worker *worker)
{
    while (claim_rows(engine, worker)) {
        if (engine->options.record_delays) {
            descend_and_log(engine, worker);
            continue;
        }
        row_list block = take_batches(engine, worker, engine->block_batches);
        descent work = descent_on(engine, worker, block, engine->x);
        work.counter = &engine->updates;
        worker->loss_seen += descend(engine->problem, &work);
    }
}
