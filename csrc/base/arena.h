/* Buffers that are freed together, so that no caller needs a clean-up path per allocation. */
#pragma once

#include "common.h"

enum { ARENA_CAPACITY = 16 };

/* Starts zeroed. Used by one thread at a time. */
typedef struct {
    struct {
        void *memory;
        size_t bytes; /* 0 if it is from the heap */
    } buffers[ARENA_CAPACITY];
    int count;
    bool own_pages; /* set by its user: even a small buffer must land on its first writer's node */
    bool exhausted; /* an allocation has failed */
} arena;

/* `count` zeroed items that share no cache line with anything else. NULL, and `exhausted`, on
 * failure. */
void *arena_take(arena *arena, int64_t count, size_t item_bytes);

/* The same, for other threads to write first. */
void *arena_reserve(arena *arena, int64_t count, size_t item_bytes);

void arena_free(arena *arena);
