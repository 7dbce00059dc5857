/* The order in which an epoch visits the rows.
 *
 * The permutation is a keyed function of the position (a Feistel network), so there is no array to
 * store or shuffle, and any worker can compute any part of it. */
#pragma once

#include "base/common.h"

enum { ORDER_ROUNDS = 6 };

typedef struct {
    int64_t rows;
    bool replace;
    /* Positions are pairs (high, low) in a grid of high_count x 2^low_bits, a little over `rows`.
     */
    int low_bits;
    uint32_t high_count;
    uint64_t keys[ORDER_ROUNDS];
} row_order;

/* The index-th number of the SplitMix64 stream that starts at `seed`. */
INLINE uint64_t random_at(uint64_t seed, uint64_t index)
{
    uint64_t z = seed + (index + 1) * 0x9e3779b97f4a7c15U;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9U;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebU;
    return z ^ (z >> 31);
}

/* Uniform on [0, 1). */
INLINE double random_unit(uint64_t seed, uint64_t index)
{
    return (double)(random_at(seed, index) >> 11) * 0x1p-53;
}

INLINE row_order order_for_epoch(int64_t rows, bool replace, uint64_t seed, int64_t epoch)
{
    /* Smaller grids mix too slowly. */
    int64_t cells = max_i64(rows, 64);
    row_order order = {.rows = rows, .replace = replace};
    while ((int64_t)1 << (2 * order.low_bits) < cells)
        order.low_bits++;
    order.high_count = (uint32_t)ceil_div(cells, (int64_t)1 << order.low_bits);
    uint64_t stream = random_at(random_at(seed, 0), (uint64_t)epoch);
    for (int round = 0; round < ORDER_ROUNDS; round++)
        order.keys[round] = random_at(stream, (uint64_t)round);
    return order;
}

INLINE uint32_t scramble(uint32_t half, uint64_t key)
{
    uint32_t hash = (half + (uint32_t)key) * 0x9e3779b1U;
    return (hash ^ (hash >> 15) ^ (uint32_t)(key >> 32)) * 0x85ebca6bU;
}

/* A bijection on the grid: each round shifts one half by a function of the other. */
INLINE int64_t permute_grid(const row_order *order, int64_t cell)
{
    uint32_t low = (uint32_t)cell & ((1U << order->low_bits) - 1);
    uint32_t high = (uint32_t)(cell >> order->low_bits);
#pragma GCC unroll 8
    for (int round = 0; round < ORDER_ROUNDS; round += 2) {
        high += (uint32_t)(((uint64_t)scramble(low, order->keys[round]) * order->high_count) >> 32);
        high -= high >= order->high_count ? order->high_count : 0;
        low ^= scramble(high, order->keys[round + 1]) >> (32 - order->low_bits);
    }
    return (int64_t)high << order->low_bits | low;
}

/* The rows at positions first, ..., first + count - 1 of the epoch. */
INLINE void order_fill(const row_order *restrict order, int64_t first, int64_t count,
                       int64_t *restrict rows)
{
    if (order->replace) {
        for (int64_t i = 0; i < count; i++)
            rows[i] =
                (int64_t)(random_unit(order->keys[0], (uint64_t)(first + i)) * (double)order->rows);
        return;
    }
    for (int64_t i = 0; i < count; i++)
        rows[i] = permute_grid(order, first + i);
    /* Following its cycle takes a cell past the last row back into range. This rare step has a
     * loop of its own so that the one above vectorises. */
    for (int64_t i = 0; i < count; i++)
        while (rows[i] >= order->rows)
            rows[i] = permute_grid(order, rows[i]);
}

/* order_fill, as a kernel has compiled it. */
typedef void order_filler(const row_order *order, int64_t first, int64_t count, int64_t *rows);
