#include "shards.h"

#include <errno.h>

#include "base/platform.h"

/* A huge page moves whole, so nothing finer can be interleaved. */
enum { PLACEMENT_UNIT = 2 << 20 };

shards shards_create(arena *arena, int64_t rows, const pyhog_options *options, order_filler *fill)
{
    int workers = options->pages == PYHOG_LOCAL ? options->threads : 1;
    shards made = {.fill = fill,
                   .each = arena_take(arena, workers, sizeof(shard)),
                   .home = arena_take(arena, workers, sizeof(int))};
    if (arena->exhausted)
        return made;
    for (int worker = 0; worker < workers; worker++) {
        int node = options->pages == PYHOG_LOCAL ? options->nodes[worker] : 0, home = 0;
        while (home < made.count && made.each[home].node != node)
            home++;
        made.count += home == made.count;
        made.each[home].node = node;
        made.home[worker] = home;
    }
    int served = 0;
    for (int home = 0; home < made.count; home++) {
        made.each[home].rows.begin = rows * served / workers;
        for (int worker = 0; worker < workers; worker++)
            served += made.home[worker] == home;
        made.each[home].rows.end = rows * served / workers;
    }
    return made;
}

void shards_shuffle(const shards *shards, const pyhog_options *options, int epoch)
{
    for (int index = 0; index < shards->count; index++) {
        shard *shard = &shards->each[index];
        shard->order = order_for_epoch(shard->rows.end - shard->rows.begin, options->replace,
                                       options->seed, epoch + (int64_t)index * PYHOG_MAX_EPOCHS);
        atomic_store_explicit(&shard->drawn, 0, memory_order_relaxed);
    }
}

void shards_draw(const shards *shards, int worker, int64_t position, int64_t count, int64_t *rows)
{
    if (shards->count == 1) {
        shards->fill(&shards->each->order, position, count, rows);
        return;
    }
    /* The claims add up to all the rows, so one round of the shards always finds enough. */
    for (int index = shards->home[worker]; count > 0; index = (index + 1) % shards->count) {
        shard *shard = &shards->each[index];
        int64_t first = atomic_fetch_add_explicit(&shard->drawn, count, memory_order_relaxed);
        int64_t found = max_i64(0, min_i64(count, shard->order.rows - first));
        shards->fill(&shard->order, first, found, rows);
        for (int64_t i = 0; i < found; i++)
            rows[i] += shard->rows.begin;
        rows += found;
        count -= found;
    }
}

typedef struct {
    const pyhog_data *data;
    const pyhog_options *options;
    const shards *shards;
    team *team;
    atomic_int error;
} placement_task;

/* Moves items of an array to `node`, or in turn to each worker's if that is negative. The team's
 * members take the units in turn. */
static void place_array(placement_task *task, int member, const void *array, int64_t item_bytes,
                        range items, int node)
{
    const char *next = (const char *)array + items.begin * item_bytes;
    const char *end = (const char *)array + items.end * item_bytes;
    for (int64_t unit = 0; next < end && !team_stopped(task->team); unit++) {
        int64_t bytes =
            min_i64(PLACEMENT_UNIT - (int64_t)((uintptr_t)next % PLACEMENT_UNIT), end - next);
        if (unit % task->team->plan.size == member) {
            int error = platform_move_pages(next, next + bytes,
                                            node < 0 ? task->options->nodes[member] : node);
            if (error)
                atomic_store_explicit(&task->error, error, memory_order_relaxed);
        }
        next += bytes;
    }
}

static void place_share(void *argument, int member)
{
    placement_task *task = argument;
    const pyhog_data *data = task->data;
    for (int index = 0; index < task->shards->count; index++) {
        const shard *shard = &task->shards->each[index];
        range rows = shard->rows;
        if (rows.begin == rows.end)
            continue;
        int node = task->options->pages == PYHOG_LOCAL ? shard->node : -1;
        range entries = {row_extent(data, rows.begin).begin, row_extent(data, rows.end - 1).end};
        place_array(task, member, data->values, value_bytes(is_single(data)), entries, node);
        place_array(task, member, data->targets, sizeof(double), rows, node);
        if (is_sparse(data)) {
            place_array(task, member, data->indices, index_bytes(is_wide(data)), entries, node);
            place_array(task, member, data->offsets, index_bytes(is_wide(data)), rows, node);
        }
    }
}

int place_pages(const pyhog_data *data, const pyhog_options *options, const shards *shards,
                team *team)
{
    placement_task task = {data, options, shards, team, 0};
    team_run(team, place_share, &task);
    return atomic_load_explicit(&task.error, memory_order_relaxed);
}

void sample_page_nodes(const pyhog_data *data, int32_t nodes[PYHOG_PAGE_SAMPLES])
{
    int64_t bytes = value_count(data) * value_bytes(is_single(data));
    for (int64_t i = 0; i < PYHOG_PAGE_SAMPLES; i++)
        nodes[i] = !data->values ? -EFAULT
                                 : platform_node_of((const char *)data->values +
                                                    bytes * (2 * i + 1) / (2 * PYHOG_PAGE_SAMPLES));
}
