/* Steps (i) to (iii) of the paper: every batch reads the shared x and counter, and writes x with no
 * lock. */
#include "modes.h"

void work_hogwild(engine *engine, worker *worker)
{
    while (claim_rows(engine, worker)) {
        row_list block = take_batches(engine, worker, engine->block_batches);
        descent work = descent_on(engine, worker, block, engine->x);
        work.counter = &engine->updates;
        worker->loss_seen += engine->problem->kernel->descend(&work);
    }
}
