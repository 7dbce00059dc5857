#include "pass.h"

typedef struct {
    const problem *problem;
    const pyhog_fit_moments *pass;
    const double *shift;
    partial_sums sums;
} moments_task;

static void sum_share(void *argument, int member)
{
    const moments_task *task = argument;
    const problem *problem = task->problem;
    double *sums = partial_sum(&task->sums, member), weights[SLAB];
    /* A sparse row finds all that it needs of a column on one cache line. */
    for (int64_t j = 0; is_sparse(&problem->data) && j < problem->data.columns; j++)
        sums[4 * j + 3] = task->shift[j];
    row_walk walk;
    walk_start(&walk, problem, NULL, share_of(problem->data.rows, 1, member, task->sums.count));
    while (walk_next(&walk)) {
        for (int64_t i = 0; i < walk.piece.count; i++)
            weights[i] = task->pass->weights ? task->pass->weights[walk.position + i] : 1;
        problem->kernel->add_moments(walk.piece, weights, task->shift, sums);
    }
}

static pyhog_status sum_moments(run *run, void *context)
{
    const pyhog_fit_moments *pass = context;
    const int64_t columns = run->problem.data.columns, padded = padded_columns(&run->problem);
    moments_task task = {.problem = &run->problem, .pass = pass};
    bool ready = partial_sums_create(&task.sums, run->team.plan.size, 4 * padded);
    task.shift = padded_copy(&task.sums.arena, pass->shift, columns);
    ready = ready && task.shift;
    if (ready)
        team_run(&run->team, sum_share, &task);
    for (int member = 0; ready && member < task.sums.count; member++) {
        const double *sums = partial_sum(&task.sums, member);
        for (int64_t kind = 0; kind < 3; kind++)
            for (int64_t j = 0; j < columns; j++)
                pass->sums[kind * columns + j] +=
                    sums[is_sparse(&run->problem.data) ? 4 * j + kind : kind * padded + j];
    }
    arena_free(&task.sums.arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_fit_sum_moments(const pyhog_data *data, const pyhog_options *options,
                                   const pyhog_fit_moments *pass, pyhog_error *error)
{
    return run_pass(data, options, sum_moments, pass, error);
}
