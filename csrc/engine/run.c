#include "run.h"

#include <inttypes.h>
#include <stdlib.h>

#include "data/validate.h"
#include "iterate.h"
#include "options.h"

/* One unpinned worker does up to this much on the caller's thread, where nothing can interrupt it
 * within an epoch. */
enum { BRIEF_WORK = 1 << 22 };

typedef struct {
    pyhog_result result; /* first, so that the caller's pointer is to the whole */
    arena arena;
} owned_result;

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
    if (options->record_delays) {
        result->delay_bins = DELAY_BINS;
        result->delays = arena_take(arena, DELAY_BINS, sizeof(double));
        result->delay_counts = arena_take(arena, DELAY_BINS, sizeof(int64_t));
    }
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
    /* Nothing is known of how long a simulation or a caller's operator takes. */
    bool brief = !options->simulation && !run->iterates && data->values &&
                 data->rows + data->columns + value_count(data) < BRIEF_WORK;
    return (team_plan){.size = size,
                       .threaded = size > 1 || options->cpus || !(brief || run->polls),
                       .cpus = options->cpus,
                       .cpus_found = options->cpus ? run->result->cpus : NULL,
                       .poll = report_progress,
                       .context = run};
}

pyhog_status read_problem(problem *problem, const pyhog_data *data, const pyhog_options *options,
                          pyhog_error *error)
{
    pyhog_status status = validate_data(data, &problem->data, error);
    if (status == PYHOG_OK)
        status = validate_options(options, problem->data.rows, &problem->options, error);
    if (status == PYHOG_OK)
        problem->kernel = kernel_find(problem->options.kernel);
    problem->dimension = problem->data.columns;
    /* The lazy decay counts every worker's updates, and such a worker sees only its own. */
    if (status == PYHOG_OK && problem->options.mode == PYHOG_INDEPENDENT && is_lazy(problem) &&
        problem->options.l2 > 0)
        return fail(error, PYHOG_INVALID, "the independent mode takes no l2 on sparse rows");
    return status;
}

pyhog_status run_on_team(run *run, run_body *body, void *context)
{
    run->problem.team = &run->team;
    pyhog_status status = team_start(&run->team, plan_team(run), run->error);
    if (status == PYHOG_OK)
        status = body(run, context);
    if (team_stopped(&run->team))
        status = fail(run->error, PYHOG_INTERRUPTED, "interrupted by on_progress");
    team_finish(&run->team);
    return status;
}

pyhog_status run_with_team(const problem *problem, run_body *body, void *context,
                           pyhog_result **result, pyhog_error *error)
{
    /* Linux grants more memory than it has, and kills the process when it is touched. */
    if (engine_memory(problem) > platform_memory())
        return fail(error, PYHOG_NO_MEMORY,
                    "%" PRId64 " columns with threads = %d need %.3g GB, and the machine has %.3g",
                    problem->dimension, problem->options.threads, engine_memory(problem) / 1e9,
                    platform_memory() / 1e9);
    run run = {.problem = *problem, .result = new_result(problem), .error = error};
    if (!run.result)
        return fail(error, PYHOG_NO_MEMORY, "out of memory for the result");

    pyhog_status status = run_on_team(&run, body, context);
    engine_finish(&run.engine);

    if (status == PYHOG_OK && result)
        *result = run.result;
    else
        pyhog_free_result(run.result);
    return status;
}

double run_epoch(run *run, int epoch)
{
    double start = platform_now();
    double loss = engine_run_epoch(&run->engine, epoch);
    run->result->epoch_seconds[epoch] = platform_now() - start;
    return loss;
}

static void describe_workers(const run *run)
{
    pyhog_result *result = run->result;
    int64_t groups = run->problem.options.counter_groups;
    for (int index = 0; index < run->engine.worker_count; index++) {
        const worker *worker = &run->engine.workers[index];
        for (int group = 0; group < groups; group++)
            result->counts[index * groups + group] = worker->counts[group];
        for (int bin = 0; bin < result->delay_bins; bin++)
            result->delay_counts[bin] += worker->delays.counts[bin];
        if (result->buffer_nodes)
            result->buffer_nodes[index] = platform_node_of(worker->block);
    }
    for (int bin = 0; bin < result->delay_bins; bin++)
        result->delays[bin] = delay_of_bin(bin);
    if (result->page_nodes)
        sample_page_nodes(&run->problem.data, result->page_nodes);
}

bool run_collect(run *run)
{
    pyhog_result *result = run->result;
    iterate_read(&run->engine, result->x, result->x_avg);
    result->updates = run->engine.cursor.update;
    result->alpha = run->engine.options.alpha;
    describe_workers(run);
    for (int64_t j = 0; j < run->problem.dimension; j++)
        if (!isfinite(result->x[j]) || (result->x_avg && !isfinite(result->x_avg[j])))
            return false;
    return true;
}
