/* Conjugate gradients on the other columns, between the elimination and the back-substitution.
 *
 * A member owns a share of the groups and a share of the columns, and turns from one to the other
 * at a barrier. All add up the same sums in the same order, so they agree on when to stop. */
#include "packed.h"

/* Sums over a member's columns or levels. */
typedef struct {
    alignas(ISOLATED) double scalar;
    double gap, border[MOST_BORDER];
} tally;

typedef struct {
    const problem *problem;
    const pyhog_schur *packed;
    pyhog_schur_solution *solution;
    double *x, *residual, *direction, *product, *gap_weights; /* per other column */
    partial_sums products;
    partial_sums margins; /* scratch, for the cells of a group */
    tally *tallies[2];    /* used in turn, so that one is read while the other is written */
} solve_task;

typedef struct {
    const solve_task *task;
    int member, turn;
    range columns, groups, active;
    double *sums, *margins;
    tally total;
} solver;

/* Puts the sum of all the members' tallies in `total`. False if the team has been stopped. */
static bool gather(solver *self, const tally *own)
{
    tally *all = self->task->tallies[self->turn ^= 1];
    all[self->member] = *own;
    if (!team_barrier(self->task->problem->team))
        return false;
    self->total = (tally){0};
    for (int member = 0; member < self->task->products.count; member++) {
        self->total.scalar += all[member].scalar;
        self->total.gap += all[member].gap;
        for (int64_t k = 0; k < self->task->packed->border; k++)
            self->total.border[k] += all[member].border[k];
    }
    return true;
}

/* The sum of h z over the group's cells. Each z is left in `margins`. */
INLINE double find_margins(const pyhog_schur *packed, const group *own, const double *v,
                           double *restrict margins, bool valued)
{
    const uint32_t *indices = packed->indices;
    const float *values = packed->values;
    double total = 0;
    for (int64_t cell = 0, at = own->first_entry; cell < own->cells; cell++) {
        const double h = packed->cell_curvatures[own->first_cell + cell];
        const int64_t end = at + packed->lengths[own->first_cell + cell];
        double even = 0, odd = 0;
        for (at = h > 0 ? at : end; at + 1 < end; at += 2) {
            even += valued ? v[indices[at]] * (double)values[at] : v[indices[at]];
            odd += valued ? v[indices[at + 1]] * (double)values[at + 1] : v[indices[at + 1]];
        }
        if (at < end)
            even += valued ? v[indices[at]] * (double)values[at] : v[indices[at]];
        at = end;
        total += h * (margins[cell] = even + odd);
    }
    return total;
}

/* sums += h (z - mean) a, over the group's cells. With no margins, z is 0. */
INLINE void add_cells(const pyhog_schur *packed, const group *own, const double *margins,
                      double mean, double *restrict sums, bool valued)
{
    const uint32_t *indices = packed->indices;
    const float *values = packed->values;
    for (int64_t cell = 0, at = own->first_entry; cell < own->cells; cell++) {
        const double h = packed->cell_curvatures[own->first_cell + cell];
        const double slope = h * ((margins ? margins[cell] : 0) - mean);
        const int64_t end = at + packed->lengths[own->first_cell + cell];
#pragma GCC unroll 2
        for (at = h > 0 ? at : end; at < end; at++)
            sums[indices[at]] += valued ? slope * (double)values[at] : slope;
    }
}

INLINE void multiply_as(const solver *self, bool valued)
{
    const pyhog_schur *packed = self->task->packed;
    for (int64_t place = self->active.begin; place < self->active.end; place++) {
        const group own = packed->groups[packed->active[place]];
        const double total =
            find_margins(packed, &own, self->task->direction, self->margins, valued);
        const double mean = total * packed->inverses[packed->active[place]];
        add_cells(packed, &own, self->margins, mean, self->sums, valued);
    }
}

/* The same for cells of one length, whose loops then have no branch to mispredict. */
INLINE void multiply_padded(const solver *self, int64_t length)
{
    const pyhog_schur *packed = self->task->packed;
    const double *restrict v = self->task->direction;
    double *restrict margins = self->margins, *restrict sums = self->sums;
    for (int64_t place = self->active.begin; place < self->active.end; place++) {
        const group own = packed->groups[packed->active[place]];
        const uint32_t *indices = packed->indices + own.first_entry;
        const double *h = packed->cell_curvatures + own.first_cell;
        double total = 0;
        for (int64_t cell = 0; cell < own.cells; cell++) {
            double z = v[indices[cell * length]];
            for (int64_t k = 1; k < length; k++)
                z += v[indices[cell * length + k]];
            total += margins[cell] = h[cell] * z;
        }
        const double mean = total * packed->inverses[packed->active[place]];
        for (int64_t cell = 0; cell < own.cells; cell++)
            for (int64_t k = 0; k < length; k++)
                sums[indices[cell * length + k]] += margins[cell] - h[cell] * mean;
    }
}

