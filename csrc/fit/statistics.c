/* Each column's mean and variance, and on the way a check of sparse rows' structure.
 *
 * Measuring from one of the rows keeps the digits of a column such as a timestamp, and gives a
 * constant column no variance at all. */
#include "pass.h"

/* A sparse column's sums of w (a - shift), w (a - shift)^2 and w, and its shift, on one line. */
enum { FIRST, SECOND, STORED, SHIFT, MOMENTS };

/* The weighted share of rows that lack a column is rounding under this. */
static const double NO_SHARE = 1e-11;

typedef struct {
    alignas(ISOLATED) double weight;
    double target_sum, largest_target;
    int64_t weighted_rows;
    bool irregular, overflows;
    double *moments;  /* NULL until it has needed them */
    uint32_t *counts; /* of unweighted ones, which need nothing more; the same */
} tally;

typedef struct {
    const problem *problem;
    const pyhog_fit_statistics *pass;
    double *shift, target_shift;
    partial_sums moments, counts;
    tally *tallies;
} statistics_task;

/* Whether the rows' offsets are in order, and each one's indices rise and are in range. */
INLINE bool is_regular_as(const pyhog_data *data, range rows, bool wide)
{
    const range all = {index_at(data->offsets, rows.begin, wide),
                       index_at(data->offsets, rows.end, wide)};
    if (all.begin < 0 || all.end > data->stored)
        return false;
    int64_t falls = 0;
    for (int64_t row = rows.begin; row < rows.end; row++) {
        const range entries = csr_row(data, row, wide);
        if (entries.end < entries.begin || entries.end > all.end)
            return false;
        if (entries.end == entries.begin)
            continue;
        const int64_t first = index_at(data->indices, entries.begin, wide);
        if (first < 0 || index_at(data->indices, entries.end - 1, wide) >= data->columns)
            return false;
        if (entries.begin > all.begin)
            falls -= first <= index_at(data->indices, entries.begin - 1, wide);
    }
    for (int64_t at = all.begin + 1; at < all.end; at++)
        falls += index_at(data->indices, at, wide) <= index_at(data->indices, at - 1, wide);
    return falls == 0;
}

static bool is_regular(const pyhog_data *data, range rows)
{
    return is_wide(data) ? is_regular_as(data, rows, true) : is_regular_as(data, rows, false);
}

static bool are_ones(const pyhog_data *data, range entries)
{
    if (entries.begin < entries.end && value_at(data->values, entries.begin, is_single(data)) != 1)
        return false;
    uint64_t others = 0;
    for (int64_t at = entries.begin; at < entries.end; at++)
        others |= (double_bits){value_at(data->values, at, is_single(data))}.bits ^
                  (double_bits) { 1 }.bits;
    return !others;
}

static void count_entries(const pyhog_data *data, range entries, uint32_t *restrict counts)
{
#pragma GCC unroll 4
    for (int64_t at = entries.begin; at < entries.end; at++)
        counts[index_at(data->indices, at, is_wide(data))]++;
}

static void add_entries(const pyhog_data data, range entries, double weight, double *moments)
{
    for (int64_t at = entries.begin; at < entries.end; at++) {
        pair *column = (pair *)(moments + MOMENTS * index_at(data.indices, at, is_wide(&data)));
        const double value = value_at(data.values, at, is_single(&data)) - column[1][1];
        column[0] += (pair){1, value} * (weight * value);
        column[1] += (pair){weight, 0};
    }
}

static double *moments_of(const statistics_task *task, int member)
{
    tally *own = &task->tallies[member];
    if (!own->moments) {
        const pyhog_data *data = &task->problem->data;
        own->moments = partial_sum_claim(&task->moments, member);
        const range entries = row_extent(data, task->pass->origin);
        for (int64_t at = entries.begin; is_sparse(data) && at < entries.end; at++) {
            const int64_t column = index_at(data->indices, at, is_wide(data));
            own->moments[MOMENTS * column + SHIFT] = task->shift[column];
        }
    }
    return own->moments;
}

static void add_sparse_piece(const statistics_task *task, int member, row_list piece,
                             const double *weights)
{
    const pyhog_data *data = piece.data;
    tally *own = &task->tallies[member];
    const range entries = {row_extent(data, piece.rows[0]).begin,
                           row_extent(data, piece.rows[piece.count - 1]).end};
    if (!task->pass->weights && data->stored <= UINT32_MAX && are_ones(data, entries)) {
        if (!own->counts)
            own->counts = (uint32_t *)partial_sum_claim(&task->counts, member);
        prefetch_columns(piece, own->counts, sizeof *own->counts);
        count_entries(data, entries, own->counts);
        return;
    }
    double *moments = moments_of(task, member);
    prefetch_columns(piece, moments, MOMENTS * sizeof(double));
    for (int64_t i = 0; i < piece.count; i++)
        add_entries(*data, row_extent(data, piece.rows[i]), weights[i], moments);
}

static void add_targets(const statistics_task *task, range rows, double *weights, tally *own)
{
    const pyhog_fit_statistics *pass = task->pass;
    double weight = 0, sum = 0, largest = own->largest_target;
    for (int64_t row = rows.begin; row < rows.end; row++) {
        const double w = weights[row - rows.begin] = pass->weights ? pass->weights[row] : 1;
        const double y = pass->targets ? pass->targets[row] : 0;
        weight += w;
        sum += w * (y - task->target_shift);
        largest = fabs(y) > largest ? fabs(y) : largest;
        own->weighted_rows += w > 0;
    }
    own->weight += weight;
    own->target_sum += sum;
    own->largest_target = largest;
}

