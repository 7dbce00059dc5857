/* fit's method for wide sparse rows, and for many classes, in memory. Private to the Python
 * package, which owns every array and reads this file after pyhog.h.
 *
 * It is dual coordinate ascent inside a proximal-point loop: SGD whose step is solved for, at the
 * cost of one number for each row. With row i's weight c_i and last slope g_i, column j's
 * coefficient is always
 *
 *     w_j = s_j (k_j anchor_j - sum_i c_i g_i a_ij),    s_j = 1 / (l2 N + k_j).
 *
 * The proximal weight k_j grows with the column's count, so frequent columns take short steps and
 * rare ones long. Each epoch moves the anchors to where the last one ended.
 *
 * With three or more classes, g_i is the row's probabilities less 1 for its own class, and w_j is a
 * vector. The rows may then be dense. */
#ifndef PYHOG_DUAL_H
#define PYHOG_DUAL_H

#include "kernels/pyhog_loss.h"
#include "pyhog.h"

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

#define PYHOG_DUAL_BLOCK 16           /* neighbouring packed rows, which an epoch keeps together */
#define PYHOG_DUAL_NARROW_RANKS 65536 /* up to this many, a rank has 16 bits */
#define PYHOG_DUAL_RESTS 3

/* Columns are ranked from the most frequent, so that the busy part of the model stays in cache.
 * Rank 0 is the intercept. Each is divided by the root mean square of its stored values. */
typedef struct {
    size_t size;

    /* The caller's: per column, and per row or NULL. */
    const double *frequency, *mean, *variance;
    const double *weights, *row_offsets;
    pyhog_any_loss loss;
    double l2;
    const double *l2_factors; /* per column, or NULL for 1 */
    int64_t classes;          /* margins of a row: 1, or three or more */
    int64_t width; /* floats of a rank: 2 for one margin, and else the next multiple of 8 */
    const double *first_intercepts;
    int32_t has_intercept;
    uint64_t shuffle; /* the seed of the rows' packed order */

    /* From pyhog_dual_rank. */
    uint32_t *ranks;           /* per column */
    float *counts, *penalties; /* per rank: the weight of its rows, and l2 N in its units */
    float *means;              /* per rank: over all rows */
    int64_t used;              /* how many ranks there are */
    int64_t uneven;            /* columns whose stored values differ */

    /* From pyhog_dual_pack: CSR in the packed order. */
    int64_t *offsets;
    void *indices;    /* ranks: uint16_t or uint32_t; NULL for dense rows */
    uint16_t *values; /* the top half of a float each; NULL if no column is uneven */
    double *targets;
    double *packed_weights, *packed_row_offsets; /* NULL if there are none */

    /* The state, which starts zeroed. */
    double *slopes;       /* per packed row */
    float *probabilities; /* per packed row, `width`: in place of the slopes, for classes */
    float *table;    /* per rank, `width`: w, and last s. It has room for a multiple of 64 ranks. */
    float *anchors;  /* per rank and class */
    float *proximal; /* per rank */
} pyhog_dual;

pyhog_status pyhog_dual_rank(const pyhog_data *data, const pyhog_options *options, pyhog_dual *dual,
                             pyhog_error *error);

pyhog_status pyhog_dual_pack(const pyhog_data *data, const pyhog_options *options, pyhog_dual *dual,
                             pyhog_error *error);

/* Takes its workers, simulation, seed and batch size from the options. */
typedef struct {
    size_t size;
    pyhog_dual *dual;
    double proximal_weight; /* k_j over the column's count */
    const double *exact;    /* shaped as x: sum_i c_i g_i a_ij, to undo lost updates; or NULL */

    /* PYHOG_DUAL_RESTS falling limits, or NULL. Each that a row's weighted slope is under halves
     * how often it is visited. */
    const double *rests;
    int64_t number; /* of the epoch */

    /* Each worker has a copy of the hot ranks, and shares the others with no lock. The hot ones are
     * in tiers, and after each turn it publishes one slice of each. */
    int64_t turn_rows, tiers;
    const int64_t *tier_ends, *tier_slices;

    /* Results, each over the number of rows. The first three are of the rows as they were met. */
    double objective; /* from a sample */
    double curvature;
    double slope_gap;  /* the share of the duality gap that is due to their old slopes */
    double anchor_gap; /* that due to the anchors */
} pyhog_dual_epoch;

pyhog_status pyhog_dual_run_epoch(const pyhog_data *data, const pyhog_options *options,
                                  pyhog_dual_epoch *epoch, pyhog_error *error);

/* The model, and a feasible dual point, in the caller's units and order. If there is an intercept,
 * the slopes are first moved until their weighted sum is 0. */
typedef struct {
    size_t size;
    pyhog_dual *dual;
    double *x;      /* classes x (d + 1) */
    double *slopes; /* rows x classes */

    /* Classes take two calls. The first has no factors, and only sums each class's weighted slopes.
     * In the second, rows of class y have their probability of class k multiplied by factor (y, k).
     */
    double *class_sums; /* classes x classes */
    const double *class_factors;
} pyhog_dual_answer;

pyhog_status pyhog_dual_read(const pyhog_data *data, const pyhog_options *options,
                             pyhog_dual_answer *answer, pyhog_error *error);

typedef struct {
    double slope, low, high; /* with the row's weight, over the number of rows */
    double kink;             /* less the row's offset */
    double softness;         /* how far a unit of slope moves the kink; 0 if that is sharp */
    double reach;            /* that, and what the unit takes from the row's own margin */
} pyhog_dual_boxed_row;

/* For a loss whose slopes lie in a box: exact steps on the caller's own sparse rows, on one thread.
 * A kink's gap is linear in a margin's error, so a rounded copy will not do, and most rows soon
 * need no visits.
 *
 *     x_j = -step factor_j sum_i slope_i a_ij.
 *
 * The intercept is such a coefficient too, about an anchor that follows it from sweep to sweep. */
typedef struct {
    size_t size;
    double step, intercept_step;
    const double *step_factors; /* per column, or NULL for 1 */
    double *x;
    pyhog_dual_boxed_row *rows;
    int64_t *due, count; /* the rows to visit; it overwrites them */
    double unrest;       /* about how far from the kink those are that will move */
    double goal;         /* it stops once a sweep's rows add less than this to the duality gap */
    double work;         /* or after that many values; the result is how many it read */
} pyhog_dual_boxed;

pyhog_status pyhog_dual_sweep_boxed(const pyhog_data *data, const pyhog_options *options,
                                    pyhog_dual_boxed *pass, pyhog_error *error);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#endif
