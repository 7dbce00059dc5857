/* One epoch: move the anchors, step through the blocks in a random order, and measure the gap. */
#include <sched.h>

#include "steps.h"

enum {
    CHUNK = 64,        /* hot ranks under one lock */
    MOST_CLAIMED = 64, /* blocks */
    MOST_PUT_OFF = 8,  /* turns in a row on which a worker may pass a chunk that is in use */
};

typedef struct {
    alignas(ISOLATED) atomic_bool busy;
    float w[]; /* for each rank and class; guarded by `busy` */
} chunk;

/* Written only by its owner while a task runs. */
typedef struct {
    alignas(ISOLATED) dual_view view;
    arena arena;
    float *base; /* the hot ranks as it last saw them */
    int64_t turns, put_off;
    int64_t blocks[MOST_CLAIMED], next, claimed;
    double anchor_gap, penalty; /* sums over its member's share of the ranks */
} dual_worker;

typedef struct {
    const problem *problem;
    const pyhog_dual_epoch *epoch;
    const pyhog_dual *dual;
    dual_worker *workers;
    int worker_count;
    char *chunks;
    int64_t chunk_bytes;
    int64_t hot; /* 0 for one worker, who needs no copy */
    row_order order;
    alignas(ISOLATED) atomic_llong next_block;
} epoch_task;

static range share_for(const epoch_task *task, int64_t total, int member)
{
    return team_share(task->problem->team, total, CHUNK, member);
}

INLINE chunk *chunk_at(const epoch_task *task, int64_t number)
{
    return (chunk *)(task->chunks + number * task->chunk_bytes);
}

/* A hot rank's coefficients, as the workers have published them. */
INLINE float *published(const epoch_task *task, int64_t rank, int64_t classes)
{
    return chunk_at(task, rank / CHUNK)->w + rank % CHUNK * classes;
}

/* Sets the anchors so that the formula for w holds with the exact sums. */
static void restore_share(void *argument, int member)
{
    const epoch_task *task = argument;
    const pyhog_dual *dual = task->dual;
    const int64_t columns = task->problem->data.columns;
    const range share = share_for(task, columns, member);
    for (int64_t j = share.begin; j < share.end; j++) {
        const int64_t rank = dual->ranks[j];
        const double proximal = (double)dual->proximal[rank], factor = units_of(dual, j).factor;
        for (int64_t k = 0; proximal > 0 && k < dual->classes; k++) {
            const double w = (double)dual->table[rank * dual->width + k];
            const double gradient = task->epoch->exact[k * (columns + 1) + j] * factor +
                                    (double)dual->penalties[rank] * w;
            dual->anchors[rank * dual->classes + k] = (float)(w + gradient / proximal);
        }
    }
    if (member == 0)
        memcpy(dual->anchors, dual->table, (size_t)dual->classes * sizeof(float));
}

INLINE void move_anchors(const epoch_task *task, range share, int64_t classes, int64_t width)
{
    const pyhog_dual *dual = task->dual;
    const float per_count = (float)task->epoch->proximal_weight;
    float *restrict table = dual->table, *restrict anchors = dual->anchors;
    float *restrict proximal = dual->proximal;
    for (int64_t rank = share.begin; rank < share.end; rank++) {
        const float before = proximal[rank];
        proximal[rank] = per_count * dual->counts[rank];
        const float step = proximal[rank] > 0 ? 1 / (dual->penalties[rank] + proximal[rank]) : 0;
        for (int64_t k = 0; k < classes; k++) {
            const float w = table[rank * width + k];
            table[rank * width + k] = w + step * (before * (w - anchors[rank * classes + k]));
            anchors[rank * classes + k] = w;
        }
        table[rank * width + width - 1] = step;
    }
    for (int64_t rank = share.begin; rank < min_i64(share.end, task->hot); rank++)
        memcpy(published(task, rank, classes), table + rank * width,
               (size_t)classes * sizeof(float));
}

