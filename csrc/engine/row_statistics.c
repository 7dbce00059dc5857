#include "row_statistics.h"

#include <inttypes.h>

#include "base/arena.h"
#include "kernels/loss.h"

/* Written only by its member; read after the task. */
typedef struct {
    alignas(ISOLATED) row_statistics sizes;
    pyhog_status status;
    pyhog_error error;
    arena arena;
    double *dense_row; /* all zero between rows; allocated at the first unsorted one */
} part;

typedef struct {
    const problem *problem;
    part *parts;
} measuring;

INLINE bool strictly_increasing(const void *indices, range entries, bool wide)
{
    int disorder = 0;
    for (int64_t at = entries.begin + 1; at < entries.end; at++)
        disorder |= index_at(indices, at, wide) <= index_at(indices, at - 1, wide);
    return !disorder;
}

static pyhog_status check_structure(const pyhog_data *data, int64_t row, range entries,
                                    bool *sorted, pyhog_error *error)
{
    if (entries.begin < 0 || entries.end < entries.begin || entries.end > data->stored)
        return fail(error, PYHOG_INVALID,
                    "X is not valid CSR: the offsets of row %" PRId64 " run from %" PRId64
                    " to %" PRId64 ", with %" PRId64 " values stored",
                    row, entries.begin, entries.end, data->stored);
    *sorted = is_wide(data) ? strictly_increasing(data->indices, entries, true)
                            : strictly_increasing(data->indices, entries, false);
    /* The ends of a sorted row vouch for its middle. */
    int64_t skip = *sorted ? max_i64(entries.end - entries.begin - 1, 1) : 1;
    for (int64_t at = entries.begin; at < entries.end; at += skip) {
        int64_t column = index_at(data->indices, at, is_wide(data));
        if (column < 0 || column >= data->columns)
            return fail(error, PYHOG_INVALID,
                        "X is not valid CSR: row %" PRId64 " has column index %" PRId64
                        ", outside 0 to %" PRId64,
                        row, column, data->columns - 1);
    }
    return PYHOG_OK;
}

/* Repeated indices add up before they are squared. */
static double unsorted_sum_squares(const pyhog_data *data, range entries, part *part)
{
    double *dense_row = part->dense_row;
    for (int64_t at = entries.begin; at < entries.end; at++) {
        double *value = &dense_row[index_at(data->indices, at, is_wide(data))];
        part->sizes.repeats |= *value != 0 || value_at(data->values, at, is_single(data)) == 0;
        *value += value_at(data->values, at, is_single(data));
    }
    double sum = 0;
    for (int64_t at = entries.begin; at < entries.end; at++) {
        double *value = &dense_row[index_at(data->indices, at, is_wide(data))];
        sum += *value * *value;
        *value = 0;
    }
    return sum;
}

static pyhog_status explain_infinite_length(const pyhog_data *data, int64_t row, range entries,
                                            pyhog_error *error)
{
    for (int64_t at = entries.begin; at < entries.end; at++) {
        double value = value_at(data->values, at, is_single(data));
        if (!isfinite(value))
            return fail(error, PYHOG_INVALID, "X has %s in row %" PRId64 ", column %" PRId64,
                        isnan(value) ? "NaN" : "infinity", row,
                        is_sparse(data) ? index_at(data->indices, at, is_wide(data))
                                        : at - entries.begin);
    }
    return fail(error, PYHOG_INVALID,
                "X has values in row %" PRId64 " whose squares overflow; rescale it", row);
}

static pyhog_status measure_row(const problem *problem, int64_t row, part *part, double *square)
{
    const pyhog_data *data = &problem->data;
    range entries = row_extent(data, row);
    bool sorted = true;
    if (is_sparse(data) && check_structure(data, row, entries, &sorted, &part->error) != PYHOG_OK)
        return PYHOG_INVALID;

    if (sorted) {
        const char *values = data->values;
        *square =
            problem->kernel->sum_squares(values + entries.begin * value_bytes(is_single(data)),
                                         entries.end - entries.begin, is_single(data));
    } else {
        if (!part->dense_row)
            part->dense_row = arena_take(&part->arena, data->columns, sizeof(double));
        if (!part->dense_row)
            return fail(&part->error, PYHOG_NO_MEMORY, "out of memory while checking X");
        *square = unsorted_sum_squares(data, entries, part);
    }
    return isfinite(*square) ? PYHOG_OK : explain_infinite_length(data, row, entries, &part->error);
}

static pyhog_status check_target(loss loss, double target, int64_t row, pyhog_error *error)
{
    if (!isfinite(target))
        return fail(error, PYHOG_INVALID, "y has %s in row %" PRId64,
                    isnan(target) ? "NaN" : "infinity", row);
    if (!isfinite(target * target))
        return fail(error, PYHOG_INVALID,
                    "y has a value in row %" PRId64 " whose square overflows; rescale it", row);
    if (traits_of(loss).takes_signs && fabs(target) != 1)
        return fail(error, PYHOG_INVALID,
                    "y must be -1 or +1 for this loss; row %" PRId64 " has %g", row, target);
    return PYHOG_OK;
}

static void measure_share(void *argument, int member)
{
    const measuring *task = argument;
    const problem *problem = task->problem;
    const loss loss = loss_of(&problem->options);
    part *part = &task->parts[member];
    range rows = team_share(problem->team, problem->data.rows, 1, member);
    double per_row = 1 / (double)problem->data.rows;

    for (int64_t row = rows.begin; row < rows.end && !team_stopped(problem->team); row++) {
        double square = 0, target = problem->data.targets[row];
        part->status = measure_row(problem, row, part, &square);
        if (part->status == PYHOG_OK)
            part->status = check_target(loss, target, row, &part->error);
        if (part->status != PYHOG_OK)
            break;
        part->sizes.mean_square += square * per_row;
        if (square > part->sizes.max_square)
            part->sizes.max_square = square;
        part->sizes.loss_at_zero += loss_at_zero(loss, target) * per_row;
    }
    arena_free(&part->arena);
}

pyhog_status measure_rows(const problem *problem, row_statistics *found, pyhog_error *error)
{
    arena arena = {0};
    int members = problem->team->plan.size;
    measuring task = {problem, arena_take(&arena, members, sizeof(part))};
    if (!task.parts)
        return fail(error, PYHOG_NO_MEMORY, "out of memory while checking X");

    pyhog_status status =
        team_run(problem->team, measure_share, &task) ? PYHOG_OK : PYHOG_INTERRUPTED;
    *found = (row_statistics){0};
    for (int member = 0; member < members && status == PYHOG_OK; member++) {
        const part *part = &task.parts[member];
        if (part->status != PYHOG_OK)
            status = fail(error, part->status, "%s", part->error.message);
        found->mean_square += part->sizes.mean_square;
        found->max_square = fmax(found->max_square, part->sizes.max_square);
        found->repeats |= part->sizes.repeats;
        found->loss_at_zero += part->sizes.loss_at_zero;
    }
    arena_free(&arena);
    return status;
}