static void sum_share(void *argument, int member)
{
    const statistics_task *task = argument;
    const problem *problem = task->problem;
    tally *own = &task->tallies[member];
    double weights[SLAB] = {0};
    row_walk walk;
    walk_start(&walk, problem, NULL, team_share(problem->team, problem->data.rows, 1, member));
    while (!own->irregular && walk_next(&walk)) {
        const range rows = {walk.position, walk.position + walk.piece.count};
        walk_prefetch(&walk, task->pass->targets);
        walk_prefetch(&walk, task->pass->weights);
        add_targets(task, rows, weights, own);
        if (!is_sparse(&problem->data))
            problem->kernel->add_moments(walk.piece, weights, task->shift,
                                         moments_of(task, member));
        else if (task->pass->checked || is_regular(&problem->data, rows))
            add_sparse_piece(task, member, walk.piece, weights);
        else
            own->irregular = true;
    }
}

static void total_of(const statistics_task *task, int64_t column, double *total)
{
    const double one = 1 - task->shift[column];
    for (int member = 0; member < task->moments.count; member++) {
        const tally *other = &task->tallies[member];
        const double count = other->counts ? other->counts[column] : 0;
        total[FIRST] += count * one;
        total[SECOND] += count * one * one;
        total[STORED] += count;
        if (other->moments && is_sparse(&task->problem->data))
            for (int kind = FIRST; kind <= STORED; kind++)
                total[kind] += other->moments[MOMENTS * column + kind];
        else if (other->moments)
            for (int kind = FIRST; kind <= SECOND; kind++)
                total[kind] += other->moments[kind * padded_columns(task->problem) + column];
    }
}

static void finish_share(void *argument, int member)
{
    const statistics_task *task = argument;
    const pyhog_fit_statistics *pass = task->pass;
    const pyhog_data *data = &task->problem->data;
    const range share = team_share(task->problem->team, data->columns, MODEL_PADDING, member);
    const double weight = pass->weight > 0 ? pass->weight : 1;
    for (int64_t j = share.begin; j < share.end; j++) {
        double total[MOMENTS] = {0};
        total_of(task, j, total);
        const double shift = task->shift[j], stored = total[STORED] / weight;
        const double absent = is_sparse(data) && stored < 1 - NO_SHARE ? 1 - stored : 0;
        const double first = total[FIRST] / weight - absent * shift;
        const double second = total[SECOND] / weight + absent * shift * shift;
        task->tallies[member].overflows |= !isfinite(second + shift * shift);
        pass->mean[j] = shift + first;
        pass->variance[j] = second > first * first ? second - first * first : 0;
        pass->frequency[j] = 1 - absent;
    }
}

static void read_origin(statistics_task *task)
{
    const pyhog_data *data = &task->problem->data;
    const range entries = row_extent(data, task->pass->origin);
    for (int64_t at = entries.begin; at < entries.end; at++) {
        const int64_t column =
            is_sparse(data) ? index_at(data->indices, at, is_wide(data)) : at - entries.begin;
        task->shift[column] += value_at(data->values, at, is_single(data));
    }
    task->target_shift = task->pass->targets ? task->pass->targets[task->pass->origin] : 0;
}

static void take(statistics_task *task, pyhog_fit_statistics *pass)
{
    team *team = task->problem->team;
    const pyhog_data *data = &task->problem->data;
    pass->irregular = is_sparse(data) && !pass->checked &&
                      !is_regular(data, (range){pass->origin, pass->origin + 1});
    if (pass->irregular)
        return;
    read_origin(task);
    team_run(team, sum_share, task);
    double target_sum = 0;
    for (int member = 0; member < team->plan.size; member++) {
        const tally *each = &task->tallies[member];
        pass->irregular |= each->irregular;
        pass->weight += each->weight;
        pass->weighted_rows += each->weighted_rows;
        pass->largest_target = fmax(pass->largest_target, each->largest_target);
        target_sum += each->target_sum;
    }
    pass->target_mean = task->target_shift + target_sum / (pass->weight > 0 ? pass->weight : 1);
    if (!pass->irregular)
        team_run(team, finish_share, task);
    for (int member = 0; member < team->plan.size; member++)
        pass->overflows |= task->tallies[member].overflows;
}

static pyhog_status find_statistics(run *run, void *context)
{
    const int members = run->team.plan.size;
    const int64_t padded = padded_columns(&run->problem);
    arena arena = {0};
    statistics_task task = {&run->problem, context, arena_reserve(&arena, padded, sizeof(double)),
                            .tallies = arena_take(&arena, members, sizeof(tally))};
    const bool ready = !arena.exhausted &&
                       partial_sums_create(&task.moments, members, MOMENTS * padded) &&
                       partial_sums_create(&task.counts, members, padded / 2);
    if (ready)
        take(&task, context);
    arena_free(&task.moments.arena);
    arena_free(&task.counts.arena);
    arena_free(&arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_fit_find_statistics(const pyhog_data *data, const pyhog_options *options,
                                       pyhog_fit_statistics *pass, pyhog_error *error)
{
    return run_pass(data, options, find_statistics, pass, error);
}
