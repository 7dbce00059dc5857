/* Steps to the least point of the face, or until a coefficient reaches 0 and leaves it. From a
 * least point, the coefficients whose gradients are furthest over their lassos join. */
#include <stdlib.h>

#include "cholesky.h"
#include "fit/pass.h"
#include "pyhog_lasso.h"

/* A dependent column keeps this share of its curvature. The step is then long, and ends where some
 * other coefficient reaches 0. */
static const double LEAST_PIVOT = 1e-13;

/* A column that has less of its own joins only alone, as two such would leave the factor no digits.
 */
static const double DEPENDENT = 1e-7;

/* A gradient must be over its lasso by this share, or rounding could bring a column back for ever.
 */
static const double SLACK = 1e-11;

/* That many join at once, or one for every this many in the face. With more, more leave again. */
enum { FEWEST_JOINING = 8, FACE_PER_JOINING = 6 };

/* Columns that share one look at the factor as they join. */
enum { BLOCK = 8 };

typedef struct {
    double excess;
    int64_t which;
} candidate;

typedef struct {
    const problem *problem;
    pyhog_lasso_faces *pass;
    cholesky factor;
    double *signs;   /* per coefficient; 0 outside the face */
    double *settled; /* v, when the gradient was last brought up to date */
    double *half;    /* per place in the face: R^-T times minus the objective's gradient */
    double *step;    /* the same */
    double *columns; /* for BLOCK that are joining, each as long as a row of the factor */
    candidate *candidates;
} solver;

static const double *hessian_row(const solver *self, int64_t which)
{
    return (const double *)self->problem->data.values + which * self->factor.stride;
}

static void gather(const solver *self, int64_t which, int64_t first, double *column)
{
    for (int64_t k = first; k < self->factor.size; k++)
        column[k] = hessian_row(self, which)[self->pass->face[k]];
}

/* Returns how many have joined. It stops at one that depends on the face. */
static int64_t join(solver *self, const candidate *joining, int64_t count)
{
    const pyhog_lasso_faces *pass = self->pass;
    for (int64_t k = 0, done = 0; k < count; k++) {
        if (k % BLOCK == 0) {
            const int64_t block = min_i64(BLOCK, count - k);
            for (int64_t i = 0; i < block; i++)
                gather(self, joining[k + i].which, 0, self->columns + i * self->factor.stride);
            cholesky_forward(&self->factor, self->columns, block);
            done = self->factor.size;
        }
        const int64_t j = joining[k].which;
        const double diagonal = hessian_row(self, j)[j] + pass->ridges[j];
        double *column = self->columns + k % BLOCK * self->factor.stride;
        gather(self, j, done, column);
        const double left =
            cholesky_append(&self->factor, column, done, diagonal, LEAST_PIVOT * diagonal + 1e-300);
        const bool depends = !(left > DEPENDENT * diagonal);
        if (depends && k > 0) {
            self->factor.size--;
            return k;
        }
        pass->face[self->factor.size - 1] = j;
        self->signs[j] = copysign(1, pass->v[j] != 0 ? pass->v[j] : -pass->gradient[j]);
        if (depends || !team_poll(self->problem->team))
            return k + 1;
    }
    return count;
}

static void leave(solver *self, int64_t place)
{
    int64_t *face = self->pass->face;
    self->signs[face[place]] = self->pass->v[face[place]] = 0;
    cholesky_remove(&self->factor, place, self->half);
    memmove(face + place, face + place + 1, (size_t)(self->factor.size - place) * sizeof *face);
}

/* True if it has reached the face's least point. */
static bool take_step(solver *self)
{
    const pyhog_lasso_faces *pass = self->pass;
    const int64_t size = self->factor.size;
    memcpy(self->step, self->half, (size_t)size * sizeof(double));
    cholesky_backward(&self->factor, self->step);
    double length = 1;
    for (int64_t k = 0; k < size; k++)
        if (self->step[k] * self->signs[pass->face[k]] < 0)
            length = min_f64(length, -pass->v[pass->face[k]] / self->step[k]);
    for (int64_t k = 0; k < size; k++)
        self->half[k] *= 1 - length;
    for (int64_t k = size - 1; k >= 0; k--) {
        const int64_t j = pass->face[k];
        const bool ends =
            self->step[k] * self->signs[j] < 0 && -pass->v[j] / self->step[k] <= length;
        pass->v[j] += length * self->step[k];
        if (ends)
            leave(self, k);
    }
    return length == 1;
}

