/* Sorts the rows by level, and merges those of a level that agree in the other columns. */
#include <stdlib.h>

#include "packed.h"

enum {
    LOOSE_ROWS = 256,   /* in a group of rows that have no level */
    RECENT_CELLS = 512, /* a row is compared with the last cell that had its hash, of this many */
    LEAD = 12,          /* rows between a prefetch and its use */
    LEFT_OUT = -1,      /* a place; the border's column k has FIRST_DENSE - k */
    FIRST_DENSE = -2,
};

typedef struct {
    const problem *problem;
    pyhog_schur *packed;
    int32_t *places;    /* per column */
    uint32_t *level_of; /* per row */
} pack_task;

typedef struct {
    int64_t entry;
    uint32_t cell;
} recent_cell;

/* Where a member writes next. */
typedef struct {
    int64_t entry;
    uint32_t cell;
    recent_cell recent[RECENT_CELLS];
} cursor;

static int64_t first_group_from(const pyhog_schur *packed, int64_t row)
{
    range left = {0, packed->group_count};
    while (left.begin < left.end) {
        const int64_t middle = (left.begin + left.end) / 2;
        if (packed->groups[middle].first_row < row)
            left.begin = middle + 1;
        else
            left.end = middle;
    }
    return left.begin;
}

range groups_of(const pyhog_schur *packed, const problem *problem, int member)
{
    const range rows = team_share(problem->team, problem->data.rows, 1, member);
    const bool is_last = member == problem->team->plan.size - 1;
    return (range){first_group_from(packed, rows.begin),
                   is_last ? packed->group_count : first_group_from(packed, rows.end)};
}

static void place_columns(const pack_task *task)
{
    pyhog_schur *packed = task->packed;
    const pyhog_schur_layout *layout = &packed->layout;
    for (int64_t k = 0; k < layout->dense_count; k++)
        task->places[layout->dense[k]] = (int32_t)(FIRST_DENSE - k);
    for (int64_t j = 0; j < task->problem->data.columns; j++) {
        const bool is_level = j >= layout->first_level && j < layout->first_level + layout->levels;
        if (is_level || layout->factors[j] == 0) {
            task->places[j] = LEFT_OUT;
        } else if (task->places[j] == 0) {
            packed->others[packed->width] = j;
            task->places[j] = (int32_t)packed->width++;
        }
    }
}

static void find_levels(void *argument, int member)
{
    const pack_task *task = argument;
    const pyhog_data data = task->problem->data;
    const pyhog_schur_layout layout = task->packed->layout;
    const range rows = team_share(task->problem->team, data.rows, 1, member);
    for (int64_t row = rows.begin; row < rows.end; row++) {
        const range entries = row_extent(&data, row);
        uint64_t level = (uint64_t)layout.levels;
        for (int64_t at = entries.begin; at < entries.end; at++) {
            const uint64_t found =
                (uint64_t)(index_at(data.indices, at, is_wide(&data)) - layout.first_level);
            level = found < level ? found : level;
        }
        const bool is_used = level < (uint64_t)layout.levels &&
                             layout.factors[layout.first_level + (int64_t)level] != 0;
        task->level_of[row] = is_used ? (uint32_t)level : UINT32_MAX;
    }
}

/* Leaves each group with room for its rows to be cells of their own, with all their entries. */
static void sort_rows(const pack_task *task)
{
    pyhog_schur *packed = task->packed;
    const pyhog_data *data = &task->problem->data;
    int64_t loose = 0, entries = 0;
    for (int64_t row = 0; row < data->rows; row++) {
        if (task->level_of[row] == UINT32_MAX)
            task->level_of[row] = (uint32_t)(packed->layout.levels + loose++ / LOOSE_ROWS);
        group *own = &packed->groups[task->level_of[row]];
        own->rows++;
        own->first_entry += row_extent(data, row).end - row_extent(data, row).begin;
    }
    packed->group_count = packed->layout.levels + ceil_div(loose, LOOSE_ROWS);
    uint32_t rows = 0;
    for (group *each = packed->groups; each < packed->groups + packed->group_count; each++) {
        entries += each->first_entry;
        each->first_entry = entries - each->first_entry;
        each->first_row = each->first_cell = rows;
        rows += each->rows;
    }
    for (int64_t row = 0; row < data->rows; row++)
        packed->order[packed->groups[task->level_of[row]].first_cell++] = (uint32_t)row;
}

