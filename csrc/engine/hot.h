/* The sparse columns that buffered workers keep private when they must publish often.
 *
 * Only these few are then copied and published, as one short vector. The rest are shared with no
 * lock, as in hogwild, and are too rare for workers to meet there often. */
#pragma once

#include "base/arena.h"
#include "data/data.h"

typedef struct {
    uint16_t *slots; /* per column: its place in that vector, or 0. NULL if all are private */
    int64_t length;  /* of the vector, whose first place is not used */
} hot_columns;

/* About `wanted` of the most frequent ones, by a sample. Leaves a failure in the arena. */
hot_columns hot_columns_choose(arena *arena, const pyhog_data *data, double wanted);
