/* Runs the dual method under the sanitizers, on a problem whose answer is known. */
#include <string.h>

#include "check.h"
#include "dual/pyhog_dual.h"

enum { ROWS = 3001, FEW = 300, MANY = 70000 };

typedef struct {
    void *each[24];
    int count;
} buffers;

static void *take(buffers *all, size_t count, size_t item_bytes)
{
    const size_t bytes = (count * item_bytes + 63) / 64 * 64;
    void *memory = all->each[all->count++] = aligned_alloc(64, bytes);
    CHECK(memory);
    return memset(memory, 0, bytes);
}

/* It claims that every column is in use, so that MANY of them need wide ranks. */
static pyhog_dual described(buffers *all, const example *made, size_t columns, bool even,
                            size_t classes)
{
    const size_t width = classes == 1 ? 2 : classes / 8 * 8 + 8;
    double *frequency = take(all, columns, 8), *mean = take(all, columns, 8),
           *variance = take(all, columns, 8);
    for (size_t j = 0; j < columns; j++) {
        frequency[j] = j < FEW ? 3.0 / FEW : 1e-9;
        mean[j] = even ? frequency[j] : 0;
        variance[j] = even ? frequency[j] * (1 - frequency[j]) : frequency[j] / 3;
    }
    const size_t stored = (size_t)made->data.stored, ranks = columns + 1;
    return (pyhog_dual){.frequency = frequency,
                        .mean = mean,
                        .variance = variance,
                        .l2 = classes == 1 ? 1e-7 : 1e-5,
                        .loss = {.kind = classes == 1 ? PYHOG_LOSS_SQUARED : PYHOG_LOSS_LOGISTIC},
                        .classes = (int64_t)classes,
                        .width = (int64_t)width,
                        .first_intercepts = take(all, classes, 8),
                        .ranks = take(all, columns, 4),
                        .counts = take(all, ranks, 4),
                        .penalties = take(all, ranks, 4),
                        .means = take(all, ranks, 4),
                        .offsets = take(all, ROWS + 1, 8),
                        .indices = take(all, stored, columns == MANY ? 4 : 2),
                        .values = even ? NULL : take(all, stored, 2),
                        .targets = take(all, ROWS, 8),
                        .slopes = take(all, ROWS, 8),
                        .probabilities = take(all, ROWS, 4 * width),
                        .table = take(all, ranks + 64, 4 * width),
                        .anchors = take(all, ranks, 4 * classes),
                        .proximal = take(all, ranks, 4)};
}

/* Real threads may lose an update, so only one thread and simulated ones must reach the answer. */
static void every_coefficient_is_one(pyhog_options options, int64_t columns, bool even, int64_t hot)
{
    example made = example_create(ROWS, FEW, true);
    made.data.columns = columns;
    for (int64_t at = 0; even && at < made.data.stored; at++) {
        made.values[at] = 1;
        made.targets[at / 3] = 3;
    }
    buffers all = {0};
    pyhog_dual dual = described(&all, &made, (size_t)columns, even, 1);
    CHECK(pyhog_dual_rank(&made.data, &options, &dual, NULL) == PYHOG_OK);
    CHECK(dual.used == columns + 1 && dual.uneven == (even ? 0 : columns));
    CHECK(pyhog_dual_pack(&made.data, &options, &dual, NULL) == PYHOG_OK);
    CHECK(dual.offsets[ROWS] == made.data.stored);

    const int64_t ends[] = {64, hot ? hot : dual.used}, slices[] = {1, 2};
    pyhog_dual_epoch epoch = {.dual = &dual,
                              .proximal_weight = 0.5,
                              .turn_rows = 16,
                              .tiers = 2,
                              .tier_ends = ends,
                              .tier_slices = slices};
    for (options.seed = 0; options.seed < 20; options.seed++)
        CHECK(pyhog_dual_run_epoch(&made.data, &options, &epoch, NULL) == PYHOG_OK);
    pyhog_dual_answer answer = {
        .dual = &dual, .x = take(&all, (size_t)columns + 1, 8), .slopes = take(&all, ROWS, 8)};
    CHECK(pyhog_dual_read(&made.data, &options, &answer, NULL) == PYHOG_OK);
    for (int j = 0; j < FEW; j++)
        CHECK(options.simulation || options.threads == 1 ? fabs(answer.x[j] - 1) < 0.01
                                                         : isfinite(answer.x[j]));
    while (all.count > 0)
        free(all.each[--all.count]);
    example_free(&made);
}