/* Writes the row's entries at `to`, and returns their number. A row with no weight can hold any
 * value, so they are kept within the range of a float. */
static uint32_t copy_row(const pack_task *task, int64_t position, int64_t to, uint64_t *hash)
{
    const pyhog_schur *packed = task->packed;
    const pyhog_schur_layout *layout = &packed->layout;
    const pyhog_data *data = &task->problem->data;
    const range entries = row_extent(data, packed->order[position]);
    double *dense = packed->dense + position * packed->border;
    for (int64_t k = 0; k < packed->border; k++)
        dense[k] =
            k < layout->dense_count ? -layout->centres[k] * layout->factors[layout->dense[k]] : 1;
    uint32_t length = 0;
    for (int64_t at = entries.begin; at < entries.end; at++) {
        const int64_t column = index_at(data->indices, at, is_wide(data));
        const int32_t place = task->places[column];
        if (place <= FIRST_DENSE) {
            const double value = value_at(data->values, at, is_single(data));
            const int64_t k = FIRST_DENSE - place;
            dense[k] = (value - layout->centres[k]) * layout->factors[column];
        } else if (place != LEFT_OUT) {
            if (packed->values) {
                const double value =
                    value_at(data->values, at, is_single(data)) * layout->factors[column];
                packed->values[to + length] = (float)max_f64(-1e30, min_f64(value, 1e30));
            }
            packed->indices[to + length++] = (uint32_t)place;
            *hash = *hash * 31 + (uint64_t)place;
        }
    }
    return length;
}

static bool are_alike(const pyhog_schur *packed, int64_t one, int64_t other, int64_t length)
{
    for (int64_t k = 0; k < length; k++)
        if (packed->indices[one + k] != packed->indices[other + k] ||
            entry_value(packed, one + k) != entry_value(packed, other + k))
            return false;
    return true;
}

static void prefetch_row(const pack_task *task, int64_t position)
{
    const pyhog_data *data = &task->problem->data;
    if (position + 2 * LEAD >= data->rows)
        return;
    prefetch(data->offsets, task->packed->order[position + 2 * LEAD] * index_bytes(is_wide(data)));
    const range entries = row_extent(data, task->packed->order[position + LEAD]);
    prefetch_items(data->indices, index_bytes(is_wide(data)), entries);
    if (task->packed->values || task->packed->layout.dense_count)
        prefetch_items(data->values, value_bytes(is_single(data)), entries);
}

static void pack_group(const pack_task *task, group *own, cursor *next)
{
    const pyhog_schur *packed = task->packed;
    own->first_entry = next->entry;
    own->first_cell = next->cell;
    for (int64_t position = own->first_row; position < own->first_row + own->rows; position++) {
        prefetch_row(task, position);
        uint64_t hash = 0;
        const uint32_t length = copy_row(task, position, next->entry, &hash);
        recent_cell *twin = &next->recent[hash % RECENT_CELLS];
        const bool is_new = twin->cell < own->first_cell || twin->cell >= next->cell ||
                            packed->lengths[twin->cell] != length ||
                            !are_alike(packed, twin->entry, next->entry, length);
        if (is_new) {
            *twin = (recent_cell){next->entry, next->cell};
            packed->lengths[next->cell++] = length;
            next->entry += length;
        }
        packed->cell_of[position] = twin->cell - own->first_cell;
    }
    own->cells = next->cell - own->first_cell;
}

static void pack_share(void *argument, int member)
{
    const pack_task *task = argument;
    group *groups = task->packed->groups;
    const range share = groups_of(task->packed, task->problem, member);
    if (share.begin == share.end)
        return;
    cursor next = {.entry = groups[share.begin].first_entry, .cell = groups[share.begin].first_row};
    for (int k = 0; k < RECENT_CELLS; k++)
        next.recent[k].cell = UINT32_MAX;
    for (int64_t g = share.begin; g < share.end && !team_stopped(task->problem->team); g++)
        pack_group(task, &groups[g], &next);
}

