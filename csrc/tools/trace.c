#include "trace.h"

#include <stdlib.h>

#include "engine/modes/modes.h"

enum { READ, WRITE, PAGE = 4096 };
typedef enum { OWN, BASE, TOTAL, GRADIENT, BUFFERS } buffer;

static int64_t reserve(int64_t *next, int64_t bytes)
{
    int64_t start = *next;
    *next += round_up(bytes, PAGE) + PAGE;
    return start;
}

address_map map_addresses(const engine *engine, int64_t line_bytes)
{
    const pyhog_data *data = &engine->problem->data;
    int64_t next = 0, vector_bytes = padded_columns(engine->problem) * 8;
    int64_t index_size = is_sparse(data) ? index_bytes(is_wide(data)) : 0;
    address_map map = {.line_bytes = line_bytes};
    map.values = reserve(&next, value_count(data) * value_bytes(is_single(data)));
    map.indices = reserve(&next, value_count(data) * index_size);
    map.offsets = reserve(&next, (data->rows + 1) * index_size);
    map.targets = reserve(&next, data->rows * 8);
    map.x = reserve(&next, 2 * vector_bytes);
    const bool split = engine->hot.slots;
    map.slots = split ? reserve(&next, data->columns * (int64_t)sizeof(uint16_t)) : 0;
    map.published = split ? reserve(&next, engine->exchange.columns * 8) : map.x;
    map.spill = reserve(&next, vector_bytes);
    map.stripes = reserve(&next, engine->exchange.stripe_count * ISOLATED);
    map.counter = reserve(&next, ISOLATED);
    map.worker_bytes = round_up(vector_bytes * model_stride(engine->problem), PAGE) + PAGE;
    map.workers = reserve(&next, map.worker_bytes * BUFFERS * engine->worker_count);
    map.lines = next / line_bytes + 1;
    return map;
}

static int64_t buffer_of(const trace *trace, int worker, buffer which)
{
    return trace->map->workers + (worker * BUFFERS + (int)which) * trace->map->worker_bytes;
}

static int64_t own(const trace *trace, buffer which)
{
    return buffer_of(trace, trace->worker->index, which);
}

static void touch(trace *trace, int64_t address, int write)
{
    if (trace->count == trace->capacity) {
        size_t capacity = 2 * (size_t)trace->capacity + PAGE;
        int64_t *grown = realloc(trace->accesses, capacity * sizeof *grown);
        trace->out_of_memory |= !grown;
        if (!grown)
            return;
        trace->accesses = grown;
        trace->capacity = (int64_t)capacity;
    }
    trace->accesses[trace->count++] =
        (address >> __builtin_ctzll((uint64_t)trace->map->line_bytes)) * 2 + write;
}

static void modify(trace *trace, int64_t address)
{
    touch(trace, address, READ);
    touch(trace, address, WRITE);
}

/* Columns to a line of the model. */
static int64_t line_columns(const trace *trace) { return trace->map->line_bytes / 8; }

static void read_dense(trace *trace, int64_t row, int64_t column)
{
    const pyhog_data *data = &trace->engine->problem->data;
    int64_t bytes = value_bytes(is_single(data)),
            start = trace->map->values + row * data->columns * bytes;
    touch(trace, start + column * bytes, READ);
    if (column + line_columns(trace) >= data->columns)
        touch(trace, start + data->columns * bytes - 1, READ);
}

/* With `x_written` false, the sum stays in the gradient buffer. */
static void dense_slab(trace *trace, row_list slab, int64_t x, bool buffered_sum, bool x_written)
{
    int64_t columns = slab.data->columns;
    for (int64_t i = 0; i < slab.count; i++) {
        touch(trace, trace->map->targets + slab.rows[i] * 8, READ);
        for (int64_t j = 0; j < columns; j += line_columns(trace)) {
            read_dense(trace, slab.rows[i], j);
            touch(trace, x + j * 8, READ);
        }
    }
    for (int64_t j = 0; j < columns; j += line_columns(trace)) {
        for (int64_t i = 0; i < slab.count; i++)
            read_dense(trace, slab.rows[i], j);
        if (buffered_sum)
            modify(trace, own(trace, GRADIENT) + j * 8);
        if (x_written) {
            modify(trace, x + j * 8);
            modify(trace, own(trace, TOTAL) + j * 8);
        }
    }
}

static void dense_batch(trace *trace, row_list batch, int64_t x, bool x_written)
{
    int64_t most = slab_rows(batch.data->columns * value_bytes(is_single(batch.data)), batch.count);
    for (int64_t first = 0; first < batch.count; first += most) {
        row_list slab = {batch.data, batch.rows + first, min_i64(most, batch.count - first)};
        dense_slab(trace, slab, x, most < batch.count || !x_written,
                   x_written && first + most >= batch.count);
    }
}

typedef enum { DOT, ADD, PULL, PUSH } sparse_pass;

static void sparse_column(trace *trace, sparse_pass pass, int64_t x, int64_t column)
{
    const uint16_t *slots = trace->engine->hot.slots;
    if (slots) {
        touch(trace, trace->map->slots + column * (int64_t)sizeof *slots, READ);
        x = slots[column] ? x : trace->map->x;
        column = slots[column] ? slots[column] : column;
    }
    if (pass == DOT) {
        touch(trace, x + column * 16, READ);
        return;
    }
    modify(trace, x + column * 16);
    if (pass == ADD)
        return;
    modify(trace, own(trace, BASE) + column * 8);
    if (pass == PULL)
        touch(trace, trace->map->x + column * 8, READ);
    touch(trace, trace->map->spill + column * 8, pass == PUSH);
}

