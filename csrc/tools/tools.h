/* The harness's own C: a model of coherent caches, and loops to measure with. It is not part
 * of libpyhog and not an API. The harness reads this file after pyhog.h. */
#ifndef PYHOG_TOOLS_H
#define PYHOG_TOOLS_H

#include "pyhog.h"

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

#define CACHE_MAX_CORES 16

/* Private L1 and L2 and a shared L3, each with LRU replacement. L2 includes L1. */
typedef struct {
    int64_t line_bytes;
    int64_t sets[3], ways[3];
} cache_geometry;

typedef struct {
    int64_t accesses;
    int64_t misses[3]; /* an L3 miss is served by memory, not by L3 or another core */
    /* The L2 misses by cause: the core never had the line, lost it to another core's write, or
     * evicted it. */
    int64_t cold, coherence, capacity;
    int64_t upgrades; /* writes to a line held Shared; these are not misses */
} cache_counts;

typedef struct cache cache;

/* For line numbers under `lines`. NULL if memory is short or the numbers are out of range. */
cache *cache_create(const cache_geometry *geometry, int cores, int64_t lines);
void cache_access(cache *cache, int core, int64_t line, int write);
char cache_state(const cache *cache, int core, int64_t line); /* 'M', 'E', 'S' or 'I' */
cache_counts *cache_totals(cache *cache);
void cache_free(cache *cache);

/* A trace has no timing, so how the cores take turns is an assumption. */
typedef enum { BY_ACCESS, BY_UPDATE, AT_RANDOM } interleaving;

typedef struct {
    int64_t threads, batch_size;
    pyhog_mode mode;
    interleaving interleaving;
    cache_counts counts; /* the result */
    double rows;         /* of data, that the counts cover */
} replay_case;

/* Replays the start of a run for each case: a third of `accesses` to warm up, then that many. */
pyhog_status replay_cases(const pyhog_data *data, const pyhog_options *options,
                          const cache_geometry *geometry, int64_t accesses, replay_case *cases,
                          int64_t count, pyhog_error *error);

/* Counts events over that many dependent loads, in random order through `bytes` of memory, after
 * pinning the calling thread. Returns the seconds that they took, or a negative number without
 * memory. */
double chase_pointers(int cpu, int64_t bytes, int64_t loads, const pyhog_counter_group *groups,
                      int64_t group_count, pyhog_counts *counts);

/* Reads memory in order, as that many interleaved streams. The result means nothing. */
double read_memory(const void *memory, int64_t bytes, int streams);

/* A pyhog_operator: R(x) = H x, plus independent noise that is uniform with variance 1. The context
 * is H, row by row. */
int noisy_linear_operator(const double *x, double *out, int64_t dimension, uint64_t seed,
                          void *context);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#endif