static void multiply(const solver *self)
{
    _Static_assert(MOST_PADDED == 4, "each length has a case");
    switch (self->task->packed->length) {
    case 1:
        multiply_padded(self, 1);
        break;
    case 2:
        multiply_padded(self, 2);
        break;
    case 3:
        multiply_padded(self, 3);
        break;
    case 4:
        multiply_padded(self, 4);
        break;
    default:
        if (self->task->packed->values)
            multiply_as(self, true);
        else
            multiply_as(self, false);
    }
}

/* The members' sums for a column, less the border's share. It clears them for the next product. */
INLINE double collect(const solve_task *task, int64_t column, const double *by_border)
{
    double total = 0;
    for (int member = 0; member < task->products.count; member++) {
        total += partial_sum(&task->products, member)[column];
        partial_sum(&task->products, member)[column] = 0;
    }
    for (int64_t k = 0; k < task->packed->border; k++)
        total -= task->packed->coupling[column * task->packed->border + k] * by_border[k];
    return total;
}

static double right_of(const solve_task *task, int64_t column)
{
    return task->solution->right[column] * task->packed->layout.factors[column];
}

/* Leaves the border's right-hand side times factor^-1 in `border`, and returns twice the decrease
 * that is due to the levels and the border. */
static double eliminate(solver *self, double *border)
{
    const solve_task *task = self->task;
    const pyhog_schur *packed = task->packed;
    const pyhog_schur_layout *layout = &packed->layout;
    tally own = {0};
    for (int64_t g = self->groups.begin; g < min_i64(self->groups.end, layout->levels); g++) {
        const double right = right_of(task, layout->first_level + g);
        const double alone = right * packed->inverses[g];
        own.scalar += right * alone;
        for (int64_t k = 0; k < packed->border; k++)
            own.border[k] += right * packed->means[g * packed->border + k];
        add_cells(packed, &packed->groups[g], NULL, alone, self->sums, packed->values != NULL);
    }
    if (!gather(self, &own))
        return 0;
    const double intercept = task->solution->right[task->problem->data.columns];
    for (int64_t k = 0; k < packed->border; k++) {
        border[k] = intercept;
        if (k < layout->dense_count)
            border[k] = (task->solution->right[layout->dense[k]] - layout->centres[k] * intercept) *
                        layout->factors[layout->dense[k]];
        border[k] -= self->total.border[k];
    }
    solve_lower(packed, border);
    double decrease = self->total.scalar;
    for (int64_t k = 0; k < packed->border; k++)
        decrease += border[k] * border[k];
    for (int64_t j = self->columns.begin; j < self->columns.end; j++) {
        task->residual[j] = right_of(task, packed->others[j]) + collect(task, j, border);
        task->gap_weights[j] = 0.5 / max_f64(ridge_of(packed, packed->others[j]), 1e-200);
    }
    return decrease;
}

/* Moves x by `length` along the direction, and measures the new residual. */
static bool advance(solver *self, double length)
{
    const solve_task *task = self->task;
    const pyhog_schur *packed = task->packed;
    double alignment = 0, gap = 0;
    tally own = {0};
    for (int64_t j = self->columns.begin; j < self->columns.end; j++) {
        task->x[j] += length * task->direction[j];
        const double residual = task->residual[j] -= length * task->product[j];
        const double wanted = task->product[j] = residual * packed->steps[j];
        alignment += residual * wanted;
        gap += residual * task->gap_weights[j] * residual;
    }
    for (int64_t k = 0; k < packed->border; k++) {
        double sum = 0;
        for (int64_t j = self->columns.begin; j < self->columns.end; j++)
            sum += packed->coupling[j * packed->border + k] * task->product[j];
        own.border[k] = sum;
    }
    own.scalar = alignment;
    own.gap = gap;
    return gather(self, &own);
}

/* Turns the direction towards the preconditioned residual, which `advance` left in `product`.
 * Returns its curvature, or 0 if the team has been stopped. */
static double turn(solver *self, double kept, double *by_border)
{
    const solve_task *task = self->task;
    team *team = task->problem->team;
    for (int64_t k = 0; k < task->packed->border; k++)
        by_border[k] = self->total.border[k] + kept * by_border[k];
    for (int64_t j = self->columns.begin; j < self->columns.end; j++)
        task->direction[j] = task->product[j] + kept * task->direction[j];
    if (!team_barrier(team))
        return 0;
    multiply(self);
    if (!team_barrier(team))
        return 0;
    double curvature = 0;
    for (int64_t j = self->columns.begin; j < self->columns.end; j++) {
        task->product[j] =
            collect(task, j, by_border) + task->packed->added[j] * task->direction[j];
        curvature += task->product[j] * task->direction[j];
    }
    return gather(self, &(tally){.scalar = curvature}) ? self->total.scalar : 0;
}

