/* pyhog_find_root: the caller's operator, as a noisy_operator. */
#include <string.h>

#include "operator.h"
#include "options.h"
#include "run.h"

/* A run has diverged if its values' mean square is this many times the largest of the first few. */
static const double BLOW_UP = 1e6;
enum { FIRST_UPDATES = 3 };

typedef struct {
    atomic_bool *stop;
    atomic_int refusal;                  /* what the operator returned, if not 0 */
    double first_squares[FIRST_UPDATES]; /* each written by the worker that has that update */
} outcome;

typedef struct {
    noisy_operator base;
    pyhog_equation equation;
    outcome *outcome;
} callers_operator;

/* In place of rows, the calls get seeds. */
static void draw_seeds(const row_order *order, int64_t first, int64_t count, int64_t *seeds)
{
    for (int64_t i = 0; i < count; i++)
        seeds[i] = (int64_t)random_at(order->keys[0], (uint64_t)(first + i));
}

static double evaluate(const descent *work, row_list batch, int64_t update, const double *x,
                       double *sum)
{
    const callers_operator *self = (const callers_operator *)work->method;
    const pyhog_equation *equation = &self->equation;
    double *value = work->scratch + equation->dimension, squares = 0;
    for (int64_t i = 0; i < batch.count && !told_to_stop(work); i++) {
        int code = equation->evaluate(x, value, equation->dimension, (uint64_t)batch.rows[i],
                                      equation->context);
        if (code != 0) {
            atomic_store_explicit(&self->outcome->refusal, code, memory_order_relaxed);
            atomic_store_explicit(self->outcome->stop, true, memory_order_relaxed);
        }
        for (int64_t j = 0; j < equation->dimension; j++) {
            sum[j] += value[j];
            squares += value[j] * value[j];
        }
    }
    if (update <= FIRST_UPDATES)
        self->outcome->first_squares[update - 1] = squares / (double)batch.count;
    return squares;
}

static pyhog_status find_root(run *run, void *context)
{
    const callers_operator *self = context;
    const pyhog_options *options = &run->problem.options;
    self->outcome->stop = &run->team.stop;
    /* All that is known of the operator's slope is that alpha suits it on one thread. */
    pyhog_status status = engine_start(&run->engine, &run->problem,
                                       (curvature){.top = 1 / options->alpha}, run->error);
    if (status != PYHOG_OK)
        return status;
    memcpy(run->engine.x, self->equation.start, (size_t)self->equation.dimension * sizeof(double));

    bool sound = true;
    for (int epoch = 0; epoch < options->epochs && sound && !team_stopped(&run->team); epoch++) {
        double mean_square = run_epoch(run, epoch), first = 0;
        for (int update = 0; update < FIRST_UPDATES; update++)
            first = fmax(first, self->outcome->first_squares[update]);
        sound = isfinite(mean_square) && (first == 0 || mean_square <= BLOW_UP * first);
    }
    if (sound && run_collect(run))
        return PYHOG_OK;
    return fail(run->error, PYHOG_DIVERGED,
                "diverged with alpha = %.3g: the operator's values blew up or were not finite. Try "
                "a smaller alpha, and check that R points away from the root, as a gradient does",
                options->alpha);
}

pyhog_status pyhog_find_root(const pyhog_equation *equation, const pyhog_options *options,
                             pyhog_result **result, pyhog_error *error)
{
    if (!result)
        return fail(error, PYHOG_INVALID, "result must not be NULL");
    *result = NULL;
    outcome outcome = {0};
    callers_operator self = {.outcome = &outcome};
    problem problem = {.method = &self.base.method};
    pyhog_status status =
        validate_equation(equation, options, &self.equation, &problem.options, error);
    if (status != PYHOG_OK)
        return status;

    problem.dimension = self.equation.dimension;
    /* Calls stand in for rows, of which only the number matters. */
    problem.data = (pyhog_data){.rows = self.equation.calls, .columns = 1};
    self.base = (noisy_operator){
        {operator_descend, .scratch_doubles = 2 * problem.dimension}, problem.dimension, evaluate};
    kernel kernel = *kernel_find(problem.options.kernel);
    kernel.order = draw_seeds;
    problem.kernel = &kernel;

    status = run_with_team(&problem, find_root, &self, result, error);
    int refusal = atomic_load_explicit(&outcome.refusal, memory_order_relaxed);
    return refusal ? fail(error, status, "the operator returned %d", refusal) : status;
}
