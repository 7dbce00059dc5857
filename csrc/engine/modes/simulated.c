/* One thread plays every worker. A worker's change stays unpublished until its next turn, as if it
 * had been computing all the while, so the overlap is that of a core for each. A hogwild worker is
 * a buffered one that publishes every batch; its lost updates are not simulated. */
#include "modes.h"

static double turn_time(const pyhog_options *options, int64_t update, int64_t batches)
{
    double uniform = 1 - random_unit(~options->seed, (uint64_t)update);
    if (options->simulation == PYHOG_GEOMETRIC)
        return (double)batches * -log(uniform);
    if (options->simulation == PYHOG_HEAVY_TAILED)
        return (double)batches * pow(uniform, -1 / options->tau);
    return 1;
}

typedef struct {
    double end;
    int worker;
} turn;

static bool earlier(turn a, turn b)
{
    return a.end < b.end || (a.end == b.end && a.worker < b.worker);
}

/* Puts `moved` in place of the top of a binary heap. */
static void replace_earliest(turn *heap, int count, turn moved)
{
    int at = 0;
    for (int child = 1; child < count; at = child, child = 2 * at + 1) {
        child += child + 1 < count && earlier(heap[child + 1], heap[child]);
        if (!earlier(heap[child], moved))
            break;
        heap[at] = heap[child];
    }
    heap[at] = moved;
}

void work_simulated(engine *engine, worker *unused)
{
    (void)unused;
    turn heap[PYHOG_MAX_THREADS];
    int count = engine->worker_count;
    for (int index = 0; index < count; index++)
        heap[index] = (turn){-1, index}; /* not started */

    while (count > 0) {
        turn next = heap[0];
        worker *worker = &engine->workers[next.worker];
        if (next.end >= 0)
            buffered_publish(engine, worker);
        int64_t before = atomic_load_explicit(&engine->updates, memory_order_relaxed);
        if (buffered_descend(engine, worker)) {
            int64_t batches = atomic_load_explicit(&engine->updates, memory_order_relaxed) - before;
            next.end = fmax(next.end, 0) + turn_time(&engine->options, before, batches);
        } else {
            next = heap[--count];
        }
        replace_earliest(heap, count, next);
    }
}
