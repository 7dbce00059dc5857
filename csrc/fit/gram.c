/* Weighted sums of the rows' outer products: Hessians, and the gradients' covariance.
 *
 * The upper triangle is cut into square blocks, and the rows into shares. Each block of each share
 * is a job with sums of its own, so any number of threads can work on one copy of a large matrix,
 * and the result does not depend on who takes which job. */
#include "pass.h"

enum {
    DEPTH = 2 * SLAB,        /* rows multiplied at once */
    CACHED_SIDE = 256,       /* such a block stays in L2 beside its rows */
    SHARE_ROWS = 512,        /* with fewer, adding up a share's sums costs as much as making them */
    SPARSE_PRODUCT_COST = 4, /* a row is multiplied as sparse if it is under 1 / this full */
    MOST_SPARSE_ENTRIES = 1024,
    LEAD = 4, /* rows between a prefetch and its use */
    PANELS = 3,
};

/* The shares' sums together stay under this, unless there is only one. */
static const double MOST_BYTES = 512e6;

typedef struct {
    const problem *problem;
    const pyhog_fit_gram *pass;
    const double *centre, *scale; /* padded */
    int64_t size, side, blocks;   /* of the matrix; of a block; how many span the matrix */
    int64_t width;                /* of a block's padded rows; no multiple of 4 KiB, to spare L1 */
    int64_t shares;
    int64_t *centred, centred_count;
    partial_sums sums;    /* per job */
    partial_sums scratch; /* per member: the PANELS */
    alignas(ISOLATED) atomic_int next_job;
} gram_task;

typedef struct {
    const gram_task *task;
    range down, across; /* the block's rows and columns */
    double *sums, *scratch;
} job;

static int64_t pairs_of(int64_t blocks) { return blocks * (blocks + 1) / 2; }

static range block_span(const gram_task *task, int64_t block)
{
    return (range){block * task->side, min_i64((block + 1) * task->side, task->size)};
}

static bool within(range span, int64_t at) { return at >= span.begin && at < span.end; }

static int64_t row_at(const gram_task *task, int64_t position)
{
    return task->pass->rows ? task->pass->rows[position] : position;
}

static void stage_row(const gram_task *task, int64_t row, range span, double *out)
{
    const pyhog_data *data = &task->problem->data;
    const range entries = row_extent(data, row);
    const staging to = {task->centre + span.begin, task->scale + span.begin, out,
                        min_i64(span.end, data->columns) - span.begin};
    if (is_sparse(data)) {
        memset(out, 0, (size_t)task->side * sizeof *out);
        for (int64_t at = entries.begin; at < entries.end; at++) {
            const int64_t column = index_at(data->indices, at, is_wide(data));
            if (within(span, column))
                out[column - span.begin] += value_at(data->values, at, is_single(data));
        }
        task->problem->kernel->stage_row(out, false, &to);
    } else {
        const int64_t offset = (entries.begin + span.begin) * value_bytes(is_single(data));
        task->problem->kernel->stage_row((const char *)data->values + offset, is_single(data), &to);
    }
    if (within(span, data->columns))
        out[data->columns - span.begin] = 1;
}

static void stage_panel(const gram_task *task, const int64_t *positions, int64_t count, range span,
                        double *panel)
{
    const pyhog_data *data = &task->problem->data;
    for (int64_t i = -LEAD; i < count; i++) {
        if (i + LEAD < count && !is_sparse(data)) {
            const int64_t first = row_at(task, positions[i + LEAD]) * data->columns;
            prefetch_items(data->values, value_bytes(is_single(data)),
                           (range){first + span.begin, first + span.end});
        }
        if (i >= 0)
            stage_row(task, row_at(task, positions[i]), span, panel + i * task->width);
    }
}

static void add_dense_rows(const job *job, const int64_t *positions, int64_t count)
{
    const gram_task *task = job->task;
    const kernel *kernel = task->problem->kernel;
    const int64_t width = task->width, rows = job->down.end - job->down.begin;
    const bool diagonal = job->down.begin == job->across.begin;
    double *right = job->scratch, *weighted = right + DEPTH * width;
    double *left = diagonal ? right : weighted + DEPTH * width;
    stage_panel(task, positions, count, job->across, right);
    if (!diagonal)
        stage_panel(task, positions, count, job->down, left);
    for (int64_t set = 0; set < task->pass->sets; set++) {
        const double *factors = task->pass->factors + set * task->pass->count;
        for (int64_t i = 0; i < count; i++)
            kernel->scale_row(left + i * width, factors[positions[i]], rows, weighted + i * width);
        kernel->add_products(&(product){weighted, right, job->sums + set * task->side * width,
                                        width, width, width, count, rows,
                                        job->across.end - job->across.begin, diagonal});
    }
}

