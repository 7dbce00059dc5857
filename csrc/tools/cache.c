/* The MESI protocol, over a directory with an entry for every line. */
#include <stdlib.h>
#include <string.h>

#include "base/arena.h"
#include "tools.h"

/* Each set lists its lines' numbers plus one, most recently used first, and then zeros. */
typedef struct {
    uint32_t *tags;
    uint32_t sets, ways;
} level;

/* Sets of cores, a bit each. */
typedef struct {
    uint16_t holders, seen, invalidated;
    char state; /* of every holder's copy */
} entry;

struct cache {
    level l1[CACHE_MAX_CORES], l2[CACHE_MAX_CORES], l3;
    entry *directory;
    cache_counts counts;
    arena arena;
};

enum { NOTHING = -1, HIT = -2 };

INLINE uint32_t *set_of(const level *level, uint32_t line)
{
    uint32_t sets = level->sets;
    return level->tags +
           (size_t)(sets & (sets - 1) ? line % sets : line & (sets - 1)) * level->ways;
}

/* Makes the line its set's most recent. Returns HIT, the line that made way, or NOTHING. */
INLINE int64_t use(const level *level, uint32_t line)
{
    uint32_t *set = set_of(level, line), moving = line + 1;
    for (uint32_t way = 0; way < level->ways; way++) {
        uint32_t displaced = set[way];
        set[way] = moving;
        if (displaced == line + 1)
            return HIT;
        moving = displaced;
    }
    return (int64_t)moving - 1;
}

static void drop(const level *level, uint32_t line)
{
    uint32_t *set = set_of(level, line);
    for (uint32_t way = 0; way < level->ways; way++)
        if (set[way] == line + 1) {
            memmove(set + way, set + way + 1, (level->ways - way - 1) * sizeof *set);
            set[level->ways - 1] = 0;
        }
}

static void fetch(cache *cache, int core, uint32_t line)
{
    entry *entry = &cache->directory[line];
    uint16_t self = (uint16_t)(1U << core);
    cache_counts *counts = &cache->counts;
    counts->misses[1]++;
    ++*(entry->invalidated & self ? &counts->coherence
        : entry->seen & self      ? &counts->capacity
                                  : &counts->cold);
    counts->misses[2] += use(&cache->l3, line) != HIT && !entry->holders;
    entry->state = entry->holders ? 'S' : 'E';
    entry->holders |= self;
    entry->seen |= self;
    entry->invalidated &= (uint16_t)~self;
}

static void take_ownership(cache *cache, int core, uint32_t line)
{
    entry *entry = &cache->directory[line];
    uint16_t self = (uint16_t)(1U << core), others = entry->holders & (uint16_t)~self;
    for (unsigned left = others; left; left &= left - 1) {
        drop(&cache->l1[__builtin_ctz(left)], line);
        drop(&cache->l2[__builtin_ctz(left)], line);
    }
    entry->invalidated |= others;
    entry->holders = self;
    entry->state = 'M';
}

void cache_access(cache *cache, int core, int64_t number, int write)
{
    uint32_t line = (uint32_t)number;
    bool held = true;
    cache->counts.accesses++;
    if (use(&cache->l1[core], line) != HIT) {
        cache->counts.misses[0]++;
        int64_t evicted = use(&cache->l2[core], line);
        held = evicted == HIT;
        if (evicted > NOTHING) {
            drop(&cache->l1[core], (uint32_t)evicted);
            cache->directory[evicted].holders &= (uint16_t) ~(1U << core);
        }
        if (!held)
            fetch(cache, core, line);
    }
    if (write && cache->directory[line].state != 'M') {
        cache->counts.upgrades += held && cache->directory[line].state == 'S';
        take_ownership(cache, core, line);
    }
}

char cache_state(const cache *cache, int core, int64_t line)
{
    const entry *entry = &cache->directory[line];
    return (char)(entry->holders >> core & 1 ? entry->state : 'I');
}

cache_counts *cache_totals(cache *cache) { return &cache->counts; }

static void create_levels(arena *arena, level *levels, int count, int64_t sets, int64_t ways)
{
    uint32_t *tags = arena_take(arena, count * sets * ways, sizeof *tags);
    for (int index = 0; tags && index < count; index++)
        levels[index] = (level){tags + index * sets * ways, (uint32_t)sets, (uint32_t)ways};
}

cache *cache_create(const cache_geometry *geometry, int cores, int64_t lines)
{
    bool in_range = cores >= 1 && cores <= CACHE_MAX_CORES && lines < UINT32_MAX;
    for (int index = 0; index < 3; index++)
        in_range &= geometry->sets[index] >= 1 && geometry->ways[index] >= 1;
    cache *cache = in_range ? calloc(1, sizeof *cache) : NULL;
    if (!cache)
        return NULL;
    create_levels(&cache->arena, cache->l1, cores, geometry->sets[0], geometry->ways[0]);
    create_levels(&cache->arena, cache->l2, cores, geometry->sets[1], geometry->ways[1]);
    create_levels(&cache->arena, &cache->l3, 1, geometry->sets[2], geometry->ways[2]);
    cache->directory = arena_take(&cache->arena, lines, sizeof(entry));
    if (!cache->arena.exhausted)
        return cache;
    cache_free(cache);
    return NULL;
}

void cache_free(cache *cache)
{
    if (cache)
        arena_free(&cache->arena);
    free(cache);
}
