/* The state of a run, and its epochs. */
#pragma once

#include "base/platform.h"
#include "curvature.h"
#include "data/shards.h"
#include "delays.h"
#include "exchange.h"
#include "hot.h"

/* The most rows that a worker claims at once, unless a batch has more. */
enum { BLOCK_ROWS = 1024 };

/* Written only by its owner while a task runs. */
typedef struct {
    alignas(ISOLATED) int index;
    arena arena;
    step_cursor cursor;
    double loss_seen; /* this epoch */

    int64_t *block;                                        /* the rows it has claimed */
    row_list waiting;                                      /* those of them still to do */
    double *slopes, *targets, *gradient, *total, *scratch; /* as in `descent` */

    replica replica;  /* modes with private copies */
    bool current;     /* every column of the replica was refreshed at its last exchange */
    row_list touched; /* otherwise, the rows whose columns it has changed */

    delay_log delays;
    counter_group counters[PYHOG_MAX_COUNTER_GROUPS];
    pyhog_counts counts[PYHOG_MAX_COUNTER_GROUPS];
} worker;

typedef struct engine engine;

/* How workers share x. */
typedef struct {
    void (*work)(engine *engine, worker *worker); /* one thread's part of a stretch */
    bool private_copies;
    bool in_lockstep; /* all workers' batches make one update */
    bool adds_up;     /* workers' changes, made without seeing each other, are summed */
    bool damped;      /* the step is always held to what the workers' overlap allows */
} mode;

struct engine {
    const problem *problem;
    mode mode;
    arena arena;
    worker *workers;
    int worker_count;

    int64_t batch_size, rows_per_update, updates_per_epoch;
    int64_t block_batches; /* claimed at once */
    double step_budget;    /* what the steps in one worker's unpublished change may add up to */
    pyhog_options options; /* with alpha chosen */
    double safe_alpha;

    double *x; /* the shared model: x or v of schedule.h */
    int64_t x_stride;
    double *past_total; /* sparse rows: the sum of iterates before the last rescaling */
    hot_columns hot;
    exchange exchange; /* of x itself, unless there are hot columns */

    /* Set between tasks. A stretch is the part of an epoch that runs without a rescaling. */
    step_cursor cursor;
    shards shards;
    range stretch; /* in updates, from the start of the epoch */

    alignas(ISOLATED) atomic_llong next_batch; /* the first of the epoch that nobody has claimed */
    alignas(ISOLATED) atomic_llong updates;    /* the paper's counter k */
};

/* Bytes that engine_start will ask for, roughly. */
double engine_memory(const problem *problem);

/* The engine starts zeroed. Call engine_finish whether or not this succeeds. */
pyhog_status engine_start(engine *engine, const problem *problem, curvature curvature,
                          pyhog_error *error);

/* Returns a lower bound on the rows' mean loss as they were met. */
double engine_run_epoch(engine *engine, int epoch);

/* Its preparations, for a caller that plays the workers itself. The second is false at the end. */
void engine_open_epoch(engine *engine, int epoch);
bool engine_open_stretch(engine *engine);

void engine_finish(engine *engine);
