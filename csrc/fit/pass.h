/* What fit's passes share. */
#pragma once

#include <string.h>

#include "engine/run.h"
#include "pyhog_fit.h"

/* Validates the arguments and calls body(run, pass) with a team of real threads. */
pyhog_status run_pass(const pyhog_data *data, const pyhog_options *options, run_body *body,
                      const void *pass, pyhog_error *error);

/* The same for a body that iterates, and so may take long on few rows. */
pyhog_status run_long_pass(const pyhog_data *data, const pyhog_options *options, run_body *body,
                           const void *pass, pyhog_error *error);

/* The same for a body that works alone, and calls team_poll. It starts no thread. */
pyhog_status run_serial_pass(const pyhog_data *data, const pyhog_options *options, run_body *body,
                             const void *pass, pyhog_error *error);

/* A copy of `count` doubles that is aligned, and padded as for count + 1 columns. */
double *padded_copy(arena *arena, const double *values, int64_t count);

/* Rows that are read twice go in pieces of this many, so that the second time is from cache. */
INLINE int64_t piece_rows(const pyhog_data *data)
{
    if (is_sparse(data)) /* each value brings a line of the model with it */
        return count_within((double)SLAB_BYTES / (2.0 * (double)CACHE_LINE) / values_per_row(data),
                            SLAB);
    return slab_rows((int64_t)values_per_row(data) * value_bytes(is_single(data)), SLAB);
}

/* A member's share of `count` chosen rows, or of the first `count`, a piece at a time. */
typedef struct {
    row_list piece;
    int64_t position; /* of the piece's first row, among all */
    int64_t end, most;
    const int64_t *chosen;
    const team *team;
    int64_t rows[SLAB + LOOKAHEAD];
} row_walk;

void walk_start(row_walk *walk, const problem *problem, const int64_t *chosen, range share);

/* False at the end, or once the team is stopped. */
bool walk_next(row_walk *walk);

/* Asks for a later piece's entries of an array with one for each row, unless that is NULL. Beside
 * the rows themselves, the hardware loses track of so slow a stream. */
INLINE void walk_prefetch(const row_walk *walk, const double *array)
{
    const int64_t first = walk->position + 4 * walk->most;
    if (array && !walk->chosen)
        prefetch_items(array, sizeof *array, (range){first, first + walk->most});
}

/* A table with an item for each column fits in a core's cache up to here. */
enum { CACHED_BYTES = 1 << 20 };

/* If it does not, asks for the items of these sparse rows. Many more misses overlap so than in the
 * loop that uses them. */
void prefetch_columns(row_list piece, const void *table, int64_t column_bytes);

/* Zeroed buffers, each written by one member, to be added up in order once all are done. */
typedef struct {
    arena arena;
    double *all;
    int64_t stride;
    int count;
} partial_sums;

bool partial_sums_create(partial_sums *sums, int count, int64_t length);

INLINE double *partial_sum(const partial_sums *sums, int index)
{
    return sums->all + index * sums->stride;
}

/* The same, the first time that its writer asks. */
double *partial_sum_claim(const partial_sums *sums, int index);

/* Writes the sums of those entries over all the buffers, from total[0] on. */
void partial_sums_total(const partial_sums *sums, range entries, double *total);

pyhog_status out_of_memory(const run *run);
