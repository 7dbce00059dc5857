/* The rows' losses, slopes and curvatures, from margins that are known. */
#include "pass.h"

typedef struct {
    const problem *problem;
    const pyhog_fit_derivatives *pass;
    partial_sums totals;
} derive_task;

static void derive_share(void *argument, int member)
{
    const derive_task *task = argument;
    const pyhog_fit_derivatives *pass = task->pass;
    const problem *problem = task->problem;
    const range rows = team_share(problem->team, problem->data.rows, SLAB, member);
    alignas(CACHE_LINE) double slopes[SLAB], curvatures[SLAB];
    loss_terms terms;
    for (int64_t first = rows.begin; first < rows.end; first += SLAB) {
        const int64_t count = min_i64(SLAB, rows.end - first);
        for (int64_t i = 0; i < count; i++) {
            slopes[i] = curvatures[i] = pass->margins[first + i];
            terms.weights[i] = pass->weights ? pass->weights[first + i] : 1;
            terms.targets[i] = problem->data.targets[first + i];
        }
        problem->kernel->sum_losses(pass->loss, count, slopes, &terms);
        problem->kernel->derive(pass->loss, CURVATURES, count, curvatures, terms.targets);
        *partial_sum(&task->totals, member) += terms.loss;
        for (int64_t i = 0; i < count; i++) {
            pass->slopes[first + i] = slopes[i];
            pass->curvatures[first + i] =
                max_f64(curvatures[i] * terms.weights[i], pass->slope_share * fabs(slopes[i]));
        }
    }
}

static pyhog_status derive(run *run, void *context)
{
    pyhog_fit_derivatives *pass = context;
    derive_task task = {.problem = &run->problem, .pass = pass};
    const bool ready = partial_sums_create(&task.totals, run->team.plan.size, 1);
    if (ready && team_run(&run->team, derive_share, &task))
        partial_sums_total(&task.totals, (range){0, 1}, &pass->total);
    arena_free(&task.totals.arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_fit_derive(const pyhog_data *data, const pyhog_options *options,
                              pyhog_fit_derivatives *pass, pyhog_error *error)
{
    return run_pass(data, options, derive, pass, error);
}
