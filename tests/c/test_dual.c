/* Runs the dual method under the sanitizers, on a problem whose answer is known. */
#include "check.h"
#include "dual/pyhog_dual.h"

enum { ROWS = 3001, FEW = 300, MANY = 70000 };

typedef struct {
    void *each[20];
    int count;
} buffers;

static void *take(buffers *all, size_t count, size_t item_bytes)
{
    void *memory = all->each[all->count++] = calloc(count, item_bytes);
    CHECK(memory);
    return memory;
}

/* It claims that every column is in use, so that MANY of them need wide ranks. */
static pyhog_dual described(buffers *all, const example *made, size_t columns, bool even)
{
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
                        .l2 = 1e-7,
                        .ranks = take(all, columns, 4),
                        .counts = take(all, ranks, 4),
                        .penalties = take(all, ranks, 4),
                        .means = take(all, ranks, 4),
                        .offsets = take(all, ROWS + 1, 8),
                        .indices = take(all, stored, columns == MANY ? 4 : 2),
                        .values = even ? NULL : take(all, stored, 2),
                        .targets = take(all, ROWS, 8),
                        .slopes = take(all, ROWS, 8),
                        .pairs = take(all, ranks, 8),
                        .anchors = take(all, ranks, 4),
                        .inertia = take(all, ranks, 4)};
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
    pyhog_dual dual = described(&all, &made, (size_t)columns, even);
    CHECK(pyhog_dual_rank(&made.data, &options, &dual, NULL) == PYHOG_OK);
    CHECK(dual.used == columns + 1 && dual.uneven == (even ? 0 : columns));
    CHECK(pyhog_dual_pack(&made.data, &options, &dual, NULL) == PYHOG_OK);
    CHECK(dual.offsets[ROWS] == made.data.stored);

    const int64_t ends[] = {64, hot ? hot : dual.used}, slices[] = {1, 2};
    pyhog_dual_epoch epoch = {.dual = &dual,
                              .inertia = 0.5,
                              .turn_rows = 16,
                              .tiers = 2,
                              .tier_ends = ends,
                              .tier_slices = slices};
    for (options.seed = 0; options.seed < 20; options.seed++)
        CHECK(pyhog_dual_run_epoch(&made.data, &options, &epoch, NULL) == PYHOG_OK);
    pyhog_dual_answer answer = {0, &dual, take(&all, (size_t)columns + 1, 8), take(&all, ROWS, 8)};
    CHECK(pyhog_dual_read(&made.data, &options, &answer, NULL) == PYHOG_OK);
    for (int j = 0; j < FEW; j++)
        CHECK(options.simulation || options.threads == 1 ? fabs(answer.x[j] - 1) < 0.01
                                                         : isfinite(answer.x[j]));
    while (all.count > 0)
        free(all.each[--all.count]);
    example_free(&made);
}

int main(void)
{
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
    return 0;
}
