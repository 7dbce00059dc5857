#include "objective.h"

enum { BLOCK_ROWS = 512 };

typedef struct {
    const problem *problem;
    const double *x;
    int64_t every, count;
    double sums[PYHOG_MAX_THREADS]; /* added in order afterwards, so that f is reproducible */
} objective_task;

static void sum_share(void *argument, int member)
{
    objective_task *task = argument;
    const problem *problem = task->problem;
    range share = team_share(problem->team, task->count, 1, member);
    int64_t block = rows_per_glance(problem, BLOCK_ROWS), rows[BLOCK_ROWS + LOOKAHEAD];
    alignas(CACHE_LINE) double z[BLOCK_ROWS], targets[BLOCK_ROWS];
    double sum = 0;

    for (int64_t first = share.begin; first < share.end; first += block) {
        if (team_stopped(problem->team))
            break;
        int64_t count = min_i64(block, share.end - first);
        for (int64_t i = 0; i < count + LOOKAHEAD; i++)
            rows[i] = min_i64(first + i, share.end - 1) * task->every;
        problem->kernel->margins((row_list){&problem->data, rows, count}, task->x, 1, z);
        for (int64_t i = 0; i < count; i++)
            targets[i] = problem->data.targets[rows[i]];
        problem->kernel->derive(loss_of(&problem->options), VALUES, count, z, targets);
        double block_sum = 0;
        for (int64_t i = 0; i < count; i++)
            block_sum += z[i];
        sum += block_sum;
    }
    task->sums[member] = sum;
}

double objective_at(const problem *problem, const double *x, int64_t every)
{
    objective_task task = {problem, x, every, ceil_div(problem->data.rows, every), {0}};
    team_run(problem->team, sum_share, &task);
    double sum = 0;
    for (int member = 0; member < problem->team->plan.size; member++)
        sum += task.sums[member];

    double l2 = problem->options.l2;
    double penalty =
        l2 > 0 ? 0.5 * l2 * problem->kernel->sum_squares(x, problem->data.columns, false) : 0;
    return sum / (double)task.count + penalty;
}