/* All of a row's columns leave its class as their remainder. */
static void each_column_names_its_class(pyhog_options options, int64_t classes, int64_t hot)
{
    example made = example_create(ROWS, FEW, true);
    for (int64_t at = 0; at < made.data.stored; at++) {
        const int64_t class = at / 3 % classes;
        made.values[at] = 1;
        made.indices[at] = (int32_t)(made.indices[at] % (FEW / classes) * classes + class);
        made.targets[at / 3] = (double)class;
    }
    buffers all = {0};
    const size_t count = (size_t)classes;
    pyhog_dual dual = described(&all, &made, FEW, true, count);
    CHECK(pyhog_dual_rank(&made.data, &options, &dual, NULL) == PYHOG_OK);
    CHECK(pyhog_dual_pack(&made.data, &options, &dual, NULL) == PYHOG_OK);
    const int64_t ends[] = {64, hot ? hot : dual.used}, slices[] = {1, 2};
    pyhog_dual_epoch epoch = {.dual = &dual,
                              .proximal_weight = 0.05,
                              .turn_rows = 16,
                              .tiers = 2,
                              .tier_ends = ends,
                              .tier_slices = slices};
    for (options.seed = 0; options.seed < 5; options.seed++)
        CHECK(pyhog_dual_run_epoch(&made.data, &options, &epoch, NULL) == PYHOG_OK);
    double *factors = take(&all, count * count, 8);
    for (size_t k = 0; k < count * count; k++)
        factors[k] = 1;
    pyhog_dual_answer answer = {.dual = &dual,
                                .x = take(&all, count * (FEW + 1), 8),
                                .slopes = take(&all, count * ROWS, 8),
                                .class_sums = take(&all, count * count, 8)};
    CHECK(pyhog_dual_read(&made.data, &options, &answer, NULL) == PYHOG_OK);
    answer.class_factors = factors;
    CHECK(pyhog_dual_read(&made.data, &options, &answer, NULL) == PYHOG_OK);
    for (int64_t j = 0; j < FEW; j++)
        for (int64_t k = 0; k < classes; k++) {
            const double lead = answer.x[j % classes * (FEW + 1) + j] - answer.x[k * (FEW + 1) + j];
            CHECK(options.simulation || options.threads == 1 ? k == j % classes || lead > 1
                                                             : isfinite(lead));
        }
    while (all.count > 0)
        free(all.each[--all.count]);
    example_free(&made);
}

/* Each row has its own column, so its margin ends on the kink or as near as its slope allows. */
static void boxed_rows_reach_their_kinks(void)
{
    const int32_t offsets[] = {0, 1, 2, 3}, indices[] = {0, 1, 2};
    const double values[] = {1, 1, 2};
    example made = example_create(3, 3, true);
    pyhog_data data = made.data;
    data.offsets = offsets;
    data.indices = indices;
    data.values = values;
    data.stored = 3;
    pyhog_dual_boxed_row rows[] = {
        {0, -1, 1, 0.5, 0, 1}, {0, -1, 1, 9, 0, 1}, {0, -1, 1, -3, 0, 4}};
    int64_t due[] = {0, 1, 2};
    double x[4] = {0};
    pyhog_dual_boxed pass = {
        .step = 1, .x = x, .rows = rows, .due = due, .count = 3, .goal = 1e-12, .work = 1e6};
    const pyhog_options options = default_options();
    CHECK(pyhog_dual_sweep_boxed(&data, &options, &pass, NULL) == PYHOG_OK);
    CHECK(fabs(x[0] - 0.5) < 1e-9 && x[1] == 1 && fabs(x[2] + 1.5) < 1e-9 && x[3] == 0);

    /* With a softness of 1, the last row's slope s solves -4 s + 3 = s. */
    rows[2].softness = 1;
    rows[2].reach = 5;
    due[0] = 2;
    pass.count = 1;
    pass.work = 1e6;
    CHECK(pyhog_dual_sweep_boxed(&data, &options, &pass, NULL) == PYHOG_OK);
    CHECK(fabs(x[2] + 1.2) < 1e-6);
    example_free(&made);
}

int main(void)
{
    boxed_rows_reach_their_kinks();
    for (int k = 0; pyhog_kernel_name(k); k++)
        for (int form = 0; form < 4; form++) {
            pyhog_options options = default_options();
            const int64_t columns = form / 2 ? MANY : FEW;
            options.kernel = pyhog_kernel_name(k);
            every_coefficient_is_one(options, columns, form % 2, 0);
            options.threads = 3;
            every_coefficient_is_one(options, columns, form % 2, 150);
            options.simulation = PYHOG_ROUND_ROBIN;
            every_coefficient_is_one(options, columns, form % 2,
                                     columns == FEW && form % 2 ? 0 : 150);
        }
    for (int k = 0; pyhog_kernel_name(k); k++)
        for (int64_t classes = 3; classes <= 20; classes += 17) {
            pyhog_options options = default_options();
            options.kernel = pyhog_kernel_name(k);
            each_column_names_its_class(options, classes, 0);
            options.threads = 3;
            each_column_names_its_class(options, classes, 150);
            options.simulation = PYHOG_ROUND_ROBIN;
            each_column_names_its_class(options, classes, 0);
        }
    return 0;
}