static void substitute(const solver *self, double *border)
{
    const solve_task *task = self->task;
    const pyhog_schur *packed = task->packed;
    const pyhog_schur_layout *layout = &packed->layout;
    double *change = task->solution->change;
    for (int64_t k = packed->border - 1; k >= 0; k--) {
        for (int64_t l = k + 1; l < packed->border; l++)
            border[k] -= packed->factor[l][k] * border[l];
        border[k] /= packed->factor[k][k];
    }
    for (int64_t j = self->columns.begin; j < self->columns.end; j++)
        change[packed->others[j]] = task->x[j] * layout->factors[packed->others[j]];
    for (int64_t g = self->groups.begin; g < min_i64(self->groups.end, layout->levels); g++) {
        const double others = find_margins(packed, &packed->groups[g], task->x, self->margins,
                                           packed->values != NULL);
        double level = (right_of(task, layout->first_level + g) - others) * packed->inverses[g];
        for (int64_t k = 0; k < packed->border; k++)
            level -= packed->means[g * packed->border + k] * border[k];
        change[layout->first_level + g] = level * layout->factors[layout->first_level + g];
    }
    double *intercept = &change[task->problem->data.columns];
    for (int64_t k = 0; self->member == 0 && k < packed->border; k++) {
        if (k < layout->dense_count) {
            change[layout->dense[k]] = border[k] * layout->factors[layout->dense[k]];
            *intercept -= layout->centres[k] * change[layout->dense[k]];
        } else {
            *intercept += border[k];
        }
    }
}

static int64_t first_active_from(const pyhog_schur *packed, int64_t work)
{
    range left = {0, packed->active_count};
    while (left.begin < left.end) {
        const int64_t middle = (left.begin + left.end) / 2;
        if (packed->work_before[middle] < work)
            left.begin = middle + 1;
        else
            left.end = middle;
    }
    return left.begin;
}

static solver solver_for(const solve_task *task, int member)
{
    const pyhog_schur *packed = task->packed;
    const team *team = task->problem->team;
    const range work = team_share(team, packed->work_before[packed->active_count], 1, member);
    return (solver){
        .task = task,
        .member = member,
        .columns = team_share(team, packed->width, LINE_DOUBLES, member),
        .groups = groups_of(packed, task->problem, member),
        .active = {first_active_from(packed, work.begin), first_active_from(packed, work.end)},
        .sums = partial_sum_claim(&task->products, member),
        .margins = partial_sum(&task->margins, member)};
}

static void solve_share(void *argument, int member)
{
    const solve_task *task = argument;
    const pyhog_schur_solution asked = *task->solution;
    solver self = solver_for(task, member);
    double border[MOST_BORDER] = {0}, by_border[MOST_BORDER] = {0};
    double decrease = eliminate(&self, border), gain = (double)INFINITY, length = 0;
    double last_alignment = (double)INFINITY;
    int64_t done = 0;
    for (; advance(&self, length); done++) {
        const double alignment = self.total.scalar;
        if (done == asked.iterations || !(alignment > 0) || self.total.gap < asked.enough ||
            gain * (double)max_i64(done, 1) < asked.share * decrease)
            break;
        const double curvature = turn(&self, alignment / last_alignment, by_border);
        if (!(curvature > 0 && isfinite(curvature)))
            break;
        length = alignment / curvature;
        gain = length * alignment;
        decrease += gain;
        last_alignment = alignment;
        for (int64_t k = 0; k < task->packed->border; k++)
            border[k] -= length * by_border[k];
    }
    substitute(&self, border);
    if (member == 0) {
        task->solution->iterations = done;
        task->solution->decrease = decrease / 2;
    }
}

static pyhog_status solve(run *run, void *context)
{
    pyhog_schur_solution *solution = context;
    const pyhog_schur *packed = solution->packed;
    const int members = run->team.plan.size;
    const int64_t width = round_up(packed->width + 1, LINE_DOUBLES);
    arena arena = {0};
    solve_task task = {.problem = &run->problem,
                       .packed = packed,
                       .solution = solution,
                       .x = arena_take(&arena, 5 * width, sizeof(double)),
                       .tallies = {arena_take(&arena, 2 * (int64_t)members, sizeof(tally))}};
    const bool ready = !arena.exhausted && partial_sums_create(&task.products, members, width) &&
                       partial_sums_create(&task.margins, members, 1 + packed->most_cells);
    if (ready) {
        task.residual = task.x + width;
        task.direction = task.residual + width;
        task.product = task.direction + width;
        task.gap_weights = task.product + width;
        task.tallies[1] = task.tallies[0] + members;
        team_run(&run->team, solve_share, &task);
    }
    arena_free(&task.products.arena);
    arena_free(&task.margins.arena);
    arena_free(&arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_schur_solve(const pyhog_data *data, const pyhog_options *options,
                               pyhog_schur_solution *solution, pyhog_error *error)
{
    return run_long_pass(data, options, solve, solution, error);
}
