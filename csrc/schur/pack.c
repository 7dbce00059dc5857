/* Sorts the rows by level, and merges those of a level that agree in the other columns. */
#include <stdlib.h>

#include "packed.h"

enum {
    LOOSE_ROWS = 256,   /* in a group of rows that have no level */
    RECENT_CELLS = 512, /* a row is compared with the last cell that had its hash, of this many */
    LEAD = 16,          /* rows between a prefetch and its use */
    LEFT_OUT = -1,      /* a place; the border's column k has FIRST_DENSE - k */
    FIRST_DENSE = -2,
};

/* A row's level and length, and once they are sorted its position and first entry. */
typedef struct {
    uint32_t position, length;
    int64_t entry;
} row_place;

/* Of a member's rows, in the other columns. */
typedef struct {
    int64_t longest, total;
} length_tally;

typedef struct {
    const problem *problem;
    pyhog_schur *packed;
    length_tally *tallies;
    int32_t *places; /* per column */
    row_place *rows;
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
    int64_t longest = 0, total = 0;
    for (int64_t row = rows.begin; row < rows.end; row++) {
        const range entries = row_extent(&data, row);
        uint64_t level = (uint64_t)layout.levels;
        int64_t length = 0;
        for (int64_t at = entries.begin; at < entries.end; at++) {
            const int64_t column = index_at(data.indices, at, is_wide(&data));
            const uint64_t found = (uint64_t)(column - layout.first_level);
            level = found < level ? found : level;
            length += task->places[column] >= 0;
        }
        const bool is_used = level < (uint64_t)layout.levels &&
                             layout.factors[layout.first_level + (int64_t)level] != 0;
        task->rows[row] = (row_place){is_used ? (uint32_t)level : UINT32_MAX, (uint32_t)length, 0};
        longest = max_i64(longest, length);
        total += length;
    }
    task->tallies[member] = (length_tally){longest, total};
}

/* Short rows of ones, as a table's are, are padded to one length if that adds little. */
static uint32_t common_length(const pack_task *task)
{
    length_tally all = {0};
    for (int member = 0; member < task->problem->team->plan.size; member++) {
        all.longest = max_i64(all.longest, task->tallies[member].longest);
        all.total += task->tallies[member].total;
    }
    const int64_t padded = all.longest * task->problem->data.rows;
    const bool fits = padded <= min_i64(2 * all.total, task->problem->data.stored);
    return !task->packed->values && all.longest <= MOST_PADDED && fits ? (uint32_t)all.longest : 0;
}

/* Leaves each group's first_cell and first_entry at its end, as if each row were a cell. */
static void sort_rows(const pack_task *task)
{
    pyhog_schur *packed = task->packed;
    row_place *const end = task->rows + task->problem->data.rows;
    int64_t loose = 0, entries = 0;
    for (row_place *row = task->rows; row < end; row++) {
        if (row->position == UINT32_MAX)
            row->position = (uint32_t)(packed->layout.levels + loose++ / LOOSE_ROWS);
        row->length = packed->length ? packed->length : row->length;
        packed->groups[row->position].rows++;
        packed->groups[row->position].first_entry += row->length;
    }
    packed->group_count = packed->layout.levels + ceil_div(loose, LOOSE_ROWS);
    uint32_t rows = 0;
    for (group *each = packed->groups; each < packed->groups + packed->group_count; each++) {
        entries += each->first_entry;
        each->first_entry = entries - each->first_entry;
        each->first_row = each->first_cell = rows;
        rows += each->rows;
    }
    for (row_place *row = task->rows; row < end; row++) {
        group *own = &packed->groups[row->position];
        row->position = own->first_cell++;
        row->entry = own->first_entry;
        own->first_entry += row->length;
    }
}

/* A row with no weight can hold any value, so they are kept within the range of a float. */
INLINE void copy_row(const pack_task *task, const pyhog_schur *packed, const pyhog_data *data,
                     int64_t row, const double *empty)
{
    const row_place to = task->rows[row];
    const range entries = row_extent(data, row);
    const double *factors = packed->layout.factors;
    double *dense = packed->dense + to.position * packed->border;
    for (int64_t k = 0; k < packed->border; k++)
        dense[k] = empty[k];
    int64_t next = to.entry;
    for (int64_t at = entries.begin; at < entries.end; at++) {
        const int64_t column = index_at(data->indices, at, is_wide(data));
        const int32_t place = task->places[column];
        if (place <= FIRST_DENSE) {
            const double value = value_at(data->values, at, is_single(data));
            dense[FIRST_DENSE - place] =
                (value - packed->layout.centres[FIRST_DENSE - place]) * factors[column];
        } else if (place != LEFT_OUT) {
            if (packed->values) {
                const double value = value_at(data->values, at, is_single(data)) * factors[column];
                packed->values[next] = (float)max_f64(-1e30, min_f64(value, 1e30));
            }
            packed->indices[next++] = (uint32_t)place;
        }
    }
    for (; next < to.entry + to.length; next++)
        packed->indices[next] = (uint32_t)packed->width;
    packed->order[to.position] = (uint32_t)row;
    packed->lengths[to.position] = to.length;
}

