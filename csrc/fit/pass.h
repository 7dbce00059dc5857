/* What fit's passes share. */
#pragma once

#include <string.h>

#include "engine/run.h"
#include "pyhog_fit.h"

/* Validates the arguments and calls body(run, pass) with a team of real threads. */
pyhog_status run_pass(const pyhog_data *data, const pyhog_options *options, run_body *body,
                      const void *pass, pyhog_error *error);

/* A copy of `count` doubles that is aligned, and padded as for count + 1 columns. */
double *padded_copy(arena *arena, const double *values, int64_t count);

/* Rows that are read twice go in pieces of this many, so that the second time is from cache. */
INLINE int64_t piece_rows(const pyhog_data *data)
{
    if (is_sparse(data)) /* each value brings a line of the model with it */
        return count_within(SLAB_BYTES / (2.0 * CACHE_LINE) / values_per_row(data), SLAB);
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

/* Zeroed buffers, one for each member, to be added up in order once the task is done. */
typedef struct {
    arena arena;
    double *all;
    int64_t stride;
    int count;
} partial_sums;

bool partial_sums_create(partial_sums *sums, int members, int64_t length);

INLINE double *partial_sum(const partial_sums *sums, int member)
{
    return sums->all + member * sums->stride;
}

/* Adds entries from, ..., from + count - 1 of every buffer to `total`. */
void partial_sums_add(const partial_sums *sums, int64_t from, int64_t count, double *total);

pyhog_status out_of_memory(const run *run);
