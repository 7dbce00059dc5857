#include "pass.h"

#include <inttypes.h>

static pyhog_status run_body_on(run *run, const pyhog_data *data, const pyhog_options *options,
                                run_body *body, const void *pass)
{
    pyhog_status status = read_problem(&run->problem, data, options, run->error);
    run->problem.options.cpus = NULL;
    return status == PYHOG_OK ? run_on_team(run, body, (void *)pass) : status;
}

pyhog_status run_pass(const pyhog_data *data, const pyhog_options *options, run_body *body,
                      const void *pass, pyhog_error *error)
{
    return run_body_on(&(run){.error = error}, data, options, body, pass);
}

pyhog_status run_long_pass(const pyhog_data *data, const pyhog_options *options, run_body *body,
                           const void *pass, pyhog_error *error)
{
    return run_body_on(&(run){.error = error, .iterates = true}, data, options, body, pass);
}

pyhog_status run_serial_pass(const pyhog_data *data, const pyhog_options *options, run_body *body,
                             const void *pass, pyhog_error *error)
{
    return run_body_on(&(run){.error = error, .polls = true}, data, options, body, pass);
}

double *padded_copy(arena *arena, const double *values, int64_t count)
{
    double *copy = arena_take(arena, round_up(count + 1, MODEL_PADDING), sizeof *copy);
    return copy && values ? memcpy(copy, values, (size_t)count * sizeof *copy) : copy;
}

void walk_start(row_walk *walk, const problem *problem, const int64_t *chosen, range share)
{
    *walk = (row_walk){.piece = {&problem->data, walk->rows, 0},
                       .position = share.begin,
                       .end = share.end,
                       .most = piece_rows(&problem->data),
                       .chosen = chosen,
                       .team = problem->team};
}

bool walk_next(row_walk *walk)
{
    walk->position += walk->piece.count;
    int64_t first = walk->position, left = walk->end - first;
    if (left == 0 || team_stopped(walk->team))
        return false;
    walk->piece.count = min_i64(walk->most, left);
    int64_t listed = min_i64(walk->piece.count + LOOKAHEAD, left);
    if (walk->chosen) {
        memcpy(walk->rows, walk->chosen + first, (size_t)listed * sizeof *walk->rows);
    } else {
        for (int64_t i = 0; i < listed; i++)
            walk->rows[i] = first + i;
    }
    for (int64_t i = listed; i < walk->piece.count + LOOKAHEAD; i++)
        walk->rows[i] = walk->rows[listed - 1];
    return true;
}

void prefetch_columns(row_list piece, const void *table, int64_t column_bytes)
{
    const pyhog_data data = *piece.data;
    if (!is_sparse(&data) || data.columns * column_bytes < CACHED_BYTES)
        return;
    for (int64_t i = 0; i < piece.count; i++) {
        const range entries = row_extent(&data, piece.rows[i]);
#pragma GCC unroll 4
        for (int64_t at = entries.begin; at < entries.end; at++)
            prefetch(table, index_at(data.indices, at, is_wide(&data)) * column_bytes);
    }
}

bool partial_sums_create(partial_sums *sums, int count, int64_t length)
{
    enum { PAGE_DOUBLES = 512 };
    *sums = (partial_sums){.stride = round_up(length, count > 1 ? PAGE_DOUBLES : LINE_DOUBLES),
                           .count = count};
    if ((double)sums->stride * count * sizeof(double) < platform_memory())
        sums->all = arena_reserve(&sums->arena, sums->stride * count, sizeof(double));
    return sums->all != NULL;
}

double *partial_sum_claim(const partial_sums *sums, int index)
{
    if (sums->arena.buffers[0].bytes)
        platform_fault_in(partial_sum(sums, index), (size_t)sums->stride * sizeof(double));
    return partial_sum(sums, index);
}

void partial_sums_total(const partial_sums *sums, range entries, double *restrict total)
{
    for (int64_t j = entries.begin; j < entries.end; j++)
        total[j - entries.begin] = sums->all[j];
    for (int index = 1; index < sums->count; index++)
        for (int64_t j = entries.begin; j < entries.end; j++)
            total[j - entries.begin] += partial_sum(sums, index)[j];
}

pyhog_status out_of_memory(const run *run)
{
    return fail(run->error, PYHOG_NO_MEMORY, "out of memory for %" PRId64 " columns on %d threads",
                run->problem.data.columns, run->team.plan.size);
}

static pyhog_status check(run *run, void *repeats)
{
    row_statistics sizes = {0};
    pyhog_status status = measure_rows(&run->problem, &sizes, run->error);
    *(int32_t *)repeats = sizes.repeats;
    return status;
}

pyhog_status pyhog_fit_check(const pyhog_data *data, const pyhog_options *options, int32_t *repeats,
                             pyhog_error *error)
{
    return run_pass(data, options, check, repeats, error);
}
