/* Workers share nothing within an epoch, and x becomes the mean of their copies, weighted by the
 * batches that each did. Its epoch time is what the other modes would take if sharing were free. */
#include "modes.h"

static void shrink_change(const engine *engine, worker *worker, double share)
{
    const replica *replica = &worker->replica;
    for (int64_t j = 0; j < engine->problem->dimension; j++) {
        double *own = replica->own + j * replica->stride;
        *own = replica->base[j] + share * (*own - replica->base[j]);
        if (replica->stride == 2) { /* the u of schedule.h must shrink with its v */
            worker->total[j] -= share * own[1];
            own[1] = 0;
        }
    }
}

void work_independent(engine *engine, worker *worker)
{
    exchange_all(&engine->exchange, &worker->replica);
    int64_t batches = 0;
    while (claim_rows(engine, worker)) {
        row_list block = take_batches(engine, worker, engine->block_batches);
        descend_privately(engine, worker, block, worker->replica.own);
        batches += ceil_div(block.count, engine->batch_size);
    }
    /* A worker that starts after others have published finds no rows left, and has no share. */
    shrink_change(engine, worker,
                  (double)batches / (double)(engine->stretch.end - engine->stretch.begin));
    exchange_all(&engine->exchange, &worker->replica);
}