/* A sparse row in order, with the centred columns, which are never zero, and then 1. */
typedef struct {
    int64_t count, columns[MOST_SPARSE_ENTRIES];
    double values[MOST_SPARSE_ENTRIES];
} listed_row;

INLINE void insert(listed_row *row, int64_t column, double value)
{
    int64_t slot = row->count;
    while (slot > 0 && row->columns[slot - 1] > column)
        slot--;
    if (slot > 0 && row->columns[slot - 1] == column) {
        row->values[slot - 1] += value;
        return;
    }
    for (int64_t i = row->count++; i > slot; i--) {
        row->columns[i] = row->columns[i - 1];
        row->values[i] = row->values[i - 1];
    }
    row->columns[slot] = column;
    row->values[slot] = value;
}

static void list_entries(const gram_task *task, range entries, listed_row *row)
{
    const pyhog_data *data = &task->problem->data;
    const int64_t *centred = task->centred, *end = centred + task->centred_count;
    row->count = 0;
    for (int64_t at = entries.begin; at <= entries.end; at++) {
        const bool last = at == entries.end;
        const int64_t column = last ? data->columns : index_at(data->indices, at, is_wide(data));
        for (; centred < end && *centred <= column; centred++)
            insert(row, *centred, -task->centre[*centred]);
        insert(row, column, last ? 1 : value_at(data->values, at, is_single(data)));
    }
    for (int64_t i = 0; i < row->count - 1; i++)
        row->values[i] *= task->scale[row->columns[i]];
}

static range entries_within(const listed_row *row, range span)
{
    range found = {0, row->count};
    while (found.begin < found.end && row->columns[found.begin] < span.begin)
        found.begin++;
    while (found.end > found.begin && row->columns[found.end - 1] >= span.end)
        found.end--;
    return found;
}

static void add_sparse_row(const job *job, int64_t position, range entries)
{
    const gram_task *task = job->task;
    listed_row row;
    list_entries(task, entries, &row);
    const range down = entries_within(&row, job->down), across = entries_within(&row, job->across);
    for (int64_t set = 0; set < task->pass->sets; set++) {
        const double factor = task->pass->factors[set * task->pass->count + position];
        for (int64_t i = down.begin; i < down.end; i++) {
            double *sums =
                job->sums + (set * task->side + row.columns[i] - job->down.begin) * task->width;
            const double weighted = factor * row.values[i];
            for (int64_t k = max_i64(i, across.begin); k < across.end; k++)
                sums[row.columns[k] - job->across.begin] += weighted * row.values[k];
        }
    }
}

static bool is_thin(const gram_task *task, double entries)
{
    const int64_t most = task->problem->data.columns / SPARSE_PRODUCT_COST;
    return entries + (double)task->centred_count < (double)min_i64(most, MOST_SPARSE_ENTRIES);
}

static void do_job(const job *job, range share)
{
    const gram_task *task = job->task;
    int64_t waiting[DEPTH], count = 0;
    for (int64_t at = share.begin; at < share.end && !team_stopped(task->problem->team); at++) {
        const pyhog_data *data = &task->problem->data;
        const range entries = row_extent(data, row_at(task, at));
        if (is_sparse(data) && at + LEAD < share.end) {
            const range later = row_extent(data, row_at(task, at + LEAD));
            prefetch_items(data->indices, index_bytes(is_wide(data)), later);
            prefetch_items(data->values, value_bytes(is_single(data)), later);
        }
        if (is_thin(task, (double)(entries.end - entries.begin)))
            add_sparse_row(job, at, entries);
        else
            waiting[count++] = at;
        if (count == DEPTH || (count > 0 && at == share.end - 1)) {
            add_dense_rows(job, waiting, count);
            count = 0;
        }
    }
}

