/* Columns j to k - 1 can be one factor's levels if none of them has a limit under k. */
#include "packed.h"

typedef struct {
    const problem *problem;
    _Atomic int32_t *limits;
    atomic_bool unsorted;
} search_task;

static void lower(_Atomic int32_t *limit, int32_t value)
{
    int32_t seen = atomic_load_explicit(limit, memory_order_relaxed);
    while (value < seen && !atomic_compare_exchange_weak_explicit(
                               limit, &seen, value, memory_order_relaxed, memory_order_relaxed))
        ;
}

static void search_share(void *argument, int member)
{
    search_task *task = argument;
    const pyhog_data data = task->problem->data;
    const range rows = team_share(task->problem->team, data.rows, 1, member);
    bool unsorted = false;
    for (int64_t row = rows.begin; row < rows.end && !team_stopped(task->problem->team); row++) {
        const range entries = row_extent(&data, row);
        for (int64_t at = entries.begin + 1; at < entries.end; at++) {
            const int64_t column = index_at(data.indices, at - 1, is_wide(&data));
            const int64_t next = index_at(data.indices, at, is_wide(&data));
            unsorted |= next < column;
            lower(&task->limits[column], (int32_t)next);
        }
    }
    if (unsorted)
        atomic_store_explicit(&task->unsorted, true, memory_order_relaxed);
}

static pyhog_status find_limits(run *run, void *context)
{
    pyhog_schur_search *search = context;
    search_task task = {.problem = &run->problem, .limits = (_Atomic int32_t *)search->limits};
    team_run(&run->team, search_share, &task);
    search->unsorted = atomic_load_explicit(&task.unsorted, memory_order_relaxed);
    return PYHOG_OK;
}

pyhog_status pyhog_schur_find_limits(const pyhog_data *data, const pyhog_options *options,
                                     pyhog_schur_search *search, pyhog_error *error)
{
    return run_pass(data, options, find_limits, search, error);
}
