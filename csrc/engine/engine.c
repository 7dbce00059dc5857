#include "engine.h"

#include "iterate.h"
#include "modes/modes.h"

enum { BLOCKS_PER_WORKER = 8 };

/* A worker steps without seeing the others' unpublished changes. Along a direction of curvature c,
 * e_(t+1) = e_t - alpha c e_(t-delay) is stable while alpha c delay < pi / 2. At 1/2 there is room
 * for an underestimate of c, and the last iterate's variance grows by at most 70%. */
static const double MAX_UNSEEN_LOAD = 0.5;

/* The average of a sparse model is a difference that loses as many digits as s has shrunk by. */
static const double SMALLEST_SCALE = 1e-5;

double engine_memory(const problem *problem)
{
    double columns = (double)padded_columns(problem);
    double batch = (double)min_i64(problem->options.batch_size, problem->data.rows);
    double busy = fmin(problem->options.threads, ceil((double)problem->data.rows / batch));
    bool sparse_and_shared = is_lazy(problem) && !choose_mode(&problem->options).private_copies;
    return sizeof(double) * (5 * columns + busy * 3 * (batch + (sparse_and_shared ? 0 : columns)));
}

static void plan_batches(engine *engine)
{
    const problem *problem = engine->problem;
    int64_t rows = problem->data.rows, workers = engine->worker_count;
    engine->batch_size = min_i64(problem->options.batch_size, rows);
    engine->rows_per_update =
        min_i64(engine->batch_size * (engine->mode.in_lockstep ? workers : 1), rows);
    engine->updates_per_epoch = ceil_div(rows, engine->rows_per_update);
    /* Large blocks keep the prefetcher fed; small ones let all workers finish together. */
    engine->block_batches = max_i64(
        1, min_i64(rows_per_glance(problem, BLOCK_ROWS), rows / (BLOCKS_PER_WORKER * workers)) /
               engine->batch_size);
}

static void plan_steps(engine *engine, curvature curvature)
{
    pyhog_options *options = &engine->options;
    int64_t overlapping =
        engine->mode.adds_up ? min_i64(engine->worker_count, engine->updates_per_epoch) : 1;
    double unseen_curvature = (double)(overlapping - 1) * curvature.top;
    engine->step_budget =
        unseen_curvature > 0 ? MAX_UNSEEN_LOAD / unseen_curvature : (double)INFINITY;

    bool automatic = options->alpha == 0;
    engine->safe_alpha = safe_alpha(options, curvature, engine->rows_per_update);
    if (automatic)
        options->alpha = engine->safe_alpha;

    int64_t updates = engine->updates_per_epoch * options->epochs;
    int64_t burn_in = min_i64((int64_t)(options->burn_in * (double)updates), updates - 1);
    int64_t last_rows =
        engine->problem->data.rows - (engine->updates_per_epoch - 1) * engine->rows_per_update;
    engine->cursor = (step_cursor){
        .scale = 1,
        .schedule = {
            .ceiling = automatic || engine->mode.damped ? engine->step_budget : (double)INFINITY,
            /* Averaging the workers' changes is always enough. A step that is too large even then
             * would be too large on one thread, and should be reported, not hidden. */
            .most_damping = 1 / (double)overlapping,
            .l2 = options->l2,
            .per_row = 1 / (double)engine->rows_per_update,
            .last_share = (double)last_rows / (double)engine->rows_per_update,
            .burn_in = options->average ? burn_in : updates}};
}

static void equip(engine *engine, int index)
{
    const problem *problem = engine->problem;
    worker *worker = &engine->workers[index];
    arena *arena = &worker->arena;
    arena->own_pages = problem->options.cpus || problem->options.threads > 1;
    worker->index = index;
    worker->block =
        arena_take(arena, engine->block_batches * engine->batch_size + LOOKAHEAD, sizeof(int64_t));
    worker->slopes = arena_take(arena, engine->batch_size + SLAB, sizeof(double));
    worker->targets = arena_take(arena, engine->batch_size + SLAB, sizeof(double));
    if (model_stride(problem) == 1)
        worker->gradient = arena_take(arena, padded_columns(problem), sizeof(double));
    if (model_stride(problem) == 1 || problem->options.mode == PYHOG_INDEPENDENT)
        worker->total = arena_take(arena, padded_columns(problem), sizeof(double));
    if (engine->mode.private_copies)
        worker->replica = replica_create(arena, &engine->exchange, model_stride(problem), index,
                                         engine->worker_count);
    if (problem->method)
        worker->scratch = arena_take(arena, problem->method->scratch_doubles, sizeof(double));
    if (problem->options.record_delays)
        worker->delays =
            delay_log_create(arena, engine->updates_per_epoch / engine->block_batches + 2);
    if (worker->block)
        pad_rows(worker->block, 1); /* gives it a page, even if no rows are ever left for it */
    for (int group = 0; group < problem->options.counter_groups; group++)
        worker->counts[group].error =
            platform_open_counters(&worker->counters[group], &problem->options.counters[group]);
}

/* Each thread maps its own buffers and is the first to write them, so they land on its node. */
static void equip_share(void *argument, int member)
{
    engine *engine = argument;
    for (int index = member; index < engine->worker_count;
         index += engine->problem->team->plan.size)
        equip(engine, index);
}

