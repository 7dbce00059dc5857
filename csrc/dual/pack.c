/* Copies the rows in a random order, so that an epoch can read them in runs. */
#include "packed.h"

enum {
    PIECE = 256, /* rows whose numbers are worked out at once */
    LEAD = 12,   /* rows between a prefetch and its use */
};

typedef struct {
    uint32_t rank;
    float factor; /* 0 if the column needs units_of */
} column_entry;

typedef struct {
    const problem *problem;
    pyhog_dual *dual;
    column_entry *columns; /* if there are values: all that one needs, on one cache line */
    int64_t *starts;       /* per member: its entries, and then where they begin */
} pack_task;

static range rows_of(const pack_task *task, int member)
{
    return team_share(task->problem->team, task->problem->data.rows, 1, member);
}

/* Lists the caller's rows for a piece of the packed ones, and some more to prefetch. */
static int64_t list_piece(const pack_task *task, int64_t first, int64_t end, int64_t *rows)
{
    const row_order order = packed_order(task->dual, task->problem->data.rows);
    const int64_t listed = min_i64(PIECE + 2 * LEAD, end - first);
    task->problem->kernel->order(&order, first, listed, rows);
    pad_rows(rows, listed);
    return min_i64(PIECE, listed);
}

static void describe_columns(const pack_task *task, int member)
{
    const range share = team_share(task->problem->team, task->problem->data.columns, 1, member);
    for (int64_t j = share.begin; j < share.end; j++) {
        const column_units units = units_of(task->dual, j);
        const bool plain = units.centre == 0 && fabs(units.factor) < 1e30;
        task->columns[j] = (column_entry){task->dual->ranks[j], plain ? tamed(units.factor) : 0};
    }
}

/* Leaves each row's length in its offset, and its first entry in its slope. A row with no weight is
 * left empty, whatever it holds. */
static void measure_share(void *argument, int member)
{
    const pack_task *task = argument;
    const pyhog_data *data = &task->problem->data;
    const pyhog_dual *dual = task->dual;
    const range share = rows_of(task, member);
    int64_t rows[PIECE + 2 * LEAD + LOOKAHEAD], total = 0;
    if (task->columns)
        describe_columns(task, member);
    for (int64_t first = share.begin; first < share.end; first += PIECE) {
        const int64_t count = list_piece(task, first, share.end, rows);
        for (int64_t i = 0; i < count; i++) {
            if (is_sparse(data))
                __builtin_prefetch((const char *)data->offsets +
                                   rows[i + 2 * LEAD] * index_bytes(is_wide(data)));
            __builtin_prefetch(data->targets + rows[i + 2 * LEAD]);
            const range entries = row_extent(data, rows[i]);
            const double weight = dual->weights ? dual->weights[rows[i]] : 1;
            if (dual->weights)
                dual->packed_weights[first + i] = weight;
            if (dual->row_offsets)
                dual->packed_row_offsets[first + i] = dual->row_offsets[rows[i]];
            dual->targets[first + i] = data->targets[rows[i]];
            if (has_classes(dual))
                dual->probabilities[(first + i) * dual->width + (int64_t)dual->targets[first + i]] =
                    1;
            dual->slopes[first + i] = (double)entries.begin;
            total += dual->offsets[first + i + 1] = weight > 0 ? entries.end - entries.begin : 0;
        }
    }
    task->starts[member] = total;
}

INLINE void copy_row(const pack_task *task, int64_t from, int64_t to, int64_t count, bool wide,
                     bool valued)
{
    const pyhog_data data = task->problem->data;
    const pyhog_dual *dual = task->dual;
    const column_entry *columns = task->columns;
    const uint32_t *ranks = dual->ranks;
    void *indices = dual->indices;
    uint16_t *values = dual->values;
    for (int64_t k = 0; k < count; k++) {
        const int64_t column = indices ? index_at(data.indices, from + k, is_wide(&data)) : k;
        const uint32_t rank = valued ? columns[column].rank : ranks[column];
        if (wide && indices)
            ((uint32_t *)indices)[to + k] = rank;
        else if (indices)
            ((uint16_t *)indices)[to + k] = (uint16_t)rank;
        if (!valued)
            continue;
        const double value = value_at(data.values, from + k, is_single(&data));
        if (__builtin_expect(columns[column].factor != 0, true)) {
            values[to + k] = top_half((float)(value * (double)columns[column].factor));
        } else {
            const column_units units = units_of(dual, column);
            values[to + k] = top_half((float)((value - units.centre) * units.factor));
        }
    }
}

INLINE void copy_rows(const pack_task *task, int member, bool wide, bool valued)
{
    const pyhog_data *data = &task->problem->data;
    const pyhog_dual *dual = task->dual;
    const range share = rows_of(task, member);
    int64_t to = task->starts[member];
    for (int64_t row = share.begin; row < share.end && !team_stopped(task->problem->team); row++) {
        if (row + LEAD < share.end) {
            const int64_t from = (int64_t)dual->slopes[row + LEAD];
            const range later = {from, from + dual->offsets[row + LEAD + 1]};
            if (is_sparse(data))
                prefetch_items(data->indices, index_bytes(is_wide(data)), later);
            if (valued)
                prefetch_items(data->values, value_bytes(is_single(data)), later);
        }
        copy_row(task, (int64_t)dual->slopes[row], to, dual->offsets[row + 1], wide, valued);
        dual->offsets[row + 1] = to += dual->offsets[row + 1];
        dual->slopes[row] = 0;
    }
}

static void copy_share(void *argument, int member)
{
    const pack_task *task = argument;
    if (task->columns)
        copy_rows(task, member, has_wide_ranks(task->dual), true);
    else
        copy_rows(task, member, has_wide_ranks(task->dual), false);
}

static pyhog_status pack_rows(run *run, void *context)
{
    pyhog_dual *dual = context;
    const int members = run->team.plan.size;
    arena arena = {0};
    pack_task task = {&run->problem, dual, .starts = arena_take(&arena, members, sizeof(int64_t))};
    if (dual->values)
        task.columns = arena_take(&arena, run->problem.data.columns, sizeof(column_entry));
    const bool ready = !arena.exhausted;
    if (ready && team_run(&run->team, measure_share, &task)) {
        int64_t total = dual->offsets[0] = 0;
        for (int member = 0; member < members; member++) {
            total += task.starts[member];
            task.starts[member] = total - task.starts[member];
        }
        team_run(&run->team, copy_share, &task);
    }
    arena_free(&arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_dual_pack(const pyhog_data *data, const pyhog_options *options, pyhog_dual *dual,
                             pyhog_error *error)
{
    return run_pass(data, options, pack_rows, dual, error);
}
