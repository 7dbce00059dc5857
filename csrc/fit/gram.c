/* Weighted sums of the rows' outer products: Hessians, and the gradients' covariance. */
#include "pass.h"

enum {
    BLOCK = 2 * SLAB,        /* rows multiplied at once */
    SPARSE_PRODUCT_COST = 6, /* a row is multiplied as sparse if it is under 1 / this full */
    MOST_SPARSE_ENTRIES = 1024,
};

/* All members' sums together stay under this, unless there is only one. */
static const double MOST_BYTES = 512e6;

typedef struct {
    const problem *problem;
    const pyhog_fit_gram *pass;
    int64_t width; /* of the padded matrices and blocks; not a multiple of 4 KiB, to spare L1 */
    int64_t *centred, centred_count;
    partial_sums sums; /* the matrices' upper triangles, then two blocks of scratch */
} gram_task;

static void write_dense_row(const gram_task *task, int64_t row, double *restrict b)
{
    const pyhog_data *data = &task->problem->data;
    const double *centre = task->pass->centre, *scale = task->pass->scale;
    range entries = row_extent(data, row);
    if (is_sparse(data)) {
        memset(b, 0, (size_t)data->columns * sizeof *b);
        for (int64_t at = entries.begin; at < entries.end; at++)
            b[index_at(data->indices, at, is_wide(data))] +=
                value_at(data->values, at, is_single(data));
    } else {
        for (int64_t j = 0; j < data->columns; j++)
            b[j] = value_at(data->values, entries.begin + j, is_single(data));
    }
    for (int64_t j = 0; j < data->columns; j++)
        b[j] = (b[j] - centre[j]) * scale[j];
    b[data->columns] = 1;
}

static void add_block(const gram_task *task, const int64_t *positions, int64_t count, double *sums)
{
    const pyhog_fit_gram *pass = task->pass;
    const int64_t width = task->width, size = task->problem->data.columns + 1;
    double *restrict rows = sums + pass->sets * width * width, *restrict weighted =
                                                                   rows + BLOCK * width;
    for (int64_t i = 0; i < count; i++)
        write_dense_row(task, pass->rows ? pass->rows[positions[i]] : positions[i],
                        rows + i * width);
    for (int64_t set = 0; set < pass->sets; set++) {
        for (int64_t i = 0; i < count; i++)
            for (int64_t j = 0; j < size; j++)
                weighted[i * width + j] =
                    pass->factors[set * pass->count + positions[i]] * rows[i * width + j];
        task->problem->kernel->add_products(weighted, rows, count, size, width,
                                            sums + set * width * width);
    }
}

/* Its entries are the centred columns, which are never zero, then the other stored ones, then 1. */
static void add_sparse_row(const gram_task *task, int64_t position, range entries, double *sums)
{
    const pyhog_fit_gram *pass = task->pass;
    const pyhog_data *data = &task->problem->data;
    double *values = sums + (pass->sets * task->width + BLOCK) * task->width;
    int64_t columns[MOST_SPARSE_ENTRIES], count = 0;
    for (; count < task->centred_count; count++) {
        columns[count] = task->centred[count];
        values[count] = -pass->centre[columns[count]];
    }
    for (int64_t at = entries.begin; at < entries.end; at++) {
        int64_t column = index_at(data->indices, at, is_wide(data));
        int64_t slot = pass->centre[column] == 0 ? count : 0;
        while (slot < count && columns[slot] != column)
            slot++;
        if (slot == count) {
            columns[count] = column;
            values[count++] = 0;
        }
        values[slot] += value_at(data->values, at, is_single(data));
    }
    for (int64_t i = 0; i < count; i++)
        values[i] *= pass->scale[columns[i]];
    columns[count] = data->columns;
    values[count++] = 1;

    for (int64_t set = 0; set < pass->sets; set++, sums += task->width * task->width)
        for (int64_t i = 0; i < count; i++) {
            double weighted = pass->factors[set * pass->count + position] * values[i];
            for (int64_t k = i; k < count; k++)
                sums[min_i64(columns[i], columns[k]) * task->width +
                     max_i64(columns[i], columns[k])] += weighted * values[k];
        }
}

static void sum_share(void *argument, int member)
{
    const gram_task *task = argument;
    const pyhog_data *data = &task->problem->data;
    if (member >= task->sums.count)
        return;
    double *sums = partial_sum(&task->sums, member);
    int64_t waiting[BLOCK], count = 0;
    int64_t most_entries = min_i64(data->columns / SPARSE_PRODUCT_COST, MOST_SPARSE_ENTRIES);
    range share = share_of(task->pass->count, 1, member, task->sums.count);
    for (int64_t at = share.begin; at < share.end && !team_stopped(task->problem->team); at++) {
        range entries = row_extent(data, task->pass->rows ? task->pass->rows[at] : at);
        if (entries.end - entries.begin + task->centred_count < most_entries)
            add_sparse_row(task, at, entries, sums);
        else
            waiting[count++] = at;
        if (count == BLOCK || (count > 0 && at == share.end - 1)) {
            add_block(task, waiting, count, sums);
            count = 0;
        }
    }
}

static void write_symmetric(const gram_task *task, int64_t set)
{
    const int64_t size = task->problem->data.columns + 1;
    double *matrix = task->pass->sums + set * size * size;
    for (int64_t i = 0; i < size; i++)
        partial_sums_add(&task->sums, (set * task->width + i) * task->width + i, size - i,
                         matrix + i * size + i);
    for (int64_t i = 0; i < size; i++)
        for (int64_t j = 0; j < i; j++)
            matrix[i * size + j] = matrix[j * size + i];
}

static pyhog_status sum_gram(run *run, void *context)
{
    const pyhog_fit_gram *pass = context;
    const int64_t columns = run->problem.data.columns;
    gram_task task = {&run->problem, pass, .width = round_up(columns + 1, MODEL_PADDING) + 8};
    int64_t length = (pass->sets * task.width + 2 * BLOCK) * task.width;
    int members = (int)count_within(MOST_BYTES / 8 / (double)length, run->team.plan.size);
    bool ready = partial_sums_create(&task.sums, members, length);
    task.centred = arena_take(&task.sums.arena, columns, sizeof *task.centred);
    ready = ready && task.centred;
    for (int64_t j = 0; ready && j < columns; j++)
        if (pass->centre[j] != 0)
            task.centred[task.centred_count++] = j;
    if (ready && team_run(&run->team, sum_share, &task))
        for (int64_t set = 0; set < pass->sets; set++)
            write_symmetric(&task, set);
    arena_free(&task.sums.arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_fit_sum_gram(const pyhog_data *data, const pyhog_options *options,
                                const pyhog_fit_gram *pass, pyhog_error *error)
{
    return run_pass(data, options, sum_gram, pass, error);
}
