/* Sweeps creep along the flat directions of correlated columns. While no sign changes the objective
 * is a quadratic, so its least point in the span of the last few steps is a small solve (Narkiss
 * and Zibulevsky, 2005). */
#include "descent.h"

/* A step lasts until the sweeps have read this many values for each row and coefficient. */
static const double STEP_WORK = 16;

/* A step with less of its own curvature is a combination of the others. */
static const double DEPENDENT = 1e-10;

typedef struct {
    double hessian[STEPS][STEPS], slopes[STEPS];
} span;

/* The model's, less its value at the start. It also brings the mean move up to date. */
static double objective(solver *self)
{
    const pyhog_lasso_descent *pass = self->pass;
    double sum = 0, squares = 0, value = 0;
    for (int64_t i = 0; i < self->problem->data.columns; i++) {
        sum += self->rows[i].curvature * self->rows[i].move;
        squares += self->rows[i].curvature * self->rows[i].move * self->rows[i].move;
    }
    self->mean_move = pass->has_intercept ? sum / self->total_curvature : 0;
    for (int64_t j = 0; j < pass->count; j++) {
        const double change = pass->v[j] - self->start[j];
        value += change * (pass->gradient[j] + pass->ridges[j] * change / 2) +
                 pass->lassos[j] * (fabs(pass->v[j]) - fabs(self->start[j]));
    }
    return value + (squares - self->mean_move * sum) / 2;
}

/* Takes a coefficient that has reached 0 out of all the steps. */
static void leave_steps(const solver *self, int64_t which)
{
    const pyhog_data data = self->problem->data;
    const range entries = row_extent(&data, self->pass->columns[which]);
    double own[STEPS], size = 0;
    for (int k = 0; k < STEPS; k++) {
        size += fabs(own[k] = self->steps[which][k]);
        self->steps[which][k] = 0;
    }
    for (int64_t at = entries.begin; size > 0 && at < entries.end; at++) {
        double *row = self->row_steps[row_at(&data, entries, at, is_sparse(&data), is_wide(&data))];
        for (int k = 0; k < STEPS; k++)
            row[k] -= own[k] * value_at(data.values, at, is_single(&data));
    }
}

INLINE void add_outer(span *sums, const double *step, double curvature, double slope)
{
    for (int k = 0; k < STEPS; k++) {
        sums->slopes[k] += slope * step[k];
        for (int l = 0; l < STEPS; l++)
            sums->hessian[k][l] += curvature * step[k] * step[l];
    }
}

/* Ends the step in that slot. */
static span measure_span(const solver *self, int64_t slot)
{
    const pyhog_lasso_descent *pass = self->pass;
    span sums = {0};
    for (int64_t j = 0; j < pass->count; j++) {
        self->steps[j][slot] += pass->v[j];
        const double slope = pass->gradient[j] + pass->ridges[j] * (pass->v[j] - self->start[j]);
        if (pass->v[j] == 0)
            leave_steps(self, j);
        else
            add_outer(&sums, self->steps[j], pass->ridges[j],
                      slope + copysign(pass->lassos[j], pass->v[j]));
    }
    double totals[STEPS] = {0};
    for (int64_t i = 0; i < self->problem->data.columns; i++) {
        const row_state row = self->rows[i];
        double step[STEPS];
        for (int k = 0; k < STEPS; k++) {
            step[k] = self->row_steps[i][k] + (k == slot) * row.move;
            totals[k] += row.curvature * step[k];
            self->row_steps[i][k] = step[k];
        }
        add_outer(&sums, step, row.curvature, row.curvature * (row.move - self->mean_move));
    }
    if (pass->has_intercept)
        add_outer(&sums, totals, -1 / self->total_curvature, 0);
    return sums;
}

/* By Gauss and Jordan's elimination. A dependent step gets no length. */
static void find_lengths(span sums, double *lengths)
{
    double least[STEPS];
    for (int k = 0; k < STEPS; k++)
        least[k] = DEPENDENT * fabs(sums.hessian[k][k]);
    for (int k = 0; k < STEPS; k++)
        for (int l = 0; l < STEPS && sums.hessian[k][k] > least[k]; l++) {
            const double factor = l == k ? 0 : sums.hessian[l][k] / sums.hessian[k][k];
            sums.slopes[l] -= factor * sums.slopes[k];
            for (int m = k; m < STEPS; m++)
                sums.hessian[l][m] -= factor * sums.hessian[k][m];
        }
    for (int k = 0; k < STEPS; k++)
        lengths[k] = sums.hessian[k][k] > least[k] ? -sums.slopes[k] / sums.hessian[k][k] : 0;
}

/* A coefficient that would change its sign stops at 0, which may undo the gain. The rows are moved
 * by the columns themselves, since the lengths would magnify the rounding in their steps. What is
 * kept counts as part of the step in that slot. The caller's `moves` are scratch until the end. */
static void try_lengths(solver *self, const double *lengths, int64_t slot)
{
    const pyhog_lasso_descent *pass = self->pass;
    const int64_t rows = self->problem->data.columns;
    const double before = objective(self), mean_move = self->mean_move;
    for (int64_t i = 0; i < rows; i++)
        pass->moves[i] = self->rows[i].move;
    for (int64_t j = 0; j < pass->count; j++) {
        double v = self->kept[j] = pass->v[j];
        for (int k = 0; k < STEPS; k++)
            v += self->steps[j][k] * lengths[k];
        pass->v[j] = v * self->kept[j] > 0 ? v : 0;
        if (pass->v[j] != self->kept[j])
            descent_move_rows(self, j, pass->v[j] - self->kept[j]);
    }
    if (objective(self) < before) {
        for (int64_t i = 0; i < rows; i++)
            self->row_steps[i][slot] += self->rows[i].move - pass->moves[i];
        for (int64_t j = 0; j < pass->count; j++)
            self->steps[j][slot] += pass->v[j] - self->kept[j];
        return;
    }
    for (int64_t i = 0; i < rows; i++)
        self->rows[i].move = pass->moves[i];
    memcpy(pass->v, self->kept, (size_t)pass->count * sizeof(double));
    self->mean_move = mean_move;
}

void descent_extrapolate(solver *self)
{
    const int64_t rows = self->problem->data.columns, count = self->pass->count;
    if (self->work - self->work_at_step < STEP_WORK * (double)(rows + count))
        return;
    if (self->steps_begun) {
        const int64_t ended = (self->steps_begun - 1) % STEPS;
        double lengths[STEPS];
        find_lengths(measure_span(self, ended), lengths);
        try_lengths(self, lengths, ended);
    }
    const int64_t slot = self->steps_begun++ % STEPS;
    for (int64_t j = 0; j < count; j++)
        self->steps[j][slot] = -self->pass->v[j];
    for (int64_t i = 0; i < rows; i++)
        self->row_steps[i][slot] = -self->rows[i].move;
    self->work_at_step = self->work;
}
