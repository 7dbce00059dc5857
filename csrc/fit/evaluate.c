/* Margins, and with them the objective and its gradient, in one pass. */
#include "kernels/loss.h"
#include "pass.h"

enum { SLOPE, LOSS, CURVATURE, MISTAKES, HEIGHT, TOTALS };

typedef struct {
    const problem *problem;
    const pyhog_fit_evaluation *pass;
    const double *x, *centre, *metric;
    double centre_square; /* the squared length of an empty sparse row */
    partial_sums sums;    /* a padded gradient, then the TOTALS */
} evaluation_task;

static void find_margins(const evaluation_task *task, const row_walk *walk, double *z)
{
    const pyhog_fit_evaluation *pass = task->pass;
    const kernel *kernel = task->problem->kernel;
    if (pass->lengths) {
        kernel->lengths(walk->piece, task->centre, task->metric, z);
        for (int64_t i = 0; i < walk->piece.count; i++) {
            double length = z[i] + task->centre_square;
            pass->lengths[walk->position + i] = length > 0 ? length : 0;
            z[i] = 0;
        }
    } else {
        prefetch_columns(walk->piece, task->x, sizeof(double));
        kernel->margins(walk->piece, task->x, 1, z);
    }
    double intercept = pass->x[task->problem->data.columns];
    for (int64_t i = 0; pass->offsets && i < walk->piece.count; i++)
        z[i] += pass->offsets[walk->piece.rows[i]];
    for (int64_t i = 0; i < walk->piece.count; i++)
        pass->margins[walk->position + i] = z[i] += intercept;
}

/* Puts the tangents' weighted slopes in place of the rows' own. */
static double height_above_tangents(const pyhog_fit_evaluation *pass, const row_walk *walk,
                                    const loss_terms *terms, double *slopes)
{
    double height = 0;
    for (int64_t i = 0; i < walk->piece.count; i++) {
        const two_tangents at = {pass->margins[walk->position + i], terms->targets[i],
                                 terms->slopes[i], pass->tangents[walk->piece.rows[i]]};
        if (terms->weights[i] > 0)
            height += terms->weights[i] * loss_height(pass->loss, at);
        slopes[i] = terms->weights[i] * at.other;
    }
    return height;
}

static void add_sums(const evaluation_task *task, const row_walk *walk, double *z, double *sums)
{
    const row_list piece = walk->piece;
    const problem *problem = task->problem;
    const double *weights = task->pass->weights;
    double *totals = sums + padded_columns(problem);
    loss_terms terms;
    int64_t mistakes = 0;
    for (int64_t i = 0; i < piece.count; i++) {
        terms.weights[i] = weights ? weights[piece.rows[i]] : 1;
        terms.targets[i] = problem->data.targets[piece.rows[i]];
        const double side = loss_side(task->pass->loss, terms.targets[i]);
        mistakes += (z[i] * side <= 0) & (terms.weights[i] > 0);
    }
    prefetch_columns(piece, sums, sizeof(double));
    problem->kernel->sum_losses(task->pass->loss, piece.count, z, &terms);
    if (task->pass->tangents) {
        totals[HEIGHT] += height_above_tangents(task->pass, walk, &terms, z);
        terms.slope = 0;
        for (int64_t i = 0; i < piece.count; i++)
            terms.slope += z[i];
    }
    problem->kernel->add_gradient(piece, z, sums);
    totals[SLOPE] += terms.slope;
    totals[LOSS] += terms.loss;
    totals[CURVATURE] += terms.curvature;
    totals[MISTAKES] += (double)mistakes;
}

static void evaluate_share(void *argument, int member)
{
    const evaluation_task *task = argument;
    const pyhog_fit_evaluation *pass = task->pass;
    const int64_t columns = task->problem->data.columns;
    team *team = task->problem->team;
    double *sums = pass->sums ? partial_sum_claim(&task->sums, member) : NULL;
    alignas(CACHE_LINE) double z[SLAB];
    row_walk walk;
    walk_start(&walk, task->problem, pass->rows, team_share(team, pass->count, 1, member));
    while (walk_next(&walk)) {
        walk_prefetch(&walk, task->problem->data.targets);
        walk_prefetch(&walk, pass->weights);
        walk_prefetch(&walk, pass->offsets);
        walk_prefetch(&walk, pass->margins);
        walk_prefetch(&walk, pass->lengths);
        find_margins(task, &walk, z);
        if (sums)
            add_sums(task, &walk, z, sums);
    }
    if (sums && team_barrier(team)) {
        const range own = team_share(team, columns, MODEL_PADDING, member);
        partial_sums_total(&task->sums, own, pass->sums + own.begin);
    }
}

/* The dense kernels read whole vectors. */
static const double *readable(const problem *problem, arena *arena, const double *vector)
{
    return is_sparse(&problem->data) ? vector : padded_copy(arena, vector, problem->data.columns);
}

static pyhog_status evaluate(run *run, void *context)
{
    const pyhog_fit_evaluation *pass = context;
    const problem *problem = &run->problem;
    const int64_t columns = problem->data.columns, padded = padded_columns(problem);
    evaluation_task task = {.problem = problem, .pass = pass};
    bool ready =
        !pass->sums || partial_sums_create(&task.sums, run->team.plan.size, padded + TOTALS);
    arena *arena = &task.sums.arena;
    if (pass->lengths) {
        task.centre = readable(problem, arena, pass->centre);
        task.metric = readable(problem, arena, pass->metric);
        for (int64_t j = 0; is_sparse(&problem->data) && j < columns; j++)
            task.centre_square += pass->metric[j] * pass->centre[j] * pass->centre[j];
    } else {
        task.x = readable(problem, arena, pass->x);
    }
    ready = ready && !arena->exhausted;
    if (ready && team_run(&run->team, evaluate_share, &task) && pass->sums)
        partial_sums_total(&task.sums, (range){padded, padded + TOTALS}, pass->sums + columns);
    arena_free(arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_fit_evaluate(const pyhog_data *data, const pyhog_options *options,
                                const pyhog_fit_evaluation *pass, pyhog_error *error)
{
    return run_pass(data, options, evaluate, pass, error);
}
