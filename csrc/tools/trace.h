/* The cache lines that each mode's loops touch, in order. The engine itself chooses the rows, the
 * batches and the moments to publish; the loops are described here, a line at a time, so that they
 * carry no tracing code. Prefetches, and the small per-batch arrays, are left out. */
#pragma once

#include "engine/engine.h"

/* Made-up addresses, so that the result does not depend on where anything was mapped. */
typedef struct {
    int64_t values, indices, offsets, targets, x, slots, published, spill, stripes, counter;
    int64_t workers, worker_bytes; /* each has own, base, total and gradient, this far apart */
    int64_t line_bytes, lines;
} address_map;

/* One core's next accesses. Each is a line number times 2, plus 1 for a write. */
typedef struct {
    engine *engine;
    worker *worker;
    const address_map *map;
    int64_t *accesses;
    int64_t count, capacity;
    int64_t rows; /* that these accesses work through */
    bool out_of_memory;

    int64_t phase;        /* synchronous: two to an update */
    int64_t batches_left; /* buffered: until the next exchange */
} trace;

address_map map_addresses(const engine *engine, int64_t line_bytes);

/* Replaces the accesses with those of the worker's next batch, or next half of a synchronous
 * update. False at the end of the stretch. */
bool trace_next(trace *trace);
