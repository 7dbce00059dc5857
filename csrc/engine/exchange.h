/* How private copies meet the shared vector without waiting and without losing a change.
 *
 * The shared vector is x + spill, and a change is added to exactly one of the two:
 *  - to x, with vector instructions, by the one worker that holds that stripe's flag;
 *  - to spill, by compare-and-swap, if the flag is taken or the change is sparse.
 * Neither kind of addition can overwrite another, and a worker that is descheduled while it holds a
 * flag holds up nobody. */
#pragma once

#include "base/arena.h"
#include "kernels/kernel.h"

typedef struct {
    alignas(ISOLATED) atomic_bool held; /* its holder alone may write this stripe of x */
    atomic_bool spilled;                /* this stripe of spill may be non-zero */
} stripe;

typedef struct {
    const kernel *kernel;
    int64_t columns;
    double *x;
    _Atomic double *spill;
    stripe *stripes;
    int64_t stripe_count;
    int stripe_bits; /* a stripe has 2^stripe_bits columns */
} exchange;

/* One worker's copy. Its unpublished change is own - base. */
typedef struct {
    double *own;
    int64_t stride; /* of own */
    double *base;
    int64_t first_stripe; /* workers start their sweeps apart */
    int64_t *postponed;   /* room for every stripe's number */
} replica;

/* Both leave a failure in the arena. `columns` is padded for the kernels. */
exchange exchange_create(arena *arena, const kernel *kernel, double *x, int64_t columns,
                         int workers);
replica replica_create(arena *arena, const exchange *exchange, int64_t stride, int worker,
                       int workers);

/* Publishes the replica's change and refreshes all its columns. */
void exchange_all(const exchange *exchange, replica *replica);

/* The two halves of that, for only the columns of these sparse rows. Pull nothing unpublished. */
void exchange_pull(const exchange *exchange, replica *replica, row_list list);
void exchange_push(const exchange *exchange, replica *replica, row_list list);

/* Moves the spill into x. Only while no worker runs. */
void exchange_settle(const exchange *exchange);

INLINE range stripe_columns(const exchange *exchange, int64_t stripe)
{
    int bits = exchange->stripe_bits;
    return (range){stripe << bits, min_i64((stripe + 1) << bits, exchange->columns)};
}
