/* Eliminates the levels and then the border, for one set of curvatures. */
#include "packed.h"

/* Shares of a column's own curvature that are added to it, so that a dependence is a flat direction
 * and not a division by rounding. */
static const double LEAST_RIDGE = 1e-11, LEAST_BORDER_RIDGE = 1e-13;

/* A member's sums for each other column. The block with the border follows them. */
enum { SQUARES, ELIMINATED, IN_GROUP, COUPLING };
enum { LEAD = 32 };

typedef struct {
    const problem *problem;
    pyhog_schur *packed;
    const double *curvatures;
    double diagonal_share;
    partial_sums columns; /* as above */
    partial_sums corners; /* the border's block, and then its diagonal before the elimination */
    partial_sums cells;   /* scratch: for each cell of a group, its sums of h (a - m) */
} reduce_task;

/* Returns the group's curvature. */
INLINE double sum_rows(const reduce_task *task, const group *own, double *restrict mean,
                       int64_t border)
{
    const pyhog_schur *packed = task->packed;
    const int64_t last = task->problem->data.rows - 1;
    double *cells = packed->cell_curvatures + own->first_cell, total = 0;
    memset(cells, 0, own->cells * sizeof *cells);
    for (int64_t k = 0; k < border; k++)
        mean[k] = 0;
    for (int64_t position = own->first_row; position < own->first_row + own->rows; position++) {
        __builtin_prefetch(task->curvatures + packed->order[min_i64(position + LEAD, last)]);
        const double h = task->curvatures[packed->order[position]];
        total += h;
        cells[packed->cell_of[position]] += h;
        for (int64_t k = 0; k < border; k++)
            mean[k] += h * packed->dense[position * border + k];
    }
    return total;
}

/* About the group's mean, so that a column which the factor nearly absorbs keeps its digits. */
INLINE void sum_border(const reduce_task *task, const group *own, const double *mean,
                       double *restrict corner, double *restrict cells, int64_t border)
{
    const pyhog_schur *packed = task->packed;
    memset(cells, 0, (size_t)(own->cells * border) * sizeof *cells);
    for (int64_t position = own->first_row; position < own->first_row + own->rows; position++) {
        const double h = task->curvatures[packed->order[position]];
        double apart[MOST_BORDER];
        for (int64_t k = 0; k < border; k++)
            apart[k] = packed->dense[position * border + k] - mean[k];
        for (int64_t k = 0; k < border; k++) {
            cells[packed->cell_of[position] * border + k] += h * apart[k];
            for (int64_t l = 0; l <= k; l++)
                corner[k * border + l] += h * apart[k] * apart[l];
        }
    }
}

INLINE void sum_others(const pyhog_schur *packed, const group *own, double inverse,
                       const double *cells, double *restrict columns, int64_t border)
{
    const int64_t stride = COUPLING + border;
    int64_t at = own->first_entry;
    for (int64_t cell = 0; cell < own->cells; cell++) {
        const double h = packed->cell_curvatures[own->first_cell + cell];
        const int64_t end = at + packed->lengths[own->first_cell + cell];
        for (at = h > 0 ? at : end; at < end; at++) {
            double *sums = columns + packed->indices[at] * stride;
            const double value = entry_value(packed, at);
            sums[SQUARES] += h * value * value;
            sums[IN_GROUP] += inverse > 0 ? h * value : 0;
            for (int64_t k = 0; k < border; k++)
                sums[COUPLING + k] += value * cells[cell * border + k];
        }
    }
    for (int64_t entry = own->first_entry; inverse > 0 && entry < at; entry++) {
        double *sums = columns + packed->indices[entry] * stride;
        sums[ELIMINATED] += sums[IN_GROUP] * inverse * sums[IN_GROUP];
        sums[IN_GROUP] = 0;
    }
}

INLINE void reduce_groups(const reduce_task *task, int member, int64_t border)
{
    const pyhog_schur *packed = task->packed;
    double *columns = partial_sum_claim(&task->columns, member);
    double *corner = partial_sum_claim(&task->corners, member), *before = corner + border * border;
    double *cells = partial_sum(&task->cells, member);
    const range share = groups_of(packed, task->problem, member);
    for (int64_t g = share.begin; g < share.end && !team_stopped(task->problem->team); g++) {
        const bool is_level = g < packed->layout.levels;
        const double ridge = is_level ? ridge_of(packed, packed->layout.first_level + g) : 0;
        double *mean = packed->means + g * border;
        const double total = sum_rows(task, &packed->groups[g], mean, border);
        const double inverse = is_level && total + ridge > 1e-290 ? 1 / (total + ridge) : 0;
        packed->inverses[g] = inverse;
        for (int64_t k = 0; k < border; k++) {
            mean[k] *= inverse;
            before[k] += total * mean[k] * mean[k];
            for (int64_t l = 0; l <= k; l++)
                corner[k * border + l] += ridge * mean[k] * mean[l];
        }
        sum_border(task, &packed->groups[g], mean, corner, cells, border);
        sum_others(packed, &packed->groups[g], inverse, cells, columns, border);
    }
}

