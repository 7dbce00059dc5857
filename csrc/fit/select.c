/* A copy of some of the columns. */
#include "pass.h"

typedef struct {
    const problem *problem;
    const pyhog_fit_selection *pass;
    uint32_t *places; /* sparse rows, per column: one more than its new number, or 0 */
    int64_t *counts;  /* per member */
} select_task;

INLINE void set_index(void *indices, int64_t at, int64_t value, bool wide)
{
    if (wide)
        ((int64_t *)indices)[at] = value;
    else
        ((int32_t *)indices)[at] = (int32_t)value;
}

INLINE void copy_value(void *to, int64_t at, const pyhog_data *data, int64_t from)
{
    if (is_single(data))
        ((float *)to)[at] = ((const float *)data->values)[from];
    else
        ((double *)to)[at] = ((const double *)data->values)[from];
}

static void copy_dense(void *argument, int member)
{
    const select_task *task = argument;
    const pyhog_data data = task->problem->data;
    const pyhog_fit_selection pass = *task->pass;
    const range rows = team_share(task->problem->team, data.rows, 1, member);
    for (int64_t row = rows.begin; row < rows.end && !team_stopped(task->problem->team); row++)
        for (int64_t k = 0; k < pass.count; k++)
            copy_value(pass.values, row * pass.count + k, &data,
                       row * data.columns + pass.columns[k]);
}

static void count_sparse(void *argument, int member)
{
    const select_task *task = argument;
    const pyhog_data data = task->problem->data;
    const bool wide = is_wide(&data);
    const range rows = team_share(task->problem->team, data.rows, 1, member);
    int64_t count = 0;
    for (int64_t row = rows.begin; row < rows.end; row++) {
        const range entries = csr_row(&data, row, wide);
        for (int64_t at = entries.begin; at < entries.end; at++)
            count += task->places[index_at(data.indices, at, wide)] != 0;
        set_index(task->pass->offsets, row + 1, count, wide);
    }
    task->counts[member] = count;
    if (!team_barrier(task->problem->team))
        return;
    int64_t before = 0;
    for (int other = 0; other < member; other++)
        before += task->counts[other];
    for (int64_t row = rows.begin; row < rows.end; row++)
        set_index(task->pass->offsets, row + 1,
                  before + index_at(task->pass->offsets, row + 1, wide), wide);
}

static void copy_sparse(void *argument, int member)
{
    const select_task *task = argument;
    const pyhog_data data = task->problem->data;
    const pyhog_fit_selection pass = *task->pass;
    const bool wide = is_wide(&data);
    const range rows = team_share(task->problem->team, data.rows, 1, member);
    const int64_t end = index_at(pass.offsets, rows.end, wide);
    /* Every entry is written, and one that is not wanted is overwritten, which saves a branch. */
    for (int64_t to = index_at(pass.offsets, rows.begin, wide),
                 from = index_at(data.offsets, rows.begin, wide);
         to < end; from++) {
        const int64_t place = task->places[index_at(data.indices, from, wide)];
        set_index(pass.indices, to, place - 1, wide);
        copy_value(pass.values, to, &data, from);
        to += place != 0;
    }
}

static pyhog_status select_columns(run *run, void *context)
{
    const pyhog_fit_selection *pass = context;
    const pyhog_data *data = &run->problem.data;
    select_task task = {.problem = &run->problem, .pass = pass};
    if (!is_sparse(data)) {
        team_run(&run->team, copy_dense, &task);
        return PYHOG_OK;
    }
    arena arena = {0};
    task.places = arena_take(&arena, data->columns, sizeof *task.places);
    task.counts = arena_take(&arena, run->team.plan.size, sizeof *task.counts);
    const bool ready = task.places && task.counts;
    for (int64_t k = 0; ready && k < pass->count; k++)
        task.places[pass->columns[k]] = (uint32_t)k + 1;
    set_index(pass->offsets, 0, 0, is_wide(data));
    if (ready)
        team_run(&run->team, pass->values ? copy_sparse : count_sparse, &task);
    arena_free(&arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_fit_select(const pyhog_data *data, const pyhog_options *options,
                              const pyhog_fit_selection *pass, pyhog_error *error)
{
    return run_pass(data, options, select_columns, pass, error);
}
