/* The variance-reduced epoch in coordinates u where the Hessian is near the identity.
 *
 * There a few dozen steps are enough, so each batch is thousands of rows, and the workers share it.
 * They share the change of coordinates too, which is d^2 work: a worker that stepped on its own
 * would have to repeat it. */
#include "anchor.h"

enum { CLAIMED = 256 }; /* rows whose numbers are worked out at once */

typedef struct {
    const problem *problem;
    const pyhog_fit_whitened_epoch *pass;
    int64_t size, padded; /* d + 1 */
    int workers;
    pyhog_data whitener; /* R, as rows for the kernels, and their numbers */
    int64_t *whitener_rows;
    row_order runs;

    /* Each worker writes its own entries, and a barrier follows before others read them. */
    partial_sums sums;         /* per worker: a gradient or R^T u, and then its part of a scalar */
    double *change, *gradient; /* to the coefficients; of the batch, in v */
    double *mean;              /* of u */
} epoch_task;

typedef struct {
    range positions;
    double alpha;
    double share; /* of the mean; 0 while warming up */
} batch;

static range columns_of(const epoch_task *task, int worker)
{
    return share_of(task->size, LINE_DOUBLES, worker, task->workers);
}

static double total_at(const epoch_task *task, int64_t entry)
{
    double total = 0;
    partial_sums_total(&task->sums, (range){entry, entry + 1}, &total);
    return total;
}

/* Steps on the worker's entries of u, and leaves their part of R^T u. */
static void step_u(const epoch_task *task, const batch *batch, int worker)
{
    const pyhog_fit_whitened_epoch *pass = task->pass;
    const range own = columns_of(task, worker);
    const int64_t most = piece_rows(&task->whitener);
    double *sums = memset(partial_sum(&task->sums, worker), 0, (size_t)task->padded * sizeof *sums);
    for (int64_t first = own.begin; first < own.end; first += most) {
        const row_list piece = {&task->whitener, task->whitener_rows + first,
                                min_i64(most, own.end - first)};
        double white[SLAB] = {0}, *u = pass->u + first;
        if (batch->alpha > 0)
            task->problem->kernel->margins(piece, task->gradient, 1, white);
        for (int64_t i = 0; batch->alpha > 0 && i < piece.count; i++) {
            const double slope = white[i] + pass->gradient[first + i];
            task->mean[first + i] += batch->share * (u[i] - slope);
            u[i] -= batch->alpha * slope;
        }
        task->problem->kernel->add_gradient(piece, u, sums);
    }
}

static void find_change(const epoch_task *task, UNUSED const batch *batch, int worker)
{
    const pyhog_fit_whitened_epoch *pass = task->pass;
    const range own = columns_of(task, worker);
    double intercept = 0, *change = task->change;
    partial_sums_total(&task->sums, own, change + own.begin);
    for (int64_t j = own.begin; j < own.end; j++) {
        change[j] *= pass->scale[j];
        intercept += j < task->size - 1 ? -pass->centre[j] * change[j] : change[j];
    }
    partial_sum(&task->sums, worker)[task->padded] = intercept;
}

/* Runs of neighbouring rows are shuffled. The few rows after the last whole one stay at the end. */
static void list_rows(const epoch_task *task, range positions, int64_t *rows)
{
    const int64_t run = task->pass->run_rows, first = positions.begin / run;
    const int64_t count = (positions.end - 1) / run + 1 - first;
    int64_t runs[CLAIMED + LOOKAHEAD + 1];
    runs[count - 1] = task->runs.rows;
    task->problem->kernel->order(&task->runs, first, min_i64(count, task->runs.rows - first), runs);
    for (int64_t k = 0, at = positions.begin; k < count; k++)
        for (; at < min_i64((first + k + 1) * run, positions.end); at++)
            *rows++ = (runs[k] - first - k) * run + at;
}

static void sum_batch(const epoch_task *task, const batch *batch, int worker)
{
    const problem *problem = task->problem;
    const range all = batch->positions;
    const range share = share_of(all.end - all.begin, 1, worker, task->workers);
    const int64_t end = all.begin + share.end, most = piece_rows(&problem->data);
    const double intercept = total_at(task, task->padded);
    double *sums = memset(partial_sum(&task->sums, worker), 0, (size_t)task->padded * sizeof *sums);
    const anchor anchor = {task->pass->loss, task->pass->anchor, task->pass->weights};
    double slope_sum = 0, z[SLAB];
    for (int64_t first = all.begin + share.begin; first < end && !team_stopped(problem->team);
         first += CLAIMED) {
        int64_t rows[CLAIMED + 2 * LOOKAHEAD];
        const int64_t listed = min_i64(CLAIMED + LOOKAHEAD, end - first);
        list_rows(task, (range){first, first + listed}, rows);
        pad_rows(rows, listed);
        for (int64_t done = 0, count = min_i64(CLAIMED, listed); done < count; done += most) {
            const row_list piece = {&problem->data, rows + done, min_i64(most, count - done)};
            problem->kernel->margins(piece, task->change, 1, z);
            slope_sum += add_slope_changes(problem, anchor, piece, intercept, z, sums);
        }
    }
    sums[task->padded + 1] = slope_sum;
}

