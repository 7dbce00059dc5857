/* The rows' curvatures, from margins that are known. */
#include "pass.h"

typedef struct {
    const problem *problem;
    const pyhog_fit_curvatures *pass;
} curvature_task;

static void curvature_share(void *argument, int member)
{
    const curvature_task *task = argument;
    const pyhog_fit_curvatures *pass = task->pass;
    const problem *problem = task->problem;
    const range rows = team_share(problem->team, problem->data.rows, SLAB, member);
    alignas(CACHE_LINE) double curvatures[SLAB], slopes[SLAB] = {0};
    for (int64_t first = rows.begin; first < rows.end; first += SLAB) {
        const int64_t count = min_i64(SLAB, rows.end - first);
        const double *targets = problem->data.targets + first;
        memcpy(curvatures, pass->margins + first, (size_t)count * sizeof(double));
        problem->kernel->derive(pass->loss, CURVATURES, count, curvatures, targets);
        if (pass->slope_share > 0) {
            memcpy(slopes, pass->margins + first, (size_t)count * sizeof(double));
            problem->kernel->derive(pass->loss, SLOPES, count, slopes, targets);
        }
        for (int64_t i = 0; i < count; i++)
            pass->curvatures[first + i] =
                max_f64(curvatures[i], pass->slope_share * fabs(slopes[i])) *
                (pass->weights ? pass->weights[first + i] : 1);
    }
}

static pyhog_status find_curvatures(run *run, void *context)
{
    team_run(&run->team, curvature_share, &(curvature_task){&run->problem, context});
    return PYHOG_OK;
}

pyhog_status pyhog_fit_find_curvatures(const pyhog_data *data, const pyhog_options *options,
                                       const pyhog_fit_curvatures *pass, pyhog_error *error)
{
    return run_pass(data, options, find_curvatures, pass, error);
}
