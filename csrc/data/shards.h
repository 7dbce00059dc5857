/* Which node holds which rows, and so which rows a worker draws. There is one shard unless the
 * caller asked for node-local pages. */
#pragma once

#include "base/arena.h"
#include "base/team.h"
#include "data.h"
#include "order.h"

typedef struct {
    alignas(ISOLATED) atomic_llong drawn; /* positions handed out this epoch; may pass the end */
    range rows;
    row_order order;
    int node;
} shard;

typedef struct {
    order_filler *fill;
    shard *each;
    int count;
    int *home; /* per worker: the shard that it draws from first */
} shards;

/* One for each of the workers' nodes, sized by its workers. Leaves a failure in the arena. */
shards shards_create(arena *arena, int64_t rows, const pyhog_options *options, order_filler *fill);

void shards_shuffle(const shards *shards, const pyhog_options *options, int epoch);

/* `count` rows that nobody has drawn this epoch, given that the caller has claimed that many from
 * `position` on. A worker whose own shard has run out helps with the others. */
void shards_draw(const shards *shards, int worker, int64_t position, int64_t count, int64_t *rows);

/* Moves the data's pages as the options ask. Returns 0 or an errno. */
int place_pages(const pyhog_data *data, const pyhog_options *options, const shards *shards,
                team *team);

void sample_page_nodes(const pyhog_data *data, int32_t nodes[PYHOG_PAGE_SAMPLES]);