/* Adds up one row of a block over the shares, and writes it on both sides of the diagonal. */
static void write_row(const gram_task *task, int64_t set, int64_t row, int64_t across)
{
    const int64_t pair = pairs_of(across) + row / task->side;
    const range span = block_span(task, across);
    partial_sums shares = {.all = partial_sum(&task->sums, (int)(pair * task->shares)),
                           .stride = task->sums.stride,
                           .count = (int)task->shares};
    const int64_t first = max_i64(span.begin, row);
    const int64_t at = (set * task->side + row % task->side) * task->width + first - span.begin;
    double *matrix = task->pass->sums + set * task->size * task->size;
    partial_sums_total(&shares, (range){at, at + span.end - first},
                       matrix + row * task->size + first);
    for (int64_t column = first; column < span.end; column++)
        matrix[column * task->size + row] = matrix[row * task->size + column];
}

static void sum_share(void *argument, int member)
{
    gram_task *task = argument;
    team *team = task->problem->team;
    double *scratch = partial_sum_claim(&task->scratch, member);
    for (int number; (number = atomic_fetch_add_explicit(
                          &task->next_job, 1, memory_order_relaxed)) < task->sums.count;) {
        if (team_stopped(team))
            break;
        int64_t across = 0, pair = number / task->shares;
        while (pairs_of(across + 1) <= pair)
            across++;
        do_job(&(job){task, block_span(task, pair - pairs_of(across)), block_span(task, across),
                      partial_sum_claim(&task->sums, number), scratch},
               share_of(task->pass->count, 1, (int)(number % task->shares), (int)task->shares));
    }
    if (!team_barrier(team))
        return;
    enum { STRIP = LINE_DOUBLES }; /* rows whose mirror images share cache lines */
    for (int64_t first = member * STRIP; first < task->size; first += team->plan.size * STRIP)
        for (int64_t set = 0; set < task->pass->sets && !team_stopped(team); set++)
            for (int64_t across = first / task->side; across < task->blocks; across++)
                for (int64_t row = first; row < min_i64(first + STRIP, task->size); row++)
                    write_row(task, set, row, across);
}

/* Every block reads all of its share's rows, so they are as few as keep the members busy. */
static void plan_jobs(gram_task *task, int members)
{
    const bool thin = is_thin(task, values_per_row(&task->problem->data));
    for (int64_t wanted = thin ? 1 : ceil_div(task->size, CACHED_SIDE);; wanted++) {
        task->side = round_up(ceil_div(task->size, wanted), MODEL_PADDING);
        task->width = task->side + LINE_DOUBLES;
        task->blocks = ceil_div(task->size, task->side);
        const int64_t pairs = pairs_of(task->blocks);
        const double bytes = 8 * (double)(pairs * task->pass->sets * task->side * task->width);
        const double affordable =
            fmin(MOST_BYTES / bytes, (double)task->pass->count / (double)SHARE_ROWS);
        task->shares = count_within(affordable, pairs < 4 * members ? members : 1);
        if (pairs * task->shares >= members || task->side == MODEL_PADDING)
            return;
    }
}

static pyhog_status sum_gram(run *run, void *context)
{
    const pyhog_fit_gram *pass = context;
    const int64_t columns = run->problem.data.columns;
    arena arena = {0};
    gram_task task = {&run->problem,
                      pass,
                      padded_copy(&arena, pass->centre, columns),
                      padded_copy(&arena, pass->scale, columns),
                      .size = columns + 1,
                      .centred = arena_take(&arena, columns, sizeof *task.centred)};
    for (int64_t j = 0; task.centred && j < columns; j++)
        if (pass->centre[j] != 0)
            task.centred[task.centred_count++] = j;
    plan_jobs(&task, run->team.plan.size);
    const bool ready =
        !arena.exhausted &&
        partial_sums_create(&task.sums, (int)(pairs_of(task.blocks) * task.shares),
                            pass->sets * task.side * task.width) &&
        partial_sums_create(&task.scratch, run->team.plan.size, PANELS * DEPTH * task.width);
    if (ready)
        team_run(&run->team, sum_share, &task);
    arena_free(&task.sums.arena);
    arena_free(&task.scratch.arena);
    arena_free(&arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_fit_sum_gram(const pyhog_data *data, const pyhog_options *options,
                                const pyhog_fit_gram *pass, pyhog_error *error)
{
    /* A large matrix takes long to write, however few values the rows have. */
    const bool large = data->columns > CACHED_SIDE;
    return (large ? run_long_pass : run_pass)(data, options, sum_gram, pass, error);
}
