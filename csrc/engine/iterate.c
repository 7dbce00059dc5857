#include "iterate.h"

typedef struct {
    engine *engine;
    double *x, *x_avg;
} read_task;

static range own_columns(const engine *engine, int member)
{
    const problem *problem = engine->problem;
    return team_share(problem->team, problem->dimension, MODEL_PADDING, member);
}

/* Where a column is kept: in the workers' copies and the exchange, or else only in x. */
typedef struct {
    bool copied;
    int64_t at;
} place;

static place place_of(const engine *engine, int64_t column)
{
    if (!engine->hot.slots)
        return (place){engine->mode.private_copies, column};
    const int64_t slot = engine->hot.slots[column];
    return (place){slot != 0, slot ? slot : column};
}

static double *shared_v(const engine *engine, place place)
{
    return place.copied ? engine->exchange.x + place.at : engine->x + place.at * engine->x_stride;
}

static double v_at(const engine *engine, int64_t column)
{
    const place place = place_of(engine, column);
    double v = *shared_v(engine, place);
    if (place.copied)
        v += atomic_load_explicit(&engine->exchange.spill[place.at], memory_order_relaxed);
    return v;
}

/* Sparse rows: u is split over the arrays of pairs that workers step on. */
static int u_parts(const engine *engine, place place)
{
    return place.copied ? engine->worker_count : 1;
}

static double *u_part(const engine *engine, place place, int index)
{
    return (place.copied ? engine->workers[index].replica.own : engine->x) + 2 * place.at + 1;
}

static double total_at(const engine *engine, int64_t column)
{
    double total = 0;
    for (int index = 0; engine->workers->total && index < engine->worker_count; index++)
        total += engine->workers[index].total[column];
    if (!is_lazy(engine->problem))
        return total;
    const place place = place_of(engine, column);
    for (int index = 0; index < u_parts(engine, place); index++)
        total -= *u_part(engine, place, index);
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
        const place place = place_of(engine, j);
        *shared_v(engine, place) *= engine->cursor.scale;
        for (int index = 0; index < u_parts(engine, place); index++)
            *u_part(engine, place, index) = 0;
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
