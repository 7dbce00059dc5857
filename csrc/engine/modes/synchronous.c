/* The paper's baseline: all workers compute a mini-batch gradient, meet, and apply the mean. It is
 * serial SGD with a batch of threads x B rows. */
#include "modes.h"

/* Lists this worker's batch of each of the next updates. Only the epoch's last can be short. */
static void list_rows(const engine *engine, worker *worker, int64_t first_update)
{
    const problem *problem = engine->problem;
    int64_t end = min_i64(first_update + engine->block_batches, engine->stretch.end), listed = 0;
    for (int64_t update = first_update; update < end; update++) {
        int64_t position = update * engine->rows_per_update + worker->index * engine->batch_size;
        int64_t count = max_i64(0, min_i64(engine->batch_size, problem->data.rows - position));
        shards_draw(&engine->shards, worker->index, position, count, worker->block + listed);
        listed += count;
    }
    if (listed > 0)
        pad_rows(worker->block, listed);
    worker->waiting = (row_list){&problem->data, worker->block, listed};
}

row_list synchronous_batch(const engine *engine, worker *worker, int64_t update)
{
    if (worker->waiting.count == 0)
        list_rows(engine, worker, update);
    return take_batches(engine, worker, 1);
}

/* Leaves the slopes of the worker's batch, times the rate, and for dense rows their gradient. */
static void differentiate(const engine *engine, worker *worker, step step)
{
    const problem *problem = engine->problem;
    const kernel *kernel = problem->kernel;
    const pyhog_data *data = &problem->data;
    const row_list batch = worker->touched;
    /* Dense rows are used twice, so they go in pieces that stay in cache. */
    const int64_t piece = is_sparse(data) ? rows_per_glance(problem, INT32_MAX) : SLAB;

    for (int64_t first = 0; first < batch.count && !team_stopped(problem->team);) {
        row_list list = {data, batch.rows + first,
                         min_i64(round_up(piece, SLAB), batch.count - first)};
        double *z = worker->slopes + first;
        kernel->margins(list, engine->x, engine->x_stride, z);
        for (int64_t i = 0; i < list.count; i++) {
            __builtin_prefetch(data->targets + list.rows[i + SLAB]);
            worker->targets[i] = data->targets[list.rows[i]];
            z[i] *= is_sparse(data) ? step.decay : 1;
        }
        worker->loss_seen +=
            kernel->slopes(loss_of(&engine->options), list.count, z, worker->targets);
        for (int64_t i = 0; i < list.count; i++)
            z[i] *= step.rate;
        if (!is_sparse(data))
            kernel->add_rows(list, z, 0, worker->gradient);
        first += list.count;
    }
}

/* Each worker sums everyone's gradients over its own columns. */
static void apply_dense(const engine *engine, worker *worker, step step)
{
    range columns =
        share_of(engine->problem->data.columns, MODEL_PADDING, worker->index, engine->worker_count);
    double *restrict x = engine->x, *restrict total = worker->total;
    for (int64_t j = columns.begin; j < columns.end; j++)
        x[j] *= step.decay;
    for (int index = 0; index < engine->worker_count; index++) {
        const double *restrict gradient = engine->workers[index].gradient;
        for (int64_t j = columns.begin; j < columns.end; j++)
            x[j] += gradient[j];
    }
    for (int64_t j = columns.begin; step.weight != 0 && j < columns.end; j++)
        total[j] += x[j];
}

/* One worker does it all: to split by column, each would have to read every index anyway. */
static void apply_sparse(const engine *engine, step step)
{
    for (int index = 0; index < engine->worker_count; index++) {
        const worker *other = &engine->workers[index];
        engine->problem->kernel->add_rows(other->touched, other->slopes, step.weight, engine->x);
    }
}

void work_synchronous(engine *engine, worker *worker)
{
    const problem *problem = engine->problem;
    const bool sparse = is_sparse(&problem->data);
    int64_t k = engine->cursor.update;
    for (int64_t update = engine->stretch.begin; update < engine->stretch.end; update++) {
        worker->touched = synchronous_batch(engine, worker, update);
        k++;
        step step = sparse ? sparse_step(&worker->cursor, k) : dense_step(&worker->cursor, k);
        for (int64_t j = 0; !sparse && j < problem->data.columns; j++)
            worker->gradient[j] = 0;
        differentiate(engine, worker, step);
        if (!team_barrier(problem->team))
            return;

        if (!sparse)
            apply_dense(engine, worker, step);
        else if (worker->index == 0)
            apply_sparse(engine, step);
        if (worker->index == 0)
            atomic_store_explicit(&engine->updates, k, memory_order_relaxed);
        if (!team_barrier(problem->team))
            return;
    }
}
