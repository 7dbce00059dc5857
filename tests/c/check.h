/* An assertion that no build flag turns off, and a small problem with a known answer. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "data/order.h"

#define CHECK(condition)                                                          \
    do {                                                                          \
        if (!(condition)) {                                                       \
            (void)fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition); \
            abort();                                                              \
        }                                                                         \
    } while (0)

typedef struct {
    pyhog_data data;
    double *values, *targets;
    int32_t *offsets, *indices;
} example;

/* y = <a, (1, ..., 1)> exactly. Sparse rows have three unsorted entries, which may repeat. */
static inline example example_create(int32_t rows, int32_t columns, bool sparse)
{
    int32_t per_row = sparse ? 3 : columns, stored = rows * per_row;
    example made = {.values = calloc((size_t)stored, sizeof(double)),
                    .targets = calloc((size_t)rows, sizeof(double)),
                    .offsets = calloc((size_t)rows + 1, sizeof(int32_t)),
                    .indices = calloc((size_t)stored, sizeof(int32_t))};
    CHECK(made.values && made.targets && made.offsets && made.indices);
    for (int32_t at = 0; at < stored; at++) {
        made.values[at] = 2 * random_unit(1, (uint64_t)at) - 1;
        made.indices[at] = (int32_t)(random_unit(2, (uint64_t)at) * columns);
        made.targets[at / per_row] += made.values[at];
        made.offsets[at / per_row + 1] = at + 1;
    }
    made.data = (pyhog_data){.size = sizeof made.data,
                             .rows = rows,
                             .columns = columns,
                             .targets = made.targets,
                             .values = made.values,
                             .offsets = sparse ? made.offsets : NULL,
                             .indices = made.indices,
                             .stored = stored};
    return made;
}

static inline void example_free(example *made)
{
    free(made->values);
    free(made->targets);
    free(made->offsets);
    free(made->indices);
}

static inline pyhog_options default_options(void)
{
    pyhog_options options;
    pyhog_default_options(&options, sizeof options);
    return options;
}
