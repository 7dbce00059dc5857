#include "iterate.h"

typedef struct {
    engine *engine;
    double *x, *x_avg;
} read_task;

static range own_columns(const engine *engine, int member)
{
    const problem *problem = engine->problem;
    return share_of(problem->dimension, MODEL_PADDING, member, problem->team->plan.size);
}

static double v_at(const engine *engine, int64_t column)
{
    double v = engine->x[column * engine->x_stride];
    if (engine->mode.private_copies)
        v += atomic_load_explicit(&engine->exchange.spill[column], memory_order_relaxed);
    return v;
}

/* Sparse rows: u is split over the arrays of pairs that workers step on. */
static int pair_array_count(const engine *engine)
{
    return engine->mode.private_copies ? engine->worker_count : 1;
}

static double *pair_array(const engine *engine, int index)
{
    return engine->mode.private_copies ? engine->workers[index].replica.own : engine->x;
}

static double total_at(const engine *engine, int64_t column)
{
    double total = 0;
    for (int index = 0; engine->workers->total && index < engine->worker_count; index++)
        total += engine->workers[index].total[column];
    if (!is_lazy(engine->problem))
        return total;
    for (int index = 0; index < pair_array_count(engine); index++)
        total -= pair_array(engine, index)[2 * column + 1];
    return total + engine->cursor.scale_sum * v_at(engine, column) + engine->past_total[column];
}

static void read_share(void *argument, int member)
{
    const read_task *task = argument;
    const engine *engine = task->engine;
    double averaged = (double)(engine->cursor.update - engine->cursor.schedule.burn_in);
    range columns = own_columns(engine, member);
    for (int64_t j = columns.begin; j < columns.end && !team_stopped(engine->problem->team); j++) {
        task->x[j] = engine->cursor.scale * v_at(engine, j);
        if (task->x_avg)
            task->x_avg[j] = averaged > 0 ? total_at(engine, j) / averaged : task->x[j];
    }
}

void iterate_read(engine *engine, double *x, double *x_avg)
{
    team_run(engine->problem->team, read_share, &(read_task){engine, x, x_avg});
}

static void rescale_share(void *argument, int member)
{
    engine *engine = argument;
    range columns = own_columns(engine, member);
    for (int64_t j = columns.begin; j < columns.end && !team_stopped(engine->problem->team); j++) {
        engine->past_total[j] = total_at(engine, j);
        engine->x[j * engine->x_stride] *= engine->cursor.scale;
        for (int index = 0; index < pair_array_count(engine); index++)
            pair_array(engine, index)[2 * j + 1] = 0;
    }
}

void iterate_rescale(engine *engine)
{
    if (engine->mode.private_copies)
        exchange_settle(&engine->exchange);
    team_run(engine->problem->team, rescale_share, engine);
    engine->cursor.scale = 1;
    engine->cursor.scale_sum = 0;
}
