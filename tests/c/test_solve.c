/* The public interface from C, with enough threads and variety to exercise the sanitizers. */
#include <string.h>

#include "check.h"

static void finds_the_answer(const example *made, pyhog_options options, double tolerance)
{
    pyhog_result *result = NULL;
    CHECK(pyhog_solve(&made->data, &options, &result, NULL) == PYHOG_OK);
    for (int64_t j = 0; j < made->data.columns; j++)
        CHECK(fabs(result->x[j] - 1) < tolerance && fabs(result->x_avg[j] - 1) < tolerance);
    pyhog_free_result(result);
}

static void every_mode_converges(bool sparse)
{
    example made = example_create(4001, 37, sparse);
    const int threads[] = {1, 2, 10, 64};
    for (pyhog_mode mode = 0; mode <= PYHOG_SYNCHRONOUS; mode++)
        for (int t = 0; t < 4; t++) {
            pyhog_options options = default_options();
            options.mode = mode;
            options.threads = threads[t];
            options.schedule = PYHOG_BACKOFF;
            options.batch_size = 2;
            options.epochs = 6;
            options.burn_in = 0.8;
            options.track_objective = 1;
            finds_the_answer(&made, options, 1e-2);
        }
    example_free(&made);
}

/* Wide sparse rows share their rare columns, and a strong penalty forces rescalings. */
static void every_mode_shrinks(void)
{
    example made = example_create(600, 5000, true);
    for (pyhog_mode mode = 0; mode <= PYHOG_SYNCHRONOUS; mode++) {
        pyhog_options options = default_options();
        options.mode = mode;
        options.threads = 3;
        options.schedule = PYHOG_BACKOFF;
        options.batch_size = 1;
        options.epochs = 3;
        options.l2 = 2;
        pyhog_result *result = NULL;
        CHECK(pyhog_solve(&made.data, &options, &result, NULL) == PYHOG_OK);
        for (int64_t j = 0; j < made.data.columns; j++)
            CHECK(fabs(result->x_avg[j]) < 0.01);
        pyhog_free_result(result);
    }
    example_free(&made);
}

/* Nodes that do not exist: the moves fail, and the rows are still sharded among them. */
static void shards_use_every_row_once(void)
{
    enum { ROWS = 1003 };
    example made = example_create(ROWS, ROWS, true);
    for (int32_t at = 0; at < 3 * ROWS; at++) {
        made.indices[at] = at / 3;
        made.values[at] = at % 3 == 0;
        made.targets[at / 3] = 1;
    }
    for (pyhog_mode mode = 0; mode <= PYHOG_SYNCHRONOUS; mode++) {
        pyhog_options options = default_options();
        options.mode = mode;
        options.threads = 5;
        options.cpus = (int32_t[]){0, 0, 0, 0, 0};
        options.nodes = (int32_t[]){901, 900, 901, 902, 901};
        options.pages = PYHOG_LOCAL;
        options.counters = &(pyhog_counter_group){.count = 2, .types = {1, 1}, .configs = {1, 2}};
        options.counter_groups = 1;
        options.schedule = PYHOG_BACKOFF;
        options.alpha = options.decay = 1;
        options.batch_size = 4;
        options.epochs = 2;
        pyhog_result *result = NULL;
        CHECK(pyhog_solve(&made.data, &options, &result, NULL) == PYHOG_OK && result->move_error);
        double left = 1 - (mode == PYHOG_SYNCHRONOUS ? 0.05 : 0.25);
        for (int j = 0; j < ROWS; j++)
            CHECK(fabs(result->x[j] - (1 - left * left)) < 1e-12);
        pyhog_free_result(result);
    }
    example_free(&made);
}

static int stop_once_started(void *calls, double epochs_done)
{
    ++*(int *)calls;
    return epochs_done > 0;
}

