#include "arena.h"

#include <stdlib.h>

#include "platform.h"

/* Mapping a smaller buffer and faulting it in can take longer than the pass that uses it. The
 * sanitizers' builds need each buffer to have its exact size. */
#ifdef PYHOG_HEAP_BUFFERS
enum { MOST_HEAP_BYTES = 0 };
#else
enum { MOST_HEAP_BYTES = 96 << 10 };
#endif

void *arena_reserve(arena *arena, int64_t count, size_t item_bytes)
{
    size_t bytes = 0;
    bool possible = arena->count < ARENA_CAPACITY &&
                    !__builtin_mul_overflow(max_i64(count, 1), item_bytes, &bytes);
    const bool on_heap = bytes <= MOST_HEAP_BYTES && !arena->own_pages;
    char *memory = NULL;
    if (possible)
        memory = on_heap ? calloc(1, bytes + 2 * (size_t)ISOLATED) : platform_map(bytes);
    if (!memory) {
        arena->exhausted = true;
        return NULL;
    }
    arena->buffers[arena->count].memory = memory;
    arena->buffers[arena->count].bytes = on_heap ? 0 : bytes;
    arena->count++;
    return on_heap ? memory + -(uintptr_t)memory % ISOLATED : memory;
}

void *arena_take(arena *arena, int64_t count, size_t item_bytes)
{
    void *memory = arena_reserve(arena, count, item_bytes);
    if (memory)
        platform_fault_in(memory, arena->buffers[arena->count - 1].bytes);
    return memory;
}

void arena_free(arena *arena)
{
    while (arena->count > 0) {
        arena->count--;
        if (arena->buffers[arena->count].bytes)
            platform_unmap(arena->buffers[arena->count].memory, arena->buffers[arena->count].bytes);
        else
            free(arena->buffers[arena->count].memory);
    }
}
