#include "curvature.h"

#include <float.h>
#include <string.h>

#include "base/arena.h"
#include "kernels/loss.h"

enum { SAMPLE_ROWS = 1024, FEWEST_SAMPLE_ROWS = 64, SAMPLE_VALUES = 1 << 22, ITERATIONS = 8 };

typedef struct {
    const problem *problem;
    double row_length; /* the longest row's; dividing by it keeps every product in range */
    row_list sample;
    double *columns; /* all zero between iterations */
    double top;      /* the result, for rows divided by row_length */
} power_task;

static void clear_columns(const power_task *task)
{
    const pyhog_data *data = task->sample.data;
    if (!is_sparse(data)) {
        memset(task->columns, 0, (size_t)data->columns * sizeof(double));
        return;
    }
    for (int64_t i = 0; i < task->sample.count; i++) {
        range entries = row_extent(data, task->sample.rows[i]);
        for (int64_t at = entries.begin; at < entries.end; at++)
            task->columns[2 * index_at(data->indices, at, is_wide(data))] = 0;
    }
}

/* Power iteration on A A^T. It has the eigenvalues of A^T A, and needs no sweep over all columns.
 */
static void iterate_powers(void *argument, int member)
{
    power_task *task = argument;
    if (member != 0)
        return;
    const kernel *kernel = task->problem->kernel;
    const int64_t count = task->sample.count;
    double u[SAMPLE_ROWS];
    /* The offset favours the rows' mean, which is the top direction of most raw data. */
    for (int64_t i = 0; i < count; i++)
        u[i] = random_unit(0, (uint64_t)i) - 0.25;

    double length = sqrt(kernel->sum_squares(u, count, false));
    for (int turn = 0; turn < ITERATIONS && length > 0; turn++) {
        if (team_stopped(task->problem->team))
            return;
        for (int64_t i = 0; i < count; i++)
            u[i] = u[i] / length / task->row_length;
        kernel->add_rows(task->sample, u, 0, task->columns);
        kernel->margins(task->sample, task->columns, 2, u);
        clear_columns(task);
        for (int64_t i = 0; i < count; i++)
            u[i] /= task->row_length;
        length = sqrt(kernel->sum_squares(u, count, false));
    }
    task->top = length / (double)count;
}

pyhog_status estimate_curvature(const problem *problem, const row_statistics *sizes,
                                curvature *found, pyhog_error *error)
{
    const pyhog_data *data = &problem->data;
    const loss_traits loss = traits_of(loss_of(&problem->options));
    *found = (curvature){.top = problem->options.l2};
    if (sizes->max_square == 0)
        return PYHOG_OK;

    int64_t rows[SAMPLE_ROWS + LOOKAHEAD];
    int64_t affordable = count_within((double)SAMPLE_VALUES / values_per_row(data), SAMPLE_ROWS);
    int64_t count = min_i64(max_i64(affordable, FEWEST_SAMPLE_ROWS), data->rows);
    row_order order = order_for_epoch(data->rows, false, 0, -1);
    problem->kernel->order(&order, 0, count, rows);
    pad_rows(rows, count);

    arena arena = {0};
    power_task task = {
        .problem = problem,
        .row_length = sqrt(sizes->max_square),
        .sample = {data, rows, count},
        .columns =
            arena_take(&arena, padded_columns(problem) * model_stride(problem), sizeof(double))};
    if (!task.columns)
        return fail(error, PYHOG_NO_MEMORY, "out of memory while measuring X");
    bool finished = team_run(problem->team, iterate_powers, &task);
    arena_free(&arena);

    double longest = sizes->max_square;
    if (loss.bounded_slope)
        longest = fmin(longest, 4 * sizes->mean_square);
    /* The sample may have missed long rows, but no eigenvalue exceeds the trace. */
    double top = fmax(task.top * sizes->max_square, longest / (double)count);
    found->top += loss.curvature * fmin(top, sizes->mean_square);
    found->per_row = loss.curvature * longest;
    return finished ? PYHOG_OK : PYHOG_INTERRUPTED;
}

double safe_alpha(const pyhog_options *options, curvature curvature, int64_t rows_per_update)
{
    /* Counting l2 twice keeps the decay 1 - alpha l2 at a half or more. */
    double bound = curvature.top + curvature.per_row / (double)rows_per_update + options->l2;
    /* A step that falls slowly leaves its noise in the result, so it starts lower. */
    bool falls_fast = options->schedule == PYHOG_POLYNOMIAL && options->beta >= 0.5;
    return bound >= DBL_MIN ? (falls_fast ? 1 : 0.25) / bound : 1;
}
