#include "data/order.h"
#include "tools.h"

int noisy_linear_operator(const double *x, double *out, int64_t dimension, uint64_t seed,
                          void *context)
{
    const double *matrix = context;
    for (int64_t i = 0; i < dimension; i++) {
        out[i] = sqrt(12) * (random_unit(seed, (uint64_t)i) - 0.5);
        for (int64_t j = 0; j < dimension; j++)
            out[i] += matrix[i * dimension + j] * x[j];
    }
    return 0;
}
