/* pyhog_solve: measure the rows, run the epochs, judge the outcome. */
#include "iterate.h"
#include "objective.h"
#include "run.h"

/* A run has diverged if an epoch's loss, or its final objective, is this many times f(0). */
static const double EPOCH_BLOW_UP = 1000, FINAL_BLOW_UP = 10;

enum { FINAL_SAMPLE_ROWS = 512 };

static pyhog_status diverged(const run *run, int epoch, double first_loss, double loss)
{
    const engine *engine = &run->engine;
    return fail(run->error, PYHOG_DIVERGED,
                "diverged by epoch %d: the loss went from %.3g to %.3g with alpha = %.3g. Leave "
                "alpha to be chosen from the data, or try one under %.3g",
                epoch + 1, first_loss, loss, engine->options.alpha,
                fmin(fmin(engine->safe_alpha, engine->step_budget), engine->options.alpha / 2));
}

/* The last steps can blow up with no row left to notice. A sample looks; all rows confirm. */
static pyhog_status judge_final(const run *run, const double *x, double first_loss)
{
    const problem *problem = &run->problem;
    double limit = FINAL_BLOW_UP * first_loss;
    if (!x || objective_at(problem, x, ceil_div(problem->data.rows, FINAL_SAMPLE_ROWS)) <= limit)
        return PYHOG_OK;
    double objective = objective_at(problem, x, 1);
    return objective <= limit ? PYHOG_OK
                              : diverged(run, problem->options.epochs - 1, first_loss, objective);
}

static pyhog_status run_epochs(run *run, double first_loss)
{
    pyhog_result *result = run->result;
    const problem *problem = &run->problem;
    for (int epoch = 0; epoch < problem->options.epochs && !team_stopped(&run->team); epoch++) {
        double loss = run_epoch(run, epoch);
        if (!(loss <= EPOCH_BLOW_UP * first_loss))
            return diverged(run, epoch, first_loss, loss);
        if (!result->objective)
            continue;
        iterate_read(&run->engine, result->x, result->x_avg);
        result->objective[epoch] = objective_at(problem, result->x, 1);
        if (result->objective_avg)
            result->objective_avg[epoch] = objective_at(problem, result->x_avg, 1);
    }
    if (!run_collect(run))
        return diverged(run, problem->options.epochs - 1, first_loss, (double)INFINITY);
    pyhog_status status = judge_final(run, result->x, first_loss);
    return status == PYHOG_OK ? judge_final(run, result->x_avg, first_loss) : status;
}

static pyhog_status solve(run *run, void *unused)
{
    (void)unused;
    row_statistics sizes;
    curvature curvature;
    pyhog_status status = measure_rows(&run->problem, &sizes, run->error);
    if (status == PYHOG_OK)
        status = estimate_curvature(&run->problem, &sizes, &curvature, run->error);
    if (status == PYHOG_OK)
        status = engine_start(&run->engine, &run->problem, curvature, run->error);
    if (status != PYHOG_OK)
        return status;
    const pyhog_options *options = &run->engine.options;
    if (options->alpha * options->l2 >= 1)
        return fail(run->error, PYHOG_DIVERGED,
                    "alpha = %.3g overshoots on the penalty alone: alpha * l2 must be under 1. "
                    "Leave alpha to be chosen from the data, or try one under %.3g",
                    options->alpha, run->engine.safe_alpha);
    if (options->pages)
        run->result->move_error =
            place_pages(&run->problem.data, &run->problem.options, &run->engine.shards, &run->team);
    return run_epochs(run, sizes.loss_at_zero);
}

pyhog_status pyhog_solve(const pyhog_data *data, const pyhog_options *options,
                         pyhog_result **result, pyhog_error *error)
{
    if (!result)
        return fail(error, PYHOG_INVALID, "result must not be NULL");
    *result = NULL;
    problem problem = {0};
    pyhog_status status = read_problem(&problem, data, options, error);
    return status == PYHOG_OK ? run_with_team(&problem, solve, NULL, result, error) : status;
}