static void sparse_rows(trace *trace, row_list list, int64_t x, sparse_pass pass)
{
    const pyhog_data *data = list.data;
    int64_t index_size = index_bytes(is_wide(data)), value_size = value_bytes(is_single(data));
    for (int64_t i = 0; i < list.count; i++) {
        range entries = row_extent(data, list.rows[i]);
        touch(trace, trace->map->offsets + list.rows[i] * index_size, READ);
        if (pass == DOT)
            touch(trace, trace->map->targets + list.rows[i] * 8, READ);
        for (int64_t at = entries.begin; at < entries.end; at++) {
            touch(trace, trace->map->indices + at * index_size, READ);
            if (pass == DOT || pass == ADD)
                touch(trace, trace->map->values + at * value_size, READ);
            sparse_column(trace, pass, x, index_at(data->indices, at, is_wide(data)));
        }
    }
}

static void trace_descent(trace *trace, row_list batch, int64_t x)
{
    trace->rows += batch.count;
    atomic_fetch_add_explicit(&trace->engine->updates, 1, memory_order_relaxed);
    if (is_sparse(batch.data)) {
        sparse_rows(trace, batch, x, DOT);
        sparse_rows(trace, batch, x, ADD);
    } else {
        dense_batch(trace, batch, x, true);
    }
}

static void exchange_columns(trace *trace)
{
    const exchange *exchange = &trace->engine->exchange;
    const replica *replica = &trace->worker->replica;
    for (int64_t turn = 0; turn < exchange->stripe_count; turn++) {
        int64_t stripe = (replica->first_stripe + turn) % exchange->stripe_count;
        range columns = stripe_columns(exchange, stripe);
        touch(trace, trace->map->stripes + stripe * ISOLATED, WRITE);
        for (int64_t j = columns.begin; j < columns.end;
             j += line_columns(trace) / replica->stride) {
            modify(trace, own(trace, OWN) + j * 8 * replica->stride);
            modify(trace, own(trace, BASE) + j * 8);
            modify(trace, trace->map->published + j * 8);
        }
    }
}

static void buffered_batch(trace *trace)
{
    engine *engine = trace->engine;
    worker *worker = trace->worker;
    if (trace->batches_left == 0) {
        trace->batches_left = buffered_interval(engine, worker);
        worker->current = !buffered_scatters(engine, trace->batches_left);
        touch(trace, trace->map->counter, WRITE);
    }
    row_list batch = take_batches(engine, worker, 1);
    if (!worker->current)
        sparse_rows(trace, batch, own(trace, OWN), PULL);
    trace_descent(trace, batch, own(trace, OWN));
    if (!worker->current)
        sparse_rows(trace, batch, own(trace, OWN), PUSH);
    if (--trace->batches_left == 0 && worker->current)
        exchange_columns(trace);
}

static void synchronous_gradient(trace *trace, int64_t update)
{
    row_list batch = synchronous_batch(trace->engine, trace->worker, update);
    trace->worker->touched = batch;
    trace->rows += batch.count;
    if (is_sparse(&trace->engine->problem->data)) {
        sparse_rows(trace, batch, trace->map->x, DOT);
        return;
    }
    for (int64_t j = 0; j < batch.data->columns; j += line_columns(trace))
        touch(trace, own(trace, GRADIENT) + j * 8, WRITE);
    dense_batch(trace, batch, trace->map->x, false);
}

static void synchronous_update(trace *trace)
{
    const engine *engine = trace->engine;
    const pyhog_data *data = &engine->problem->data;
    int self = trace->worker->index;
    if (is_sparse(data)) {
        for (int other = 0; self == 0 && other < engine->worker_count; other++)
            sparse_rows(trace, engine->workers[other].touched, trace->map->x, ADD);
        return;
    }
    range columns = share_of(data->columns, MODEL_PADDING, self, engine->worker_count);
    for (int64_t j = columns.begin; j < columns.end; j += line_columns(trace)) {
        for (int other = 0; other < engine->worker_count; other++)
            touch(trace, buffer_of(trace, other, GRADIENT) + j * 8, READ);
        modify(trace, trace->map->x + j * 8);
        modify(trace, own(trace, TOTAL) + j * 8);
    }
}

bool trace_next(trace *trace)
{
    engine *engine = trace->engine;
    trace->count = trace->rows = 0;
    if (engine->mode.in_lockstep) {
        if (trace->phase / 2 >= engine->stretch.end)
            return false;
        if (trace->phase % 2 == 0)
            synchronous_gradient(trace, trace->phase / 2);
        else
            synchronous_update(trace);
        trace->phase++;
        touch(trace, trace->map->counter, WRITE); /* the barrier */
        return true;
    }
    if (!claim_rows(engine, trace->worker))
        return false;
    if (engine->mode.private_copies) {
        buffered_batch(trace);
    } else {
        touch(trace, trace->map->counter, WRITE);
        trace_descent(trace, take_batches(engine, trace->worker, 1), trace->map->x);
    }
    return true;
}