static void find_gradient(const epoch_task *task, const batch *batch, int worker)
{
    const pyhog_fit_whitened_epoch *pass = task->pass;
    const range own = columns_of(task, worker);
    const double rows = (double)(batch->positions.end - batch->positions.begin);
    const double slope_sum = total_at(task, task->padded + 1);
    double *gradient = task->gradient;
    partial_sums_total(&task->sums, own, gradient + own.begin);
    for (int64_t j = own.begin; j < own.end; j++) {
        gradient[j] = j < task->size - 1 ? (gradient[j] - pass->centre[j] * slope_sum) / rows +
                                               pass->ridges[j] * task->change[j]
                                         : slope_sum / rows;
        gradient[j] *= pass->scale[j];
    }
}

/* The warm-up borrows the last batches, so that every row counts once in the mean. */
static batch batch_at(const epoch_task *task, int64_t step)
{
    const pyhog_fit_whitened_epoch *pass = task->pass;
    const int64_t rows = task->problem->data.rows, number = (step + pass->steps) % pass->steps;
    const range positions = {rows * number / pass->steps, rows * (number + 1) / pass->steps};
    const double share = (double)(positions.end - positions.begin) / (double)rows;
    return step < 0 ? (batch){positions, pass->warm_alpha, 0}
                    : (batch){positions, pass->step_sum * share, share};
}

typedef void phase(const epoch_task *task, const batch *batch, int worker);

/* A simulation has one member, who plays each worker in turn. */
static bool run_phase(const epoch_task *task, phase *phase, const batch *batch, int member)
{
    team *team = task->problem->team;
    for (int worker = member; worker < task->workers; worker += team->plan.size)
        phase(task, batch, worker);
    return team_barrier(team);
}

static void work_share(void *argument, int member)
{
    const epoch_task *task = argument;
    bool going = run_phase(task, step_u, &(batch){.alpha = 0}, member);
    for (int64_t step = -task->pass->warm_steps; going && step < task->pass->steps; step++) {
        const batch batch = batch_at(task, step);
        going = run_phase(task, find_change, &batch, member) &&
                run_phase(task, sum_batch, &batch, member) &&
                run_phase(task, find_gradient, &batch, member) &&
                run_phase(task, step_u, &batch, member);
    }
}

static pyhog_status run_whitened(run *run, void *context)
{
    const pyhog_fit_whitened_epoch *pass = context;
    const problem *problem = &run->problem;
    const int64_t size = problem->data.columns + 1, padded = round_up(size, MODEL_PADDING);
    arena arena = {0};
    epoch_task task = {.problem = problem,
                       .pass = pass,
                       .size = size,
                       .padded = padded,
                       .workers = problem->options.threads,
                       .whitener = {.rows = size, .columns = size, .values = pass->whitener},
                       .whitener_rows = arena_take(&arena, size + LOOKAHEAD, sizeof(int64_t)),
                       .runs = order_for_epoch(problem->data.rows / pass->run_rows, false,
                                               problem->options.seed, 0),
                       .change = arena_take(&arena, padded, sizeof(double)),
                       .gradient = arena_take(&arena, padded, sizeof(double)),
                       .mean = arena_take(&arena, padded, sizeof(double))};
    const bool ready =
        !arena.exhausted && partial_sums_create(&task.sums, task.workers, padded + 2);
    for (int64_t j = 0; ready && j < size; j++)
        task.whitener_rows[j] = j;
    if (ready && team_run(&run->team, work_share, &task) && problem->options.average)
        memcpy(pass->u, task.mean, (size_t)size * sizeof *pass->u);
    arena_free(&task.sums.arena);
    arena_free(&arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_fit_run_whitened_epoch(const pyhog_data *data, const pyhog_options *options,
                                          const pyhog_fit_whitened_epoch *pass, pyhog_error *error)
{
    return run_pass(data, options, run_whitened, pass, error);
}
