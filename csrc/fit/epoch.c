/* One variance-reduced epoch on the engine, by either method. */
#include "batched.h"
#include "drifting.h"

static pyhog_status run_one_epoch(run *run, void *context)
{
    fit_method *method = context;
    const pyhog_fit_epoch *pass = method->pass;
    size_t bytes = (size_t)run->problem.dimension * sizeof(double);
    pyhog_status status =
        engine_start(&run->engine, &run->problem, (curvature){.top = pass->curvature}, run->error);
    if (status != PYHOG_OK)
        return status;
    if (pass->lengths)
        drifting_start(&run->engine);
    else
        memcpy(run->engine.x, pass->u, bytes);

    run_epoch(run, 0);
    run_collect(run); /* the caller judges the result by its objective */
    if (pass->lengths)
        drifting_finish(method, run->result->x);
    else
        memcpy(pass->u, run->result->x_avg ? run->result->x_avg : run->result->x, bytes);
    return PYHOG_OK;
}

pyhog_status pyhog_fit_run_epoch(const pyhog_data *data, const pyhog_options *options,
                                 const pyhog_fit_epoch *pass, pyhog_error *error)
{
    problem problem = {0};
    pyhog_status status = read_problem(&problem, data, options, error);
    if (status != PYHOG_OK)
        return status;
    fit_method method = {.problem = &problem, .pass = pass};
    problem.method = &method.base.method;
    problem.dimension = method.base.dimension = problem.data.columns + 1;
    method.padded = padded_columns(&problem);

    arena arena = {0};
    if (pass->lengths)
        prepare_drifting(&method, &arena);
    else
        prepare_batched(&method);
    status = arena.exhausted ? fail(error, PYHOG_NO_MEMORY, "out of memory for an epoch")
                             : run_with_team(&problem, run_one_epoch, &method, NULL, error);
    arena_free(&arena);
    return status;
}