static void list_active(pyhog_schur *packed)
{
    const pyhog_schur_layout *layout = &packed->layout;
    int64_t work = 0;
    for (int64_t g = 0; g < packed->group_count; g++) {
        const group *own = &packed->groups[g];
        packed->most_cells = max_i64(packed->most_cells, own->cells);
        const bool is_free = g < layout->levels && layout->ridges[layout->first_level + g] == 0;
        if (own->cells <= is_free)
            continue;
        for (uint32_t cell = 0; cell < own->cells; cell++)
            work += 1 + packed->lengths[own->first_cell + cell];
        packed->active[packed->active_count++] = (uint32_t)g;
        packed->work_before[packed->active_count] = work;
    }
}

static bool allocate(pyhog_schur *packed, const pyhog_data *data)
{
    arena *rows = &packed->rows_arena, *hessian = &packed->hessian_arena;
    const int64_t groups = packed->layout.levels + ceil_div(data->rows, LOOSE_ROWS);
    packed->others = arena_reserve(rows, data->columns, sizeof(int64_t));
    packed->groups = arena_reserve(rows, groups, sizeof(group));
    packed->active = arena_reserve(rows, groups, sizeof(uint32_t));
    packed->work_before = arena_reserve(rows, groups + 1, sizeof(int64_t));
    packed->order = arena_reserve(rows, data->rows, sizeof(uint32_t));
    packed->cell_of = arena_reserve(rows, data->rows, sizeof(uint32_t));
    packed->lengths = arena_reserve(rows, data->rows, sizeof(uint32_t));
    packed->dense = arena_reserve(rows, data->rows * packed->border, sizeof(double));
    packed->indices = arena_reserve(rows, data->stored, sizeof(uint32_t));
    if (packed->layout.has_values)
        packed->values = arena_reserve(rows, data->stored, sizeof(float));
    const int64_t width = data->columns - packed->layout.levels;
    packed->cell_curvatures = arena_reserve(hessian, data->rows, sizeof(double));
    packed->inverses = arena_reserve(hessian, groups, sizeof(double));
    packed->means = arena_reserve(hessian, groups * packed->border, sizeof(double));
    packed->added = arena_reserve(hessian, width, sizeof(double));
    packed->steps = arena_reserve(hessian, width, sizeof(double));
    packed->coupling = arena_reserve(hessian, width * packed->border, sizeof(double));
    return !rows->exhausted && !hessian->exhausted;
}

static pyhog_status pack(run *run, void *context)
{
    pyhog_schur_layout *layout = context;
    const pyhog_data *data = &run->problem.data;
    pyhog_schur *packed = layout->packed = calloc(1, sizeof *packed);
    if (!packed)
        return out_of_memory(run);
    packed->layout = *layout;
    packed->border = layout->dense_count + (layout->has_intercept != 0);
    arena scratch = {0};
    pack_task task = {&run->problem, packed, arena_take(&scratch, data->columns, sizeof(int32_t)),
                      NULL};
    const bool ready = allocate(packed, data) && !scratch.exhausted;
    task.level_of = packed->cell_of; /* which is written only once the rows are sorted */
    if (ready && team_run(&run->team, find_levels, &task)) {
        place_columns(&task);
        sort_rows(&task);
        if (team_run(&run->team, pack_share, &task))
            list_active(packed);
        layout->product_work = packed->work_before[packed->active_count];
    }
    arena_free(&scratch);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_schur_pack(const pyhog_data *data, const pyhog_options *options,
                              pyhog_schur_layout *layout, pyhog_error *error)
{
    layout->packed = NULL;
    const pyhog_status status = run_pass(data, options, pack, layout, error);
    if (status != PYHOG_OK) {
        pyhog_schur_free(layout->packed);
        layout->packed = NULL;
    }
    return status;
}

void pyhog_schur_free(pyhog_schur *packed)
{
    if (packed) {
        arena_free(&packed->rows_arena);
        arena_free(&packed->hessian_arena);
    }
    free(packed);
}
