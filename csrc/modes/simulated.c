/* One thread plays every worker. A worker's change stays unpublished until its next turn, as if it
 * had been computing all the while, so the overlap is that of a core for each. A hogwild worker is
 * a buffered one that publishes every batch; its lost updates are not simulated. */
#include "modes.h"

void work_simulated(engine *engine, worker *unused)
{
    (void)unused;
    bool busy[PYHOG_MAX_THREADS] = {0};
    int busy_count = 0;
    do {
        for (int index = 0; index < engine->worker_count; index++) {
            worker *worker = &engine->workers[index];
            if (busy[index])
                buffered_publish(engine, worker);
            busy_count -= busy[index];
            busy[index] = buffered_descend(engine, worker);
            busy_count += busy[index];
        }
    } while (busy_count > 0);
}
