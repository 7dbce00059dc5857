/* The entry point: validate, survey, run the epochs, judge the outcome. */
#include <inttypes.h>
#include <stdlib.h>

#include "iterate.h"
#include "objective.h"
#include "platform.h"
#include "validate.h"

/* A run has diverged if an epoch's loss, or its final objective, is this many times f(0). */
static const double EPOCH_BLOW_UP = 1000, FINAL_BLOW_UP = 10;

enum {
    FINAL_SAMPLE_ROWS = 512,
    /* One unpinned worker does up to this much on the caller's thread, where nothing can interrupt
     * it within an epoch. */
    BRIEF_WORK = 1 << 22,
};

typedef struct {
    pyhog_result result; /* first, so that the caller's pointer is to the whole */
    arena arena;
} owned_result;

typedef struct {
    engine engine;
    team team;
    problem problem;
    survey survey;
    pyhog_result *result;
    pyhog_error *error;
} run;

void pyhog_free_result(pyhog_result *result)
{
    if (result)
        arena_free(&((owned_result *)result)->arena);
    free(result);
}

static pyhog_result *new_result(const problem *problem)
{
    const pyhog_options *options = &problem->options;
    owned_result *owned = calloc(1, sizeof *owned);
    if (!owned)
        return NULL;
    pyhog_result *result = &owned->result;
    arena *arena = &owned->arena;
    result->kernel = problem->kernel->name;
    result->x = arena_take(arena, padded_columns(problem), sizeof(double));
    result->epoch_seconds = arena_take(arena, options->epochs, sizeof(double));
    if (options->cpus) {
        result->cpus = arena_take(arena, options->threads, sizeof(int32_t));
        result->buffer_nodes = arena_take(arena, options->threads, sizeof(int32_t));
        result->page_nodes = arena_take(arena, PYHOG_PAGE_SAMPLES, sizeof(int32_t));
    }
    if (options->counter_groups)
        result->counts =
            arena_take(arena, options->threads * options->counter_groups, sizeof(pyhog_counts));
    if (options->average)
        result->x_avg = arena_take(arena, padded_columns(problem), sizeof(double));
    if (options->track_objective)
        result->objective = arena_take(arena, options->epochs, sizeof(double));
    if (options->track_objective && options->average)
        result->objective_avg = arena_take(arena, options->epochs, sizeof(double));
    if (!arena->exhausted)
        return result;
    pyhog_free_result(result);
    return NULL;
}

static bool report_progress(void *context)
{
    const run *run = context;
    const pyhog_options *options = &run->problem.options;
    double updates = (double)atomic_load_explicit(&run->engine.updates, memory_order_relaxed);
    double epochs_done = updates > 0 ? updates / (double)run->engine.updates_per_epoch : 0;
    return options->on_progress && options->on_progress(options->context, epochs_done) != 0;
}

static team_plan plan_team(run *run)
{
    const pyhog_data *data = &run->problem.data;
    const pyhog_options *options = &run->problem.options;
    int size = options->simulation ? 1 : options->threads;
    bool brief =
        !options->simulation && data->rows + data->columns + value_count(data) < BRIEF_WORK;
    return (team_plan){.size = size,
                       .threaded = size > 1 || options->cpus || !brief,
                       .cpus = options->cpus,
                       .cpus_found = run->result->cpus,
                       .poll = report_progress,
                       .context = run};
}

static pyhog_status diverged(const run *run, int epoch, double loss)
{
    const engine *engine = &run->engine;
    return fail(run->error, PYHOG_DIVERGED,
                "diverged by epoch %d: the loss went from %.3g to %.3g with alpha = %.3g. Leave "
                "alpha to be chosen from the data, or try one under %.3g",
                epoch + 1, run->survey.loss_at_zero, loss, engine->options.alpha,
                fmin(fmin(engine->safe_alpha, engine->step_budget), engine->options.alpha / 2));
}

