/* Lets the Python tests see the engine's row order and slopes. */
#include "kernels/kernel.h"

#pragma GCC visibility push(default)
void probe_order(const char *name, int64_t rows, int replace, uint64_t seed, int64_t epoch,
                 int64_t first, int64_t count, int64_t *out);
void probe_logistic_slopes(const char *name, int64_t count, double *z, double *targets);
#pragma GCC visibility pop

void probe_order(const char *name, int64_t rows, int replace, uint64_t seed, int64_t epoch,
                 int64_t first, int64_t count, int64_t *out)
{
    row_order order = order_for_epoch(rows, replace, seed, epoch);
    kernel_find(name)->order(&order, first, count, out);
}

void probe_logistic_slopes(const char *name, int64_t count, double *z, double *targets)
{
    kernel_find(name)->slopes((loss){PYHOG_LOGISTIC}, count, z, targets);
}