static void the_callback_interrupts(void)
{
    example made = example_create(2000, 8, false);
    for (pyhog_mode mode = 0; mode <= PYHOG_SYNCHRONOUS; mode++)
        for (int threads = 1; threads <= 5; threads += 4) {
            int calls = 0;
            pyhog_options options = default_options();
            options.mode = mode;
            options.threads = threads;
            options.epochs = 1000000;
            options.on_progress = stop_once_started;
            options.context = &calls;
            pyhog_result *result = NULL;
            CHECK(pyhog_solve(&made.data, &options, &result, NULL) == PYHOG_INTERRUPTED);
            CHECK(!result && calls > 0);
        }
    example_free(&made);
}

static int shifted_identity(const double *x, double *out, int64_t dimension, uint64_t seed,
                            void *code)
{
    for (int64_t j = 0; j < dimension; j++)
        out[j] = x[j] - 1 + (random_unit(seed, (uint64_t)j) - 0.5);
    return *(int *)code;
}

static void roots_are_found_and_delays_counted(void)
{
    int code = 0;
    pyhog_equation equation = {
        sizeof equation, shifted_identity, &code, 3, (double[]){5, 0, -5}, 9001};
    for (int variant = 0; variant < 8; variant++) {
        pyhog_options options = default_options();
        options.mode = variant % 2 ? PYHOG_HOGWILD : PYHOG_BUFFERED;
        options.simulation = (pyhog_simulation)(variant / 2);
        options.threads = 5;
        /* A constant step and a long burn-in: a thread that is descheduled at the start lands its
         * large first step as late as the epoch's end. */
        options.epochs = 4;
        options.schedule = PYHOG_BACKOFF;
        options.alpha = 0.05;
        options.decay = 1;
        options.burn_in = 0.8;
        options.record_delays = 1;
        pyhog_result *result = NULL;
        code = 0;
        CHECK(pyhog_find_root(&equation, &options, &result, NULL) == PYHOG_OK);
        int64_t counted = 0;
        for (int64_t bin = 0; bin < result->delay_bins; bin++)
            counted += result->delay_counts[bin];
        CHECK(counted == result->updates);
        CHECK(fabs(result->x_avg[2] - 1) < 0.05);
        pyhog_free_result(result);
        code = 7;
        CHECK(pyhog_find_root(&equation, &options, &result, NULL) == PYHOG_INTERRUPTED);
    }
}

static bool refused(const pyhog_data *data, const pyhog_options *options, const char *cause)
{
    pyhog_result *result = NULL;
    pyhog_error error;
    return pyhog_solve(data, options, &result, &error) == PYHOG_INVALID && !result &&
           strstr(error.message, cause);
}

#define REFUSES(assignment, cause)                 \
    do {                                           \
        pyhog_data data = made.data;               \
        pyhog_options options = default_options(); \
        assignment;                                \
        CHECK(refused(&data, &options, cause));    \
    } while (0)

static void bad_structs_are_refused(void)
{
    example made = example_create(10, 4, true);
    CHECK(refused(NULL, NULL, "NULL"));
    REFUSES(data.size = 0, "data.size");
    REFUSES(options.size += 8, "options.size");
    REFUSES(data.rows = 0, "no rows");
    REFUSES(data.columns = INT64_MAX, "limit");
    REFUSES(data.targets = NULL, "targets");
    REFUSES(data.indices = NULL, "indices");
    REFUSES(data.stored--, "offsets of row 9");
    REFUSES(data.columns = 1, "column index");
    REFUSES(options.loss = (pyhog_loss)9, "loss");
    REFUSES(options.mode = (pyhog_mode)-1, "mode");
    REFUSES((options.mode = PYHOG_INDEPENDENT, options.l2 = 1), "no l2 on sparse");
    REFUSES(options.loss = PYHOG_LOGISTIC, "-1 or +1");
    example_free(&made);
}

int main(void)
{
    every_mode_converges(false);
    every_mode_converges(true);
    every_mode_shrinks();
    shards_use_every_row_once();
    the_callback_interrupts();
    roots_are_found_and_delays_counted();
    bad_structs_are_refused();
    return 0;
}
