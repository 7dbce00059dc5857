#include "exchange.h"

#include "base/races.h"
#include "data/data.h"

/* Long enough to pay for fetching the flag, short enough that publishers seldom collide. */
enum { FEWEST_STRIPE_BITS = 6, MOST_STRIPE_BITS = 11, STRIPES_PER_WORKER = 2 };

exchange exchange_create(arena *arena, const kernel *kernel, double *x, int64_t columns,
                         int workers)
{
    int bits = MOST_STRIPE_BITS;
    while (bits > FEWEST_STRIPE_BITS && columns >> bits < (int64_t)STRIPES_PER_WORKER * workers)
        bits--;
    int64_t count = ceil_div(columns, (int64_t)1 << bits);
    return (exchange){.kernel = kernel,
                      .columns = columns,
                      .x = x,
                      .spill = arena_take(arena, columns, sizeof(_Atomic double)),
                      .stripes = arena_take(arena, count, sizeof(stripe)),
                      .stripe_count = count,
                      .stripe_bits = bits};
}

replica replica_create(arena *arena, const exchange *exchange, int64_t stride, int worker,
                       int workers)
{
    return (replica){.own = arena_take(arena, exchange->columns * stride, sizeof(double)),
                     .stride = stride,
                     .base = arena_take(arena, exchange->columns, sizeof(double)),
                     .first_stripe = exchange->stripe_count * worker / workers,
                     .postponed = arena_take(arena, exchange->stripe_count, sizeof(int64_t))};
}

INLINE double spill_at(const exchange *exchange, int64_t column)
{
    return atomic_load_explicit(&exchange->spill[column], memory_order_relaxed);
}

INLINE void pull_column(const exchange *exchange, replica *replica, int64_t column)
{
    replica->own[column * replica->stride] = replica->base[column] =
        racy_read(exchange->x + column) + spill_at(exchange, column);
}

INLINE void push_column(const exchange *exchange, replica *replica, int64_t column)
{
    double own = replica->own[column * replica->stride], change = own - replica->base[column];
    if (change == 0)
        return;
    replica->base[column] = own;
    double seen = spill_at(exchange, column);
    while (!atomic_compare_exchange_weak_explicit(&exchange->spill[column], &seen, seen + change,
                                                  memory_order_relaxed, memory_order_relaxed))
        continue;
    atomic_bool *spilled = &exchange->stripes[column >> exchange->stripe_bits].spilled;
    if (!atomic_load_explicit(spilled, memory_order_relaxed))
        atomic_store_explicit(spilled, true, memory_order_relaxed);
}

static bool try_to_merge(const exchange *exchange, replica *replica, int64_t number)
{
    stripe *stripe = &exchange->stripes[number];
    if (atomic_exchange_explicit(&stripe->held, true, memory_order_acquire))
        return false;
    range columns = stripe_columns(exchange, number);
    exchange->kernel->merge(exchange->x + columns.begin,
                            replica->own + columns.begin * replica->stride, replica->stride,
                            replica->base + columns.begin, columns.end - columns.begin);
    bool spilled = atomic_load_explicit(&stripe->spilled, memory_order_relaxed);
    atomic_store_explicit(&stripe->held, false, memory_order_release);

    for (int64_t j = columns.begin; spilled && j < columns.end; j++)
        replica->own[j * replica->stride] = replica->base[j] += spill_at(exchange, j);
    return true;
}

void exchange_all(const exchange *exchange, replica *replica)
{
    int64_t postponed = 0;
    for (int64_t turn = 0; turn < exchange->stripe_count; turn++) {
        int64_t stripe = (replica->first_stripe + turn) % exchange->stripe_count;
        if (!try_to_merge(exchange, replica, stripe))
            replica->postponed[postponed++] = stripe;
    }
    for (int64_t i = 0; i < postponed; i++) {
        if (try_to_merge(exchange, replica, replica->postponed[i]))
            continue;
        range columns = stripe_columns(exchange, replica->postponed[i]);
        for (int64_t j = columns.begin; j < columns.end; j++) {
            push_column(exchange, replica, j);
            pull_column(exchange, replica, j);
        }
    }
}

typedef void column_action(const exchange *exchange, replica *replica, int64_t column);

INLINE void for_each_column(const exchange *exchange, replica *replica, row_list list,
                            column_action *action)
{
    for (int64_t i = 0; i < list.count; i++) {
        range entries = row_extent(list.data, list.rows[i]);
        for (int64_t at = entries.begin; at < entries.end; at++)
            action(exchange, replica, index_at(list.data->indices, at, is_wide(list.data)));
    }
}

void exchange_pull(const exchange *exchange, replica *replica, row_list list)
{
    for_each_column(exchange, replica, list, pull_column);
}

void exchange_push(const exchange *exchange, replica *replica, row_list list)
{
    for_each_column(exchange, replica, list, push_column);
}

void exchange_settle(const exchange *exchange)
{
    for (int64_t stripe = 0; stripe < exchange->stripe_count; stripe++) {
        if (!atomic_exchange_explicit(&exchange->stripes[stripe].spilled, false,
                                      memory_order_relaxed))
            continue;
        range columns = stripe_columns(exchange, stripe);
        for (int64_t j = columns.begin; j < columns.end; j++) {
            exchange->x[j] += spill_at(exchange, j);
            atomic_store_explicit(&exchange->spill[j], 0, memory_order_relaxed);
        }
    }
}