static void anchor_share(void *argument, int member)
{
    const epoch_task *task = argument;
    FOR_SHAPE(task->dual, move_anchors, task, share_for(task, task->dual->used, member));
}

INLINE void copy_hot(const epoch_task *task, dual_worker *worker, int64_t classes, int64_t width)
{
    const int64_t room = round_up(task->hot, CHUNK);
    float *own = arena_take(&worker->arena, room, (size_t)(width + classes) * sizeof(float));
    if (!own)
        return;
    worker->view.model.own = (float_pair *)own;
    worker->base = own + room * width;
    memcpy(own, task->dual->table, (size_t)(task->hot * width) * sizeof(float));
    for (int64_t rank = 0; rank < task->hot; rank++)
        memcpy(worker->base + rank * classes, own + rank * width, (size_t)classes * sizeof(float));
}

/* Each thread maps its own copies, so they land on its node. */
static void equip_share(void *argument, int member)
{
    const epoch_task *task = argument;
    float_pair *shared = (float_pair *)task->dual->table;
    for (int index = member; index < task->worker_count; index += task->problem->team->plan.size) {
        dual_worker *worker = &task->workers[index];
        worker->view = (dual_view){.model = {.ranks = task->dual->indices,
                                             .values = task->dual->values,
                                             .wide = has_wide_ranks(task->dual),
                                             .own = shared,
                                             .hot = (uint32_t)task->hot,
                                             .first_intercept = task->dual->first_intercepts[0]}};
        worker->turns = (int64_t)(random_at(0, (uint64_t)index) >> 40); /* to start apart */
        if (has_classes(task->dual))
            equip_for_classes(task->problem, task->dual, &worker->view, &worker->arena);
        if (!task->hot)
            continue;
        worker->view.model.shared = task->hot < task->dual->used ? shared : NULL;
        FOR_SHAPE(task->dual, copy_hot, task, worker);
    }
}

INLINE void exchange_ranks(float *restrict shared, const dual_worker *worker, int64_t first,
                           int64_t classes, int64_t width)
{
    float *restrict own = (float *)worker->view.model.own + first * width;
    float *restrict base = worker->base + first * classes;
    for (int64_t j = 0; j < CHUNK; j++) {
        const float step =
            own[j * width + width - 1]; /* storing it again lets the loop vectorise */
        for (int64_t k = 0, at = j * classes; k < classes; k++, at++)
            own[j * width + k] = base[at] = shared[at] += own[j * width + k] - base[at];
        own[j * width + width - 1] = step;
    }
}

/* Adds the worker's change to the chunk, and takes the others'. False if it is in use. */
static bool try_exchange(const epoch_task *task, const dual_worker *worker, int64_t number)
{
    chunk *chunk = chunk_at(task, number);
    if (atomic_exchange_explicit(&chunk->busy, true, memory_order_acquire))
        return false;
    FOR_SHAPE(task->dual, exchange_ranks, chunk->w, worker, number * CHUNK);
    atomic_store_explicit(&chunk->busy, false, memory_order_release);
    return true;
}

static bool exchange_chunks(const epoch_task *task, const dual_worker *worker, range chunks,
                            bool waiting)
{
    bool all = true;
    for (int64_t number = chunks.begin; number < chunks.end; number++) {
        for (int64_t offset = 0; number + 2 < chunks.end && offset < 3 * (int64_t)ISOLATED;
             offset += CACHE_LINE)
            __builtin_prefetch((const char *)chunk_at(task, number + 2) + offset, 1);
        bool done = try_exchange(task, worker, number);
        for (; !done && waiting; done = try_exchange(task, worker, number))
            sched_yield();
        all = all && done;
    }
    return all;
}