static void copy_share(void *argument, int member)
{
    const pack_task *task = argument;
    const pyhog_schur *packed = task->packed;
    const pyhog_schur_layout *layout = &packed->layout;
    const pyhog_data data = task->problem->data;
    const range rows = team_share(task->problem->team, data.rows, 1, member);
    double empty[MOST_BORDER];
    for (int64_t k = 0; k < MOST_BORDER; k++)
        empty[k] =
            k < layout->dense_count ? -layout->centres[k] * layout->factors[layout->dense[k]] : 1;
    for (int64_t row = rows.begin; row < rows.end && !team_stopped(task->problem->team); row++) {
        const row_place later = task->rows[min_i64(row + LEAD, rows.end - 1)];
        __builtin_prefetch(packed->dense + later.position * packed->border, 1);
        __builtin_prefetch(packed->indices + later.entry, 1);
        copy_row(task, packed, &data, row, empty);
    }
}

static bool are_alike(const pyhog_schur *packed, int64_t one, int64_t other, int64_t length)
{
    for (int64_t k = 0; k < length; k++)
        if (packed->indices[one + k] != packed->indices[other + k] ||
            entry_value(packed, one + k) != entry_value(packed, other + k))
            return false;
    return true;
}

/* Moves the group's distinct rows down to the cursor. Their entries end where the group's do. */
static void merge_group(const pyhog_schur *packed, group *own, cursor *next)
{
    const int64_t end = own->first_row + own->rows;
    int64_t from = own->first_entry;
    for (int64_t position = own->first_row; position < end; position++)
        from -= packed->lengths[position];
    next->entry = min_i64(next->entry, from);
    own->first_entry = next->entry;
    own->first_cell = next->cell;
    for (int64_t position = own->first_row; position < end; position++) {
        const uint32_t length = packed->lengths[position];
        uint64_t hash = 0;
        for (int64_t k = 0; k < min_i64(length, 2 * (int64_t)MOST_PADDED); k++)
            hash = hash * 31 + packed->indices[from + k];
        recent_cell *twin = &next->recent[hash % RECENT_CELLS];
        const bool is_new = twin->cell < own->first_cell || twin->cell >= next->cell ||
                            packed->lengths[twin->cell] != length ||
                            !are_alike(packed, twin->entry, from, length);
        if (is_new) {
            for (int64_t k = 0; next->entry < from && k < length; k++) {
                packed->indices[next->entry + k] = packed->indices[from + k];
                if (packed->values)
                    packed->values[next->entry + k] = packed->values[from + k];
            }
            *twin = (recent_cell){next->entry, next->cell};
            packed->lengths[next->cell++] = length;
            next->entry += length;
        }
        packed->cell_of[position] = twin->cell - own->first_cell;
        from += length;
    }
    own->cells = next->cell - own->first_cell;
}

static void merge_share(void *argument, int member)
{
    const pack_task *task = argument;
    group *groups = task->packed->groups;
    const range share = groups_of(task->packed, task->problem, member);
    if (share.begin == share.end)
        return;
    cursor next = {.entry = INT64_MAX, .cell = groups[share.begin].first_row};
    for (int k = 0; k < RECENT_CELLS; k++)
        next.recent[k].cell = UINT32_MAX;
    for (int64_t g = share.begin; g < share.end && !team_stopped(task->problem->team); g++)
        merge_group(task->packed, &groups[g], &next);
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
    pack_task task = {.problem = &run->problem,
                      .packed = packed,
                      .tallies = arena_take(&scratch, run->team.plan.size, sizeof(length_tally)),
                      .rows = arena_reserve(&scratch, data->rows, sizeof(row_place)),
                      .places = arena_take(&scratch, data->columns, sizeof(int32_t))};
    const bool ready = allocate(packed, data) && !scratch.exhausted;
    if (ready)
        place_columns(&task);
    if (ready && team_run(&run->team, find_levels, &task)) {
        packed->length = common_length(&task);
        sort_rows(&task);
        if (team_run(&run->team, copy_share, &task) && team_run(&run->team, merge_share, &task))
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
