/* Coordinate descent with soft thresholds, on a Hessian that is in memory. */
#include "pass.h"

/* Returns how far the objective fell, roughly. */
static double sweep(const problem *problem, const pyhog_fit_shrinkage *pass)
{
    const pyhog_data *hessian = &problem->data;
    const int64_t size = hessian->columns;
    double *restrict gradient = pass->gradient, fall = 0;
    for (int64_t j = 0; j < size; j++) {
        const double *restrict row = (const double *)hessian->values + j * size;
        const double bend = row[j] + pass->added[j];
        if (!(bend > 0))
            continue;
        const double pull = bend * pass->v[j] - gradient[j];
        const double moved = copysign(max_f64(fabs(pull) - pass->thresholds[j], 0), pull) / bend;
        const double change = moved - pass->v[j];
        if (change == 0)
            continue;
        pass->v[j] = moved;
        fall += bend * change * change / 2;
        gradient[j] += pass->added[j] * change;
        problem->kernel->add_multiple(row, change, size, gradient);
    }
    return fall;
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
