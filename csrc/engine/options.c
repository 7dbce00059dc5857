#include "options.h"

#include <inttypes.h>
#include <string.h>

#include "data/validate.h"
#include "kernels/kernel.h"
#include "kernels/loss.h"

/* Where the structs ended in the first release. */
#define OLDEST_OPTIONS_SIZE END_OF(pyhog_options, record_delays)
#define OLDEST_EQUATION_SIZE END_OF(pyhog_equation, calls)

void pyhog_default_options(pyhog_options *options, size_t size)
{
    const pyhog_options defaults = {.size = size,
                                    .batch_size = 10,
                                    .epochs = 20,
                                    .beta = 0.55,
                                    .decay = 0.95,
                                    .average = 1,
                                    .threads = 1,
                                    .tau = 3};
    memcpy(options, &defaults, size < sizeof defaults ? size : sizeof defaults);
}

/* Written so that NaN fails each test. */
static pyhog_status check_method(const pyhog_options *options, pyhog_error *error)
{
    REQUIRE(traits_of(loss_of(options)).known, "loss is unknown");
    REQUIRE((unsigned)options->schedule <= PYHOG_BACKOFF, "schedule is unknown");
    REQUIRE(options->l2 >= 0 && isfinite(options->l2), "l2 must be finite and at least 0, not %g",
            options->l2);
    REQUIRE(options->batch_size >= 1, "batch_size must be at least 1, not %" PRId64,
            options->batch_size);
    REQUIRE(options->epochs >= 1 && options->epochs <= PYHOG_MAX_EPOCHS,
            "epochs must be from 1 to %d, not %d", PYHOG_MAX_EPOCHS, options->epochs);
    REQUIRE(options->alpha >= 0 && isfinite(options->alpha),
            "alpha must be finite and positive, not %g", options->alpha);
    REQUIRE(options->beta >= 0 && options->beta <= 1, "beta must be in [0, 1], not %g",
            options->beta);
    REQUIRE(options->decay > 0 && options->decay <= 1, "decay must be in (0, 1], not %g",
            options->decay);
    REQUIRE(options->burn_in >= 0 && options->burn_in < 1,
            "burn_in is a share of the updates and must be in [0, 1), not %g", options->burn_in);
    return PYHOG_OK;
}

static pyhog_status check_workers(const pyhog_options *options, pyhog_error *error)
{
    REQUIRE((unsigned)options->mode <= PYHOG_INDEPENDENT, "mode is unknown");
    REQUIRE(options->threads >= 1 && options->threads <= PYHOG_MAX_THREADS,
            "threads must be from 1 to %d, not %d", PYHOG_MAX_THREADS, options->threads);
    for (int worker = 0; options->cpus && worker < options->threads; worker++)
        REQUIRE(options->cpus[worker] >= 0, "cannot pin to CPU %d", options->cpus[worker]);
    REQUIRE(kernel_find(options->kernel), "kernel '%.40s' is unknown or needs another CPU",
            options->kernel);
    REQUIRE((unsigned)options->simulation <= PYHOG_HEAVY_TAILED, "simulation is unknown");
    REQUIRE(options->tau > 1, "tau must be over 1, not %g", options->tau);
    REQUIRE(!(options->simulation || options->record_delays) || options->mode <= PYHOG_HOGWILD,
            "only the buffered and hogwild modes have delays to simulate or record");
    return PYHOG_OK;
}

static pyhog_status check_hardware(const pyhog_options *options, pyhog_error *error)
{
    REQUIRE((unsigned)options->pages <= PYHOG_INTERLEAVE, "pages is unknown");
    REQUIRE(!options->pages || (options->cpus && options->nodes),
            "moving pages needs pinned workers and their nodes");
    REQUIRE(!options->simulation || !(options->cpus || options->counter_groups),
            "simulated workers cannot be pinned or counted");
    REQUIRE(options->counter_groups >= 0 && options->counter_groups <= PYHOG_MAX_COUNTER_GROUPS &&
                (options->counters || !options->counter_groups),
            "counters must be at most %d groups", PYHOG_MAX_COUNTER_GROUPS);
    for (int group = 0; group < options->counter_groups; group++)
        REQUIRE(options->counters[group].count >= 1 &&
                    options->counters[group].count <= PYHOG_MAX_EVENTS,
                "a group of counters must have from 1 to %d events", PYHOG_MAX_EVENTS);
    return PYHOG_OK;
}

pyhog_status validate_options(const pyhog_options *given, int64_t rows, pyhog_options *options,
                              pyhog_error *error)
{
    pyhog_default_options(options, sizeof *options);
    COPY_STRUCT(options, given, OLDEST_OPTIONS_SIZE, "options");
    pyhog_status status = check_method(options, error);
    if (status == PYHOG_OK)
        status = check_workers(options, error);
    if (status == PYHOG_OK)
        status = check_hardware(options, error);
    if (status == PYHOG_OK)
        REQUIRE(rows <= INT64_MAX / 4 / options->epochs, "rows x epochs is past 2^61");
    return status;
}

pyhog_status validate_equation(const pyhog_equation *given, const pyhog_options *given_options,
                               pyhog_equation *equation, pyhog_options *options, pyhog_error *error)
{
    *equation = (pyhog_equation){0};
    COPY_STRUCT(equation, given, OLDEST_EQUATION_SIZE, "equation");
    REQUIRE(equation->evaluate && equation->start, "the operator and the start must not be NULL");
    REQUIRE(equation->dimension >= 1 && equation->dimension <= INT32_MAX,
            "x0 must have from 1 to 2^31 - 1 entries");
    REQUIRE(equation->calls >= 1 && equation->calls <= MAX_COUNT, "calls must be from 1 to 2^48");
    for (int64_t j = 0; j < equation->dimension; j++)
        REQUIRE(isfinite(equation->start[j]), "x0 is not finite at index %" PRId64, j);
    pyhog_status status = validate_options(given_options, equation->calls, options, error);
    if (status != PYHOG_OK)
        return status;
    REQUIRE(options->alpha > 0, "an operator needs a step with an alpha: it has no data to go by");
    REQUIRE(options->mode != PYHOG_SYNCHRONOUS && !options->track_objective && !options->pages,
            "an operator has no synchronous mode, objective or pages");
    return PYHOG_OK;
}
