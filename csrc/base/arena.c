#include "arena.h"

#include "platform.h"

void *arena_reserve(arena *arena, int64_t count, size_t item_bytes)
{
    size_t bytes = 0;
    bool possible = arena->count < ARENA_CAPACITY &&
                    !__builtin_mul_overflow(max_i64(count, 1), item_bytes, &bytes);
    void *memory = possible ? platform_map(bytes) : NULL;
    if (!memory) {
        arena->exhausted = true;
        return NULL;
    }
    arena->buffers[arena->count].memory = memory;
    arena->buffers[arena->count].bytes = bytes;
    arena->count++;
    return memory;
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
        platform_unmap(arena->buffers[arena->count].memory, arena->buffers[arena->count].bytes);
    }
}
