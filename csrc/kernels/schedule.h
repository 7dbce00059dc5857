/* Step sizes, and what update k does to the model:
 *
 *     x <- (1 - alpha_k l2) x - (alpha_k / B) sum_i slope_i a_i,     total <- total + x.
 *
 * Dense rows do just that. Sparse rows must not touch every column, so they keep x = s_k v, where
 * s_k is the product of the decays so far. With S_k the sum of the averaged s_1, ..., s_k,
 * summation by parts gives total = S_n v_n - u_n, where u gains S_(k-1) times each change to v.
 * Both s and S depend on k alone, so each worker follows them in its own cursor. */
#pragma once

#include "base/common.h"

/* Constant within an epoch. */
typedef struct {
    double alpha, beta;  /* alpha_k = alpha k^-beta ... */
    double ceiling;      /* ... damped down to this ... */
    double most_damping; /* ... but to no less than this share of itself */
    double l2;
    double per_row;      /* 1 / B */
    int64_t last_update; /* of the epoch */
    double last_share;   /* its rows over B: it decays x by that share, as its gradient is short */
    int64_t burn_in;     /* updates up to this one are not averaged */
} schedule;

typedef struct {
    schedule schedule;
    int64_t anchor; /* a recent k, and k^-beta there */
    double anchor_power;
    int64_t update;          /* sparse rows: s and S stand after this update */
    double scale, scale_sum; /* s and S */
} step_cursor;

typedef struct {
    double decay;  /* dense: factor on x.  Sparse: factor on v that gives x before the update */
    double rate;   /* factor on sum_i slope_i a_i */
    double weight; /* dense: 1 if the new x is averaged, else 0.  Sparse: S_(k-1) */
} step;

/* The one place that knows the schedules apart. */
INLINE void schedule_enter_epoch(schedule *schedule, const pyhog_options *options, int epoch)
{
    bool backoff = options->schedule == PYHOG_BACKOFF;
    schedule->alpha = options->alpha * (backoff ? pow(options->decay, epoch) : 1);
    schedule->beta = backoff ? 0 : options->beta;
}

/* k^-beta. pow() costs as much as a narrow row, so it is called only at anchors, where k has at
 * most 11 significant bits. Between them the binomial series is exact to rounding. */
INLINE double power_at(step_cursor *cursor, int64_t k)
{
    double beta = cursor->schedule.beta;
    int dropped_bits = 53 - __builtin_clzll((uint64_t)k | 1024);
    int64_t anchor = k >> dropped_bits << dropped_bits;
    if (anchor != cursor->anchor) {
        cursor->anchor = anchor;
        cursor->anchor_power = pow((double)anchor, -beta);
    }
    double t = (double)(k - anchor) / (double)anchor;
    double series = 1;
#pragma GCC unroll 5
    for (int term = 5; term > 0; term--)
        series = 1 - series * (t * (beta + (term - 1)) * (1.0 / term));
    return cursor->anchor_power * series;
}

/* Never grows with k. */
INLINE double step_size(step_cursor *cursor, int64_t k)
{
    const schedule *schedule = &cursor->schedule;
    double alpha = schedule->beta == 0 ? schedule->alpha : schedule->alpha * power_at(cursor, k);
    if (alpha <= schedule->ceiling)
        return alpha;
    double damped = alpha * schedule->most_damping;
    return damped > schedule->ceiling ? damped : schedule->ceiling;
}

INLINE double decay_at(const schedule *schedule, int64_t k, double alpha)
{
    return 1 - alpha * schedule->l2 * (k == schedule->last_update ? schedule->last_share : 1);
}

INLINE step dense_step(step_cursor *cursor, int64_t k)
{
    const schedule *schedule = &cursor->schedule;
    double alpha = step_size(cursor, k);
    return (step){decay_at(schedule, k, alpha), -alpha * schedule->per_row, k > schedule->burn_in};
}

INLINE void cursor_take_update(step_cursor *cursor, double alpha)
{
    cursor->update++;
    cursor->scale *= decay_at(&cursor->schedule, cursor->update, alpha);
    cursor->scale_sum += cursor->update > cursor->schedule.burn_in ? cursor->scale : 0;
}

/* Follows s and S through other workers' updates, up to and including k. */
INLINE void cursor_advance(step_cursor *cursor, int64_t k)
{
    if (cursor->update < k && cursor->schedule.l2 == 0) {
        int64_t from = max_i64(cursor->update, cursor->schedule.burn_in);
        cursor->scale_sum += (double)max_i64(k - from, 0);
        cursor->update = k;
    }
    while (cursor->update < k)
        cursor_take_update(cursor, step_size(cursor, cursor->update + 1));
}

/* k must grow from call to call. */
INLINE step sparse_step(step_cursor *cursor, int64_t k)
{
    cursor_advance(cursor, k - 1);
    step step = {.decay = cursor->scale, .weight = cursor->scale_sum};
    double alpha = step_size(cursor, k);
    cursor_take_update(cursor, alpha);
    step.rate = -alpha * cursor->schedule.per_row / cursor->scale;
    return step;
}