/* The loops over a narrow border are unrolled. */
static void reduce_share(void *argument, int member)
{
    const reduce_task *task = argument;
    switch (task->packed->border) {
    case 1:
        reduce_groups(task, member, 1);
        break;
    case 2:
        reduce_groups(task, member, 2);
        break;
    case 3:
        reduce_groups(task, member, 3);
        break;
    default:
        reduce_groups(task, member, task->packed->border);
    }
}

static void factorise_border(const reduce_task *task)
{
    pyhog_schur *packed = task->packed;
    const int64_t border = packed->border;
    double corner[MOST_BORDER * (MOST_BORDER + 1)] = {0};
    partial_sums_total(&task->corners, (range){0, border * (border + 1)}, corner);
    for (int64_t k = 0; k < border; k++) {
        double *row = packed->factor[k], left = corner[k * border + k];
        const double least = LEAST_BORDER_RIDGE * (left + corner[border * border + k]);
        for (int64_t l = 0; l < k; l++) {
            row[l] = corner[k * border + l];
            for (int64_t m = 0; m < l; m++)
                row[l] -= row[m] * packed->factor[l][m];
            row[l] /= packed->factor[l][l];
            left -= row[l] * row[l];
        }
        const double ridge =
            k < packed->layout.dense_count ? ridge_of(packed, packed->layout.dense[k]) : 0;
        const double pivot = max_f64(left + ridge, 0) + least;
        row[k] = pivot > 1e-290 ? sqrt(pivot) : (double)INFINITY; /* which leaves it at 0 */
    }
}

static void finish_share(void *argument, int member)
{
    const reduce_task *task = argument;
    const pyhog_schur *packed = task->packed;
    const int64_t border = packed->border, stride = COUPLING + border;
    const range share = team_share(task->problem->team, packed->width, LINE_DOUBLES, member);
    for (int64_t j = share.begin; j < share.end; j++) {
        double sums[COUPLING + MOST_BORDER] = {0};
        partial_sums_total(&task->columns, (range){j * stride, (j + 1) * stride}, sums);
        solve_lower(packed, sums + COUPLING);
        double diagonal = sums[SQUARES] - sums[ELIMINATED];
        for (int64_t k = 0; k < border; k++) {
            packed->coupling[j * border + k] = sums[COUPLING + k];
            diagonal -= sums[COUPLING + k] * sums[COUPLING + k];
        }
        packed->added[j] = ridge_of(packed, packed->others[j]) + LEAST_RIDGE * sums[SQUARES];
        diagonal = task->diagonal_share * max_f64(diagonal, 0) + packed->added[j];
        packed->steps[j] = diagonal > 1e-290 ? 1 / diagonal : 0;
    }
}

static pyhog_status reduce(run *run, void *context)
{
    const pyhog_schur_reduction *reduction = context;
    reduce_task task = {.problem = &run->problem,
                        .packed = reduction->packed,
                        .curvatures = reduction->curvatures,
                        .diagonal_share = reduction->diagonal_share};
    const int members = run->team.plan.size;
    const int64_t border = task.packed->border;
    const bool ready =
        partial_sums_create(&task.columns, members,
                            (task.packed->width + 1) * (COUPLING + border)) &&
        partial_sums_create(&task.corners, members, 1 + border * (border + 1)) &&
        partial_sums_create(&task.cells, members, 1 + task.packed->most_cells * border);
    if (ready && team_run(&run->team, reduce_share, &task)) {
        factorise_border(&task);
        team_run(&run->team, finish_share, &task);
    }
    arena_free(&task.columns.arena);
    arena_free(&task.corners.arena);
    arena_free(&task.cells.arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_schur_reduce(const pyhog_data *data, const pyhog_options *options,
                                const pyhog_schur_reduction *reduction, pyhog_error *error)
{
    return run_pass(data, options, reduce, reduction, error);
}