static void publish(const epoch_task *task, dual_worker *worker)
{
    const pyhog_dual_epoch *epoch = task->epoch;
    bool all = true;
    /* The hottest go last, so that they are freshest. */
    for (int64_t tier = task->hot ? epoch->tiers - 1 : -1; tier >= 0; tier--) {
        const int64_t first = tier ? ceil_div(epoch->tier_ends[tier - 1], CHUNK) : 0;
        const int64_t count = ceil_div(epoch->tier_ends[tier], CHUNK) - first;
        const int64_t slices = epoch->tier_slices[tier], slice = worker->turns % slices;
        const range chunks = {first + count * slice / slices, first + count * (slice + 1) / slices};
        all &= exchange_chunks(task, worker, chunks, worker->put_off >= MOST_PUT_OFF);
    }
    worker->turns++;
    worker->put_off = all ? 0 : worker->put_off + 1;
}

static bool claim_blocks(epoch_task *task, dual_worker *worker)
{
    const int64_t wanted =
        count_within((double)task->order.rows / task->worker_count / 16, MOST_CLAIMED);
    const int64_t first =
        atomic_fetch_add_explicit(&task->next_block, wanted, memory_order_relaxed);
    if (first >= task->order.rows || team_stopped(task->problem->team))
        return false;
    worker->next = 0;
    worker->claimed = min_i64(wanted, task->order.rows - first);
    task->problem->kernel->order(&task->order, first, worker->claimed, worker->blocks);
    return true;
}

static range rows_ahead(const epoch_task *task, const dual_worker *worker, int64_t blocks)
{
    const int64_t first =
        DUAL_BLOCK * worker->blocks[min_i64(worker->next + blocks, worker->claimed - 1)];
    return (range){first, min_i64(first + DUAL_BLOCK, task->problem->data.rows)};
}

/* False once the epoch has no more rows. */
static bool take_turn(epoch_task *task, dual_worker *worker)
{
    for (int64_t done = 0; done < task->epoch->turn_rows; done += DUAL_BLOCK, worker->next++) {
        if (worker->next == worker->claimed && !claim_blocks(task, worker))
            return false;
        prefetch_block_rows(task->dual, rows_ahead(task, worker, 3));
        prefetch_block_entries(task->dual, rows_ahead(task, worker, 2));
        const range next = rows_ahead(task, worker, 1);
        worker->view.model.upcoming =
            (range){task->dual->offsets[next.begin], task->dual->offsets[next.end]};
        step_block(task->problem, task->epoch, rows_ahead(task, worker, 0), &worker->view);
    }
    return true;
}

/* A simulation has one member, who plays each worker in turn. Publishing at the start of a turn
 * then leaves a change unseen for as long as if each had a core. */
static void work_share(void *argument, int member)
{
    epoch_task *task = argument;
    const int members = task->problem->team->plan.size;
    for (bool more = true; more;) {
        more = false;
        for (int index = member; index < task->worker_count; index += members) {
            publish(task, &task->workers[index]);
            more |= take_turn(task, &task->workers[index]);
        }
    }
    for (int index = member; index < task->worker_count; index += members)
        exchange_chunks(task, &task->workers[index], (range){0, ceil_div(task->hot, CHUNK)}, true);
}

INLINE void measure_anchor_gap(const epoch_task *task, int member, int64_t classes, int64_t width)
{
    const pyhog_dual *dual = task->dual;
    const range share = share_for(task, dual->used, member);
    for (int64_t rank = share.begin; rank < min_i64(share.end, task->hot); rank++)
        memcpy(dual->table + rank * width, published(task, rank, classes),
               (size_t)classes * sizeof(float));
    /* The intercept's gradient is taken off every slope, and so reaches each column by its mean. */
    const float *intercepts = task->hot ? published(task, 0, classes) : dual->table;
    double gap = 0, penalty = 0;
    for (int64_t first = share.begin; first < share.end; first += CHUNK) {
        const int64_t count = min_i64(CHUNK, share.end - first);
        float squares[CHUNK] = {0}, penalties[CHUNK] = {0}; /* apart, so that the loop vectorises */
        for (int64_t k = 0; k < classes; k++) {
            const float intercept_gradient = dual->proximal[0] * (intercepts[k] - dual->anchors[k]);
            for (int64_t j = 0, rank = first; j < count; j++, rank++) {
                const float w = dual->table[rank * width + k], weight = dual->penalties[rank];
                const float gradient =
                    dual->proximal[rank] * (w - dual->anchors[rank * classes + k]) -
                    intercept_gradient * dual->means[rank];
                squares[j] +=
                    gradient / (weight + (float)(weight == 0)) * (float)(weight > 0) * gradient;
                penalties[j] += weight * w * w;
            }
        }
        for (int64_t j = 0; j < count; j++) {
            gap += (double)squares[j];
            penalty += (double)penalties[j];
        }
    }
    task->workers[member].anchor_gap = gap / 2;
    task->workers[member].penalty = penalty / 2;
}

