/* Cholesky's elimination of [H | I] to [U | U^-T], a tile of rows at a time.
 *
 * Both halves live in one matrix, U from the diagonal up and U^-T below it. Each tile has the same
 * owner throughout, so that it stays in that core's cache. */
#include "pass.h"

enum { TILE = MODEL_PADDING };

typedef double tile[TILE][TILE];

typedef struct {
    const problem *problem;
    pyhog_fit_factorisation *pass;
    int64_t size, tiles, stride;
    double *unit;            /* the scale that gives H a diagonal of 1 */
    partial_sums matrix;     /* padded with the identity; each member gets a part of its pages */
    double *panel, *negated; /* the rows just solved for */
} factor_task;

static double *tile_at(const factor_task *task, int64_t down, int64_t across)
{
    return task->matrix.all + (down * task->stride + across) * TILE;
}

static bool owns(const factor_task *task, int member, int64_t down, int64_t across)
{
    return (down * (task->tiles | 1) + across) % task->problem->team->plan.size == member;
}

static void load_tile(const factor_task *task, int64_t down, int64_t across)
{
    const double *hessian = task->problem->data.values;
    for (int64_t i = 0; i < TILE; i++) {
        const int64_t row = down * TILE + i, first = across * TILE;
        double *out = tile_at(task, down, across) + i * task->stride;
        for (int64_t j = 0; row < task->size && j < min_i64(TILE, task->size - first); j++)
            out[j] =
                hessian[row * task->size + first + j] * task->unit[row] * task->unit[first + j];
        if (down == across)
            out[i] = 1 + task->pass->ridge;
    }
}

/* Every member does this for itself, which saves a barrier. */
static bool factorise_diagonal(const factor_task *task, int64_t step, tile upper)
{
    for (int64_t i = 0; i < TILE; i++)
        memcpy(upper[i], tile_at(task, step, step) + i * task->stride, sizeof upper[i]);
    for (int64_t i = 0; i < TILE; i++) {
        if (!(upper[i][i] > 0))
            return false;
        const double root = sqrt(upper[i][i]);
        for (int64_t j = i; j < TILE; j++)
            upper[i][j] /= root;
        for (int64_t below = i + 1; below < TILE; below++)
            for (int64_t j = below; j < TILE; j++)
                upper[below][j] -= upper[i][below] * upper[i][j];
    }
    return true;
}

/* By substitution: a product with the diagonal tile's inverse would lose the flat directions. */
static void solve_tile(const factor_task *task, int64_t step, int64_t across, tile upper)
{
    double *panel = task->panel + across * TILE * TILE;
    for (int64_t i = 0; i < TILE; i++) {
        double row[TILE] = {0};
        if (across == step)
            row[i] = 1;
        else
            memcpy(row, tile_at(task, step, across) + i * task->stride, sizeof row);
        for (int64_t above = 0; above < i; above++)
            for (int64_t j = 0; j < TILE; j++)
                row[j] -= upper[above][i] * panel[above * TILE + j];
        const double reciprocal = 1 / upper[i][i];
        for (int64_t j = 0; j < TILE; j++)
            task->negated[(across * TILE + i) * TILE + j] =
                -(panel[i * TILE + j] = row[j] * reciprocal);
    }
}

static void write_tile(const factor_task *task, int64_t step, int64_t across)
{
    const double *panel = task->panel + across * TILE * TILE;
    const int64_t first = across * TILE;
    for (int64_t i = 0; i < min_i64(TILE, task->size - step * TILE); i++) {
        double *out = task->pass->whitener + (step * TILE + i) * task->size + first;
        for (int64_t j = 0; j < min_i64(TILE, task->size - first); j++)
            out[j] = across <= step ? panel[i * TILE + j] * task->unit[first + j] : 0;
    }
}

static void eliminate(const factor_task *task, int64_t step, int member)
{
    for (int64_t down = step + 1; down < task->tiles; down++)
        for (int64_t across = 0; across < task->tiles; across++)
            if ((across <= step || across >= down) && owns(task, member, down, across))
                task->problem->kernel->add_products(
                    &(product){task->negated + down * TILE * TILE,
                               task->panel + across * TILE * TILE, tile_at(task, down, across),
                               TILE, TILE, task->stride, TILE, TILE, TILE, across == down});
}

static void factorise_share(void *argument, int member)
{
    const factor_task *task = argument;
    team *team = task->problem->team;
    partial_sum_claim(&task->matrix, member);
    for (int64_t down = 0; down < task->tiles; down++)
        for (int64_t across = down; across < task->tiles; across++)
            if (owns(task, member, down, across))
                load_tile(task, down, across);
    for (int64_t step = 0; step < task->tiles; step++) {
        tile upper;
        if (!team_barrier(team) || !factorise_diagonal(task, step, upper))
            return;
        for (int64_t across = 0; across < task->tiles; across++)
            if (owns(task, member, step, across)) {
                solve_tile(task, step, across, upper);
                write_tile(task, step, across);
            }
        if (!team_barrier(team))
            return;
        eliminate(task, step, member);
    }
    if (member == 0)
        task->pass->done = true;
}

static pyhog_status factorise(run *run, void *context)
{
    pyhog_fit_factorisation *pass = context;
    const double *hessian = run->problem.data.values;
    const int64_t size = run->problem.data.columns, padded = round_up(size, TILE);
    const int64_t stride = padded + LINE_DOUBLES; /* to spare L1 */
    arena arena = {0};
    factor_task task = {.problem = &run->problem,
                        .pass = pass,
                        .size = size,
                        .tiles = padded / TILE,
                        .stride = stride,
                        .unit = arena_take(&arena, size, sizeof(double)),
                        .panel = arena_take(&arena, padded * TILE, sizeof(double)),
                        .negated = arena_take(&arena, padded * TILE, sizeof(double))};
    const int members = run->team.plan.size;
    const bool ready = !arena.exhausted && partial_sums_create(&task.matrix, members,
                                                               ceil_div(padded * stride, members));
    for (int64_t j = 0; ready && j < size; j++) {
        const double diagonal = hessian[j * size + j] + pass->added[j];
        task.unit[j] = diagonal > 1e-300 ? 1 / sqrt(diagonal) : 0;
    }
    pass->done = false;
    if (ready)
        team_run(&run->team, factorise_share, &task);
    arena_free(&task.matrix.arena);
    arena_free(&arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_fit_factorise(const pyhog_data *hessian, const pyhog_options *options,
                                 pyhog_fit_factorisation *pass, pyhog_error *error)
{
    return run_pass(hessian, options, factorise, pass, error);
}
