/* Coordinate descent with soft thresholds and bounds, on a Hessian or on the columns that make it.
 */
#include "pass.h"

enum { THRESHOLD, LOWER, UPPER, LIMITS };

static double least_point(double v, double gradient, double curvature, const double *limits)
{
    const double unshrunk = curvature * v - gradient;
    const double shrunk = copysign(max_f64(fabs(unshrunk) - limits[THRESHOLD], 0), unshrunk);
    return max_f64(limits[LOWER], min_f64(shrunk / curvature, limits[UPPER]));
}

/* Returns how far the objective fell, roughly. */
static double sweep(const problem *problem, const pyhog_fit_shrinkage *pass)
{
    const pyhog_data *hessian = &problem->data;
    const int64_t size = hessian->columns;
    double *restrict gradient = pass->gradient, decrease = 0;
    for (int64_t j = 0; j < size; j++) {
        const double *restrict row = (const double *)hessian->values + j * size;
        const double curvature = row[j] + pass->added[j];
        if (!(curvature > 0))
            continue;
        const double moved =
            least_point(pass->v[j], gradient[j], curvature, pass->limits + LIMITS * j);
        const double change = moved - pass->v[j];
        if (change == 0)
            continue;
        pass->v[j] = moved;
        decrease += curvature * change * change / 2;
        gradient[j] += pass->added[j] * change;
        problem->kernel->add_multiple(row, change, size, gradient);
    }
    return decrease;
}

static pyhog_status shrink(run *run, void *context)
{
    pyhog_fit_shrinkage *pass = context;
    const double enough = pass->enough * sweep(&run->problem, pass);
    while (--pass->sweeps > 0 && sweep(&run->problem, pass) > enough)
        continue;
    return PYHOG_OK;
}

pyhog_status pyhog_fit_shrink(const pyhog_data *hessian, const pyhog_options *options,
                              pyhog_fit_shrinkage *pass, pyhog_error *error)
{
    return run_pass(hessian, options, shrink, pass, error);
}

/* One coefficient's column, in float32 with 32-bit row numbers, and its class's share of the pass.
 */
typedef struct {
    const float *values;
    const int32_t *rows;
    int64_t count;
    const double *curvatures, *chances;
    double *moves, *mean_moves;
} column;

INLINE double own_curvature(const column *of, bool sparse, bool classes)
{
    double sum = 0;
    for (int64_t at = 0; at < of->count; at++) {
        const int64_t i = sparse ? of->rows[at] : at;
        const double value = (double)of->values[at];
        sum += value * value * of->curvatures[i] * (classes ? 1 - of->chances[i] : 1);
    }
    return sum;
}

INLINE double turn_of(const column *of, int64_t at, bool sparse, bool classes)
{
    const int64_t i = sparse ? of->rows[at] : at;
    return (double)of->values[at] * of->curvatures[i] *
           (of->moves[i] - (classes ? of->mean_moves[i] : 0));
}

INLINE double turn_so_far(const column *of, bool sparse, bool classes)
{
    double sums[LINE_DOUBLES] = {0}, sum = 0;
    int64_t at = 0;
    for (; at + LINE_DOUBLES <= of->count; at += LINE_DOUBLES)
        for (int lane = 0; lane < LINE_DOUBLES; lane++)
            sums[lane] += turn_of(of, at + lane, sparse, classes);
    for (; at < of->count; at++)
        sum += turn_of(of, at, sparse, classes);
    for (int lane = 0; lane < LINE_DOUBLES; lane++)
        sum += sums[lane];
    return sum;
}

INLINE void visit(pyhog_fit_column_sweep *pass, int64_t which, column of, bool sparse, bool classes)
{
    if (pass->diagonal[which] < 0)
        pass->diagonal[which] = own_curvature(&of, sparse, classes);
    const double curvature = pass->diagonal[which] + pass->added[which];
    if (!(curvature > 0))
        return;
    const double gradient = pass->gradient[which] + turn_so_far(&of, sparse, classes);
    const double moved =
        least_point(pass->v[which], gradient, curvature, pass->limits + LIMITS * which);
    const double change = moved - pass->v[which];
    if (change == 0)
        return;
    pass->v[which] = moved;
    pass->decrease += curvature * change * change / 2;
    pass->gradient[which] += pass->added[which] * change;
    for (int64_t at = 0; at < of.count; at++) {
        const int64_t i = sparse ? of.rows[at] : at;
        of.moves[i] += change * (double)of.values[at];
        if (classes)
            of.mean_moves[i] += change * (double)of.values[at] * of.chances[i];
    }
}

static pyhog_status sweep_columns(run *run, void *context)
{
    pyhog_fit_column_sweep *pass = context;
    const pyhog_data *data = &run->problem.data;
    for (int64_t place = 0; place < pass->count; place++) {
        const int64_t which = pass->order[place], first = which / data->rows * data->columns;
        const range entries = row_extent(data, which % data->rows);
        const column of = {(const float *)data->values + entries.begin,
                           is_sparse(data) ? (const int32_t *)data->indices + entries.begin : NULL,
                           entries.end - entries.begin,
                           pass->curvatures + first,
                           pass->chances ? pass->chances + first : NULL,
                           pass->moves + first,
                           pass->mean_moves};
        if (of.rows && of.chances)
            visit(pass, which, of, true, true);
        else if (of.rows)
            visit(pass, which, of, true, false);
        else if (of.chances)
            visit(pass, which, of, false, true);
        else
            visit(pass, which, of, false, false);
    }
    return PYHOG_OK;
}

pyhog_status pyhog_fit_sweep_columns(const pyhog_data *columns, const pyhog_options *options,
                                     pyhog_fit_column_sweep *pass, pyhog_error *error)
{
    return run_pass(columns, options, sweep_columns, pass, error);
}