static void collect_share(void *argument, int member)
{
    const epoch_task *task = argument;
    FOR_SHAPE(task->dual, measure_anchor_gap, task, member);
}

static void add_up(const epoch_task *task, pyhog_dual_epoch *epoch)
{
    const double rows = (double)task->problem->data.rows;
    double loss = 0, weight = 1e-300;
    epoch->objective = epoch->curvature = epoch->slope_gap = epoch->anchor_gap = 0;
    for (int index = 0; index < task->worker_count; index++) {
        const dual_worker *worker = &task->workers[index];
        for (int i = 0; i < DUAL_BLOCK; i++) {
            epoch->curvature += worker->view.batch.curvatures[i] / rows;
            epoch->slope_gap += worker->view.batch.slope_gap[i] / rows;
        }
        epoch->curvature += worker->view.classes.curvature / rows / (double)task->dual->classes;
        epoch->slope_gap += worker->view.classes.slope_gap / rows;
        epoch->objective += worker->view.classes.loss / rows;
        epoch->anchor_gap += worker->anchor_gap / rows;
        epoch->objective += worker->penalty / rows;
        loss += worker->view.sampled_loss;
        weight += worker->view.sampled_weight;
    }
    epoch->objective += loss / weight;
}

static bool run_workers(epoch_task *task)
{
    team *team = task->problem->team;
    if (task->epoch->exact)
        team_run(team, restore_share, task);
    team_run(team, anchor_share, task);
    team_run(team, equip_share, task);
    for (int index = 0; index < task->worker_count; index++)
        if (task->workers[index].arena.exhausted)
            return false;
    team_run(team, work_share, task);
    team_run(team, collect_share, task);
    return true;
}

static pyhog_status run_dual_epoch(run *run, void *context)
{
    pyhog_dual_epoch *epoch = context;
    const pyhog_options *options = &run->problem.options;
    arena arena = {0};
    epoch_task task = {.problem = &run->problem,
                       .epoch = epoch,
                       .dual = epoch->dual,
                       .workers = arena_take(&arena, options->threads, sizeof(dual_worker)),
                       .worker_count = options->threads,
                       .hot = options->threads > 1 ? epoch->tier_ends[epoch->tiers - 1] : 0,
                       .order = order_for_epoch(ceil_div(run->problem.data.rows, DUAL_BLOCK), false,
                                                options->seed, 0)};
    task.chunk_bytes = ISOLATED + CHUNK * epoch->dual->classes * (int64_t)sizeof(float);
    task.chunks = arena_take(&arena, task.hot / CHUNK + 1, (size_t)task.chunk_bytes);
    const bool ready = !arena.exhausted && run_workers(&task);
    if (ready)
        add_up(&task, epoch);
    for (int index = 0; task.workers && index < task.worker_count; index++)
        arena_free(&task.workers[index].arena);
    arena_free(&arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_dual_run_epoch(const pyhog_data *data, const pyhog_options *options,
                                  pyhog_dual_epoch *epoch, pyhog_error *error)
{
    return run_pass(data, options, run_dual_epoch, epoch, error);
}
