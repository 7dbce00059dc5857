/* One worker's histogram of its updates' delays, the paper's M_k. */
#pragma once

#include "base/arena.h"

/* Bins are the numbers with this many significant bits. */
enum { DELAY_BITS = 6, DELAY_OCTAVE = 1 << (DELAY_BITS - 1), DELAY_BINS = 64 * DELAY_OCTAVE };

/* All zero while no delays are recorded. */
typedef struct {
    int64_t *counts;
    range *pending; /* updates begin + 1, ..., end that have not reached the shared x */
    int64_t pending_count;
} delay_log;

INLINE delay_log delay_log_create(arena *arena, int64_t most_pending)
{
    return (delay_log){.counts = arena_take(arena, DELAY_BINS, sizeof(int64_t)),
                       .pending = arena_take(arena, most_pending, sizeof(range))};
}

INLINE void delay_log_note(delay_log *log, int64_t updates_before, int64_t count)
{
    if (log->counts)
        log->pending[log->pending_count++] = (range){updates_before, updates_before + count};
}

/* The pending updates have arrived, and update `counter` + 1 is the first sure to see them. */
INLINE void delay_log_arrival(delay_log *log, int64_t counter)
{
    for (; log->pending_count > 0; log->pending_count--) {
        range updates = log->pending[log->pending_count - 1];
        for (int64_t k = updates.begin + 1; k <= updates.end; k++) {
            int64_t delay = counter + 1 - k;
            int dropped = 64 - DELAY_BITS - __builtin_clzll((uint64_t)delay | DELAY_OCTAVE);
            log->counts[dropped * DELAY_OCTAVE + (delay >> dropped)]++;
        }
    }
}

/* The middle of the delays in a bin. */
INLINE double delay_of_bin(int bin)
{
    int dropped = (int)max_i64(bin / DELAY_OCTAVE - 1, 0);
    return ldexp(bin - dropped * DELAY_OCTAVE + 0.5, dropped) - 0.5;
}