static bool allocate(engine *engine)
{
    const problem *problem = engine->problem;
    arena *arena = &engine->arena;
    int64_t columns = padded_columns(problem);
    engine->workers = arena_take(arena, engine->worker_count, sizeof(worker));
    engine->shards =
        shards_create(arena, problem->data.rows, &problem->options, problem->kernel->order);
    const double hot = buffered_hot_count(engine);
    engine->x_stride = engine->mode.private_copies && hot == 0 ? 1 : model_stride(problem);
    engine->x = arena_take(arena, columns * engine->x_stride, sizeof(double));
    if (is_lazy(problem))
        engine->past_total = arena_take(arena, columns, sizeof(double));
    double *published = engine->x;
    if (hot > 0) {
        engine->hot = hot_columns_choose(arena, &problem->data, hot);
        columns = round_up(engine->hot.length, MODEL_PADDING);
        published = arena_take(arena, columns, sizeof(double));
    }
    if (engine->mode.private_copies)
        engine->exchange =
            exchange_create(arena, problem->kernel, published, columns, engine->worker_count);
    if (arena->exhausted)
        return false;

    team_run(problem->team, equip_share, engine);
    for (int index = 0; index < engine->worker_count; index++)
        if (engine->workers[index].arena.exhausted)
            return false;
    return true;
}

pyhog_status engine_start(engine *engine, const problem *problem, curvature curvature,
                          pyhog_error *error)
{
    engine->problem = problem;
    engine->options = problem->options;
    engine->mode = choose_mode(&problem->options);
    engine->worker_count = problem->options.threads;
    plan_batches(engine);
    plan_steps(engine, curvature);
    if (!allocate(engine))
        return fail(error, PYHOG_NO_MEMORY, "out of memory for the workers' buffers");
    return PYHOG_OK;
}

/* How many of the next `wanted` updates keep s in range, after a rescaling if that helps. */
static int64_t stretch_length(engine *engine, int64_t wanted)
{
    step_cursor *cursor = &engine->cursor;
    if (!is_lazy(engine->problem) || cursor->schedule.l2 == 0)
        return wanted;
    double log_decay = log1p(-step_size(cursor, cursor->update + 1) * cursor->schedule.l2);
    if (cursor->scale < 1 && cursor->scale * exp((double)wanted * log_decay) < SMALLEST_SCALE)
        iterate_rescale(engine);
    return log_decay < 0 ? count_within(log(SMALLEST_SCALE) / log_decay, wanted) : wanted;
}

static void close_stretch(engine *engine)
{
    int64_t updates = atomic_load_explicit(&engine->updates, memory_order_relaxed);
    if (!is_lazy(engine->problem)) {
        engine->cursor.update = updates;
        return;
    }
    for (int index = 0; index < engine->worker_count; index++)
        if (engine->workers[index].cursor.update > engine->cursor.update)
            engine->cursor = engine->workers[index].cursor;
    cursor_advance(&engine->cursor, updates);
}

static void work(void *argument, int member)
{
    engine *engine = argument;
    worker *worker = &engine->workers[member];
    for (int group = 0; group < engine->options.counter_groups; group++)
        platform_start_counters(&worker->counters[group]);
    engine->mode.work(engine, worker);
    for (int group = 0; group < engine->options.counter_groups; group++)
        platform_stop_counters(&worker->counters[group], &worker->counts[group]);
}

void engine_open_epoch(engine *engine, int epoch)
{
    const pyhog_data *data = &engine->problem->data;
    shards_shuffle(&engine->shards, &engine->options, epoch);
    schedule_enter_epoch(&engine->cursor.schedule, &engine->options, epoch);
    engine->cursor.schedule.last_update = engine->updates_per_epoch * (epoch + 1);
    engine->stretch = (range){0};
    /* An empty spill speeds up whole exchanges, which a very wide model never makes. */
    if (engine->mode.private_copies && value_count(data) >= data->columns)
        exchange_settle(&engine->exchange);
}

bool engine_open_stretch(engine *engine)
{
    int64_t done = engine->stretch.end;
    if (done == engine->updates_per_epoch)
        return false;
    engine->stretch =
        (range){done, done + stretch_length(engine, engine->updates_per_epoch - done)};
    atomic_store_explicit(&engine->next_batch, done, memory_order_relaxed);
    for (int index = 0; index < engine->worker_count; index++) {
        engine->workers[index].cursor = engine->cursor;
        engine->workers[index].current = false;
    }
    return true;
}

double engine_run_epoch(engine *engine, int epoch)
{
    const pyhog_data *data = &engine->problem->data;
    engine_open_epoch(engine, epoch);
    while (engine_open_stretch(engine) && team_run(engine->problem->team, work, engine))
        close_stretch(engine);

    double loss_seen = 0;
    for (int index = 0; index < engine->worker_count; index++) {
        loss_seen += engine->workers[index].loss_seen / (double)data->rows;
        engine->workers[index].loss_seen = 0;
    }
    return loss_seen;
}

void engine_finish(engine *engine)
{
    for (int index = 0; engine->workers && index < engine->worker_count; index++) {
        arena_free(&engine->workers[index].arena);
        for (int group = 0; group < PYHOG_MAX_COUNTER_GROUPS; group++)
            platform_close_counters(&engine->workers[index].counters[group]);
    }
    arena_free(&engine->arena);
}