/* The last steps can blow up with no row left to notice. A sample looks; all rows confirm. */
static pyhog_status judge_final(const run *run, const double *x)
{
    const problem *problem = &run->problem;
    int last_epoch = problem->options.epochs - 1;
    for (int64_t j = 0; j < problem->data.columns; j++)
        if (!isfinite(x[j]))
            return diverged(run, last_epoch, (double)INFINITY);
    double limit = FINAL_BLOW_UP * run->survey.loss_at_zero;
    if (objective_at(problem, x, ceil_div(problem->data.rows, FINAL_SAMPLE_ROWS)) <= limit)
        return PYHOG_OK;
    double objective = objective_at(problem, x, 1);
    return objective <= limit ? PYHOG_OK : diverged(run, last_epoch, objective);
}

static void describe_workers(const run *run)
{
    pyhog_result *result = run->result;
    int64_t groups = run->problem.options.counter_groups;
    for (int index = 0; index < run->engine.worker_count; index++) {
        const worker *worker = &run->engine.workers[index];
        for (int group = 0; group < groups; group++)
            result->counts[index * groups + group] = worker->counts[group];
        if (result->buffer_nodes)
            result->buffer_nodes[index] = platform_node_of(worker->block);
    }
    if (result->page_nodes)
        sample_page_nodes(&run->problem.data, result->page_nodes);
}

static pyhog_status run_epochs(run *run)
{
    pyhog_result *result = run->result;
    const problem *problem = &run->problem;
    for (int epoch = 0; epoch < problem->options.epochs && !team_stopped(&run->team); epoch++) {
        double start = platform_now();
        double loss = engine_run_epoch(&run->engine, epoch);
        result->epoch_seconds[epoch] = platform_now() - start;
        if (!(loss <= EPOCH_BLOW_UP * run->survey.loss_at_zero))
            return diverged(run, epoch, loss);

        if (result->objective || epoch == problem->options.epochs - 1)
            iterate_read(&run->engine, result->x, result->x_avg);
        if (result->objective)
            result->objective[epoch] = objective_at(problem, result->x, 1);
        if (result->objective_avg)
            result->objective_avg[epoch] = objective_at(problem, result->x_avg, 1);
    }
    result->updates = run->engine.cursor.update;
    result->alpha = run->engine.options.alpha;
    describe_workers(run);
    pyhog_status status = judge_final(run, result->x);
    return status == PYHOG_OK && result->x_avg ? judge_final(run, result->x_avg) : status;
}

static pyhog_status run_on_team(run *run)
{
    curvature curvature;
    pyhog_status status = survey_data(&run->problem, &run->survey, run->error);
    if (status == PYHOG_OK)
        status = estimate_curvature(&run->problem, &run->survey, &curvature, run->error);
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
        run->result->move_error = place_pages(&run->problem, &run->engine.shards);
    return run_epochs(run);
}

pyhog_status pyhog_solve(const pyhog_data *data, const pyhog_options *options,
                         pyhog_result **result, pyhog_error *error)
{
    if (!result)
        return fail(error, PYHOG_INVALID, "result must not be NULL");
    *result = NULL;
    run run = {.problem.team = &run.team, .error = error};
    problem *problem = &run.problem;
    pyhog_status status = validate(data, options, &problem->data, &problem->options, error);
    if (status != PYHOG_OK)
        return status;
    problem->kernel = kernel_find(problem->options.kernel);

    /* Linux grants more memory than it has, and kills the process when it is touched. */
    if (engine_memory(problem) > platform_memory())
        return fail(error, PYHOG_NO_MEMORY,
                    "%" PRId64 " columns with threads = %d need %.3g GB, and the machine has %.3g",
                    problem->data.columns, problem->options.threads, engine_memory(problem) / 1e9,
                    platform_memory() / 1e9);
    run.result = new_result(problem);
    if (!run.result)
        return fail(error, PYHOG_NO_MEMORY, "out of memory for the result");

    status = team_start(&run.team, plan_team(&run), error);
    if (status == PYHOG_OK)
        status = run_on_team(&run);
    if (team_stopped(&run.team))
        status = fail(error, PYHOG_INTERRUPTED, "interrupted by on_progress");
    team_finish(&run.team);
    engine_finish(&run.engine);

    if (status == PYHOG_OK)
        *result = run.result;
    else
        pyhog_free_result(run.result);
    return status;
}
