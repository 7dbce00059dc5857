/* A user's program that calls every function of the first release. It must never need an edit. */
#include <stdio.h>

#include <pyhog.h>

static pyhog_options options_for(pyhog_loss loss)
{
    pyhog_options options;
    pyhog_default_options(&options, sizeof options);
    options.loss = loss;
    options.batch_size = 1;
    options.epochs = 1000;
    options.burn_in = 0.5;
    options.schedule = PYHOG_BACKOFF;
    options.alpha = 0.1;
    options.decay = 0.995;
    return options;
}

static int five_less(const double *x, double *out, int64_t dimension, uint64_t seed, void *context)
{
    (void)dimension, (void)seed, (void)context;
    out[0] = x[0] - 5;
    return 0;
}

int main(void)
{
    const double values[] = {1, 0, 0, 1, 1, 1, 1, -1}, amounts[] = {2, -1, 1, 3};
    const double signs[] = {1, 1, 1, -1}, start = 0;
    const float ones[] = {1, 1, 1, 1};
    const int64_t offsets[] = {0, 1, 2, 3, 4}, indices[] = {0, 0, 0, 0};
    const pyhog_data dense = {
        .size = sizeof dense, .rows = 4, .columns = 2, .targets = amounts, .values = values};
    const pyhog_data sparse = {.size = sizeof sparse,
                               .rows = 4,
                               .columns = 1,
                               .targets = signs,
                               .values = ones,
                               .value_type = PYHOG_FLOAT32,
                               .index_type = PYHOG_INT64,
                               .offsets = offsets,
                               .indices = indices,
                               .stored = 4};
    const pyhog_equation equation = {.size = sizeof equation,
                                     .evaluate = five_less,
                                     .dimension = 1,
                                     .start = &start,
                                     .calls = 4};
    pyhog_options squared = options_for(PYHOG_SQUARED), logistic = options_for(PYHOG_LOGISTIC);
    pyhog_result *result;
    pyhog_error error;

    if (pyhog_solve(&dense, &squared, &result, &error) != PYHOG_OK)
        return 1;
    printf("squared: x = (%.2f, %.2f), %d updates\n", result->x[0], result->x[1],
           (int)result->updates);
    pyhog_free_result(result);

    if (pyhog_solve(&sparse, &logistic, &result, &error) != PYHOG_OK)
        return 1;
    printf("logistic: x = %.1f\n", result->x_avg[0]);
    pyhog_free_result(result);

    if (pyhog_find_root(&equation, &squared, &result, &error) != PYHOG_OK)
        return 1;
    printf("root: x = %.2f\n", result->x[0]);
    pyhog_free_result(result);

    squared.batch_size = 0;
    pyhog_status status = pyhog_solve(&dense, &squared, &result, &error);
    printf("refused: %d, %s\n", (int)status, error.message);

    int32_t last = 0;
    while (pyhog_kernel_name(last + 1))
        last++;
    printf("last kernel: %s\n", pyhog_kernel_name(last));
    return 0;
}