static void update_gradient(const solver *self)
{
    const pyhog_lasso_faces *pass = self->pass;
    for (int64_t j = 0; j < pass->count; j++) {
        const double change = pass->v[j] - self->settled[j];
        if (change == 0)
            continue;
        self->problem->kernel->add_multiple(hessian_row(self, j), change, pass->count,
                                            pass->gradient);
        pass->gradient[j] += pass->ridges[j] * change;
        self->settled[j] = pass->v[j];
    }
}

/* Goes to the face's least point. False if it must stop short. */
static bool settle(solver *self)
{
    pyhog_lasso_faces *pass = self->pass;
    for (int64_t k = 0; k < self->factor.size; k++) {
        const int64_t j = pass->face[k];
        self->half[k] = -pass->gradient[j] - self->signs[j] * pass->lassos[j];
    }
    cholesky_forward(&self->factor, self->half, 1);
    bool is_least = false;
    for (; !is_least && pass->steps > 0 && team_poll(self->problem->team); pass->steps--)
        is_least = take_step(self);
    update_gradient(self);
    return is_least;
}

/* The caller may have moved v since the face was made, and to more columns than are independent. */
static bool match_face(solver *self)
{
    const pyhog_lasso_faces *pass = self->pass;
    for (int64_t k = self->factor.size - 1; k >= 0; k--) {
        if (pass->v[pass->face[k]] == 0)
            leave(self, k);
        else
            self->signs[pass->face[k]] = copysign(1, pass->v[pass->face[k]]);
    }
    int64_t count = 0, joined = 0;
    for (int64_t j = 0; j < pass->count; j++)
        if (pass->v[j] != 0 && self->signs[j] == 0)
            self->candidates[count++].which = j;
    do {
        joined += join(self, self->candidates + joined, count - joined);
        if (!settle(self))
            return false;
    } while (joined < count);
    return true;
}

static int by_excess(const void *one, const void *other)
{
    const double a = ((const candidate *)one)->excess, b = ((const candidate *)other)->excess;
    return (a < b) - (a > b);
}

/* False if none wants to. */
static bool let_some_join(solver *self)
{
    const pyhog_lasso_faces *pass = self->pass;
    int64_t count = 0;
    for (int64_t j = 0; j < pass->count; j++) {
        const double excess = fabs(pass->gradient[j]) - (1 + SLACK) * pass->lassos[j];
        const double diagonal = hessian_row(self, j)[j];
        if (self->signs[j] == 0 && excess > 0 && diagonal > 0)
            self->candidates[count++] = (candidate){excess / sqrt(diagonal), j};
    }
    qsort(self->candidates, (size_t)count, sizeof(candidate), by_excess);
    count = min_i64(count, max_i64(FEWEST_JOINING, self->factor.size / FACE_PER_JOINING));
    return join(self, self->candidates, count) > 0;
}

static void walk(solver *self)
{
    memcpy(self->settled, self->pass->v, (size_t)self->pass->count * sizeof(double));
    for (bool is_least = match_face(self); is_least && let_some_join(self);)
        is_least = settle(self);
    self->pass->face_size = self->factor.size;
}

static pyhog_status solve(run *run, void *context)
{
    pyhog_lasso_faces *pass = context;
    arena arena = {0};
    solver self = {&run->problem,
                   pass,
                   {run->problem.kernel, pass->factor, run->problem.data.columns, pass->face_size},
                   arena_take(&arena, pass->count, sizeof(double)),
                   arena_take(&arena, pass->count, sizeof(double)),
                   arena_take(&arena, pass->count, sizeof(double)),
                   arena_take(&arena, pass->count, sizeof(double)),
                   arena_take(&arena, BLOCK * run->problem.data.columns, sizeof(double)),
                   arena_take(&arena, pass->count, sizeof(candidate))};
    const bool ready = !arena.exhausted;
    if (ready)
        walk(&self);
    arena_free(&arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_lasso_solve(const pyhog_data *hessian, const pyhog_options *options,
                               pyhog_lasso_faces *faces, pyhog_error *error)
{
    return run_serial_pass(hessian, options, solve, faces, error);
}
