#include "hot.h"

enum {
    MOST_HOT = 1 << 14,  /* a worker's copy of this many stays in its cache */
    VALUES_PER_HOT = 64, /* in the sample */
    FEWEST_SAMPLED = 1 << 14,
    FEWEST_SIGHTINGS = 2,
};

typedef struct {
    const pyhog_data *data;
    int64_t row_step;
    uint8_t *sightings;          /* per column */
    int64_t seen[UINT8_MAX + 1]; /* how many columns were seen at least that often */
} sample;

static void count_sightings(sample *sample)
{
    const pyhog_data *data = sample->data;
    for (int64_t row = 0; row < data->rows; row += sample->row_step) {
        const range entries = row_extent(data, row);
        for (int64_t at = entries.begin; at < entries.end; at++) {
            uint8_t *count = &sample->sightings[index_at(data->indices, at, is_wide(data))];
            if (*count < UINT8_MAX)
                sample->seen[++*count]++;
        }
    }
}

static void give_slots(const sample *sample, int least, hot_columns *hot)
{
    const pyhog_data *data = sample->data;
    for (int64_t row = 0; row < data->rows; row += sample->row_step) {
        const range entries = row_extent(data, row);
        for (int64_t at = entries.begin; at < entries.end && hot->length <= MOST_HOT; at++) {
            const int64_t column = index_at(data->indices, at, is_wide(data));
            if (sample->sightings[column] >= least && !hot->slots[column])
                hot->slots[column] = (uint16_t)hot->length++;
        }
    }
}

hot_columns hot_columns_choose(arena *arena, const pyhog_data *data, double wanted)
{
    const int64_t most = count_within(wanted, MOST_HOT);
    const int64_t values = max_i64(FEWEST_SAMPLED, VALUES_PER_HOT * most);
    hot_columns hot = {arena_take(arena, data->columns, sizeof(uint16_t)), 1};
    sample sample = {.data = data,
                     .row_step = max_i64(1, data->stored / values),
                     .sightings = arena_take(arena, data->columns, sizeof(uint8_t))};
    if (arena->exhausted)
        return hot;
    count_sightings(&sample);
    int least = FEWEST_SIGHTINGS;
    while (least < UINT8_MAX && sample.seen[least] > most)
        least++;
    give_slots(&sample, least, &hot);
    return hot;
}
