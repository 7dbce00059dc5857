/* The inner loops, as one table per instruction set.
 *
 * Models are float64 whatever the data. Dense rows work on plain vectors, sparse rows on arrays of
 * `pair`; both are aligned and padded with zeros to a multiple of MODEL_PADDING columns. */
#pragma once

#include "base/races.h"
#include "data/order.h"
#include "loss.h"
#include "schedule.h"

enum {
    MODEL_PADDING = 32,
    LOOKAHEAD = 64, /* a list of rows is followed by this many valid row numbers, to prefetch */
    SLAB = 32,      /* most dense rows between a dot product and its use; most lanes, too */
    SLAB_BYTES = 96 << 10,
    PRODUCT_ROWS = 4,
    DUAL_BLOCK = 16, /* neighbouring packed rows, which an epoch keeps together */
};

/* Dividing 64-bit integers takes as long as a narrow row. */
INLINE int64_t quick_quotient(int64_t a, int64_t b) { return (int64_t)((double)a / (double)b); }

INLINE int64_t slab_rows(int64_t row_bytes, int64_t batch_size)
{
    return min_i64(min_i64(batch_size, SLAB), quick_quotient(SLAB_BYTES - 1, row_bytes) + 1);
}

typedef struct {
    const pyhog_data *data;
    const int64_t *rows;
    int64_t count;
} row_list;

typedef struct method method;

/* Consecutive mini-batches for one worker; the last may be short. */
typedef struct {
    row_list list;
    int64_t batch_size;
    loss loss;
    double *x;
    const uint16_t *slots; /* sparse, unless NULL: each column's place in x, or 0 if it is in ... */
    double *cold;          /* ... this whole model, which other threads write meanwhile */
    double *total;         /* dense: the worker's sum of iterates */
    double *gradient;      /* dense: zero between batches */
    double *slopes;        /* room for a batch and a SLAB */
    double *targets;       /* the same */
    step_cursor *cursor;
    int64_t updates_before; /* the batches are the updates that follow this one, unless ... */
    atomic_llong *counter;  /* ... x is shared, and each batch takes its number from here */
    const atomic_bool *stop;
    const method *method;
    double *scratch; /* the worker's own, as the method asked for */
} descent;

/* Another way to step through batches. It is the first member of its own state. */
struct method {
    double (*descend)(const descent *work);
    int64_t scratch_doubles;
    bool paired; /* each column of x is followed by a double of its own, and there is no average */
};

/* The paper's k for the batch-th batch of `work`. */
INLINE int64_t next_update(const descent *work, int64_t batch, bool shared)
{
    if (shared)
        return atomic_fetch_add_explicit(work->counter, 1, memory_order_relaxed) + 1;
    return work->updates_before + batch + 1;
}

INLINE bool told_to_stop(const descent *work)
{
    return atomic_load_explicit(work->stop, memory_order_relaxed);
}

typedef union {
    float value;
    uint32_t bits;
} float_bits;

INLINE uint16_t top_half(float value)
{
    return (uint16_t)(((float_bits){value}.bits + 0x8000) >> 16);
}
INLINE float from_top_half(uint16_t half)
{
    return (float_bits){.bits = (uint32_t)half << 16}.value;
}

typedef enum { VALUES, SLOPES, CURVATURES } derivative;

/* Up to a SLAB of rows, for one look at the objective. */
typedef struct {
    alignas(CACHE_LINE) double slopes[SLAB]; /* result */
    double targets[SLAB], weights[SLAB];
    double loss, curvature, slope; /* results: weighted sums, the last of the slopes */
} loss_terms;

/* out += left^T right, for factors with `depth` rows. The rows of `right` and `out` are aligned and
 * padded, and `rows` is rounded up to PRODUCT_ROWS. */
typedef struct {
    const double *left, *right;
    double *out;
    int64_t left_stride, right_stride, out_stride;
    int64_t depth, rows, columns;
    bool upper; /* what is below the diagonal is not needed */
} product;

/* out = left right^T, for aligned rows that are `stride` apart and padded with zeros. `left` has
 * PRODUCT_ROWS, and `right` has room for a multiple of that. */
typedef struct {
    const double *left, *right;
    double *out;
    int64_t right_rows, length, stride, out_stride;
    const char *upcoming[2]; /* the halves of PRODUCT_ROWS of the data, to prefetch meanwhile */
    int64_t value_bytes;     /* of those */
} row_products;

/* out = (values - centre) scale, for padded vectors; with no centre, just the values. */
typedef struct {
    const double *centre, *scale;
    double *out;
    int64_t count;
} staging;

/* The packed rows of pyhog_dual.h, and one worker's view of the model. */
typedef struct {
    const void *ranks;
    const uint16_t *values; /* NULL: all are 1 */
    bool wide;              /* the ranks have 32 bits, not 16 */
    float_pair *own;        /* per rank: the coefficient and its step */
    float_pair *shared;     /* unless NULL, it stands in for `own` from rank `hot` on */
    uint32_t hot;
    double first_intercept;
    range upcoming; /* entries whose rare columns are worth prefetching meanwhile */
} packed_model;

/* Rows for the dual method, whose slopes are to be solved for. */
typedef struct {
    alignas(CACHE_LINE) double margins[DUAL_BLOCK];
    double reaches[DUAL_BLOCK]; /* how far a unit of its weighted slope moves a row's margin */
    double weights[DUAL_BLOCK]; /* 0 past the last row */
    double factors[DUAL_BLOCK]; /* result: minus the change to the weighted slope */
    /* Sums, which each batch adds to. */
    double curvatures[DUAL_BLOCK], slope_gap[DUAL_BLOCK];
    double visited[DUAL_BLOCK]; /* 1, or 0 for a row that sits this out */
    uint32_t due;               /* the same, as bits */
} dual_batch;

/* The same for three or more classes. Its arrays have `width` floats for each row. */
typedef struct {
    int64_t count, width;
    int64_t dense_ranks; /* how many the table has, in whole vectors; 0 for sparse rows */
    const float *live;   /* 1 for a lane that is a class, and else 0 */
    const float *first_intercepts;
    float *margins; /* and then minus the changes to the weighted probabilities */
    float *scratch; /* for three rows */
    float *staged;  /* dense: DUAL_BLOCK + 1 rows of dense_ranks, which start zeroed */
    float reaches[DUAL_BLOCK];
    double weights[DUAL_BLOCK];
    bool moved[DUAL_BLOCK];
    double loss, curvature, slope_gap; /* sums, which each batch adds to */
} class_batch;

typedef struct {
    const char *name;

    order_filler *order;

    /* Takes the steps. Returns a lower bound on the summed loss of the rows as they were met. */
    double (*descend)(const descent *work);

    /* z_i = <a_i, x>. For sparse rows, column j of x is x[j * stride]. */
    void (*margins)(row_list list, const double *x, int64_t stride, double *z);

    /* Turns margins into slopes, in place. Both are aligned and whole vectors long. Returns what
     * descend does. */
    double (*slopes)(loss loss, int64_t count, double *z, double *targets);

    /* x += sum_i factors_i a_i. For sparse rows, each u gains `weight` times its v's change. */
    void (*add_rows)(row_list list, const double *factors, double weight, double *x);

    double (*sum_squares)(const void *values, int64_t count, bool single);

    /* shared += own - base, then own = base = shared. Column j of `own` is own[j * stride]. */
    void (*merge)(double *shared, double *own, int64_t stride, double *base, int64_t count);

    /* Like `slopes`, for any loss and any of its derivatives. */
    void (*derive)(loss loss, derivative order, int64_t count, double *z, const double *targets);

    /* The rest serve fit, whose vectors are plain for sparse rows too. */

    /* Turns margins into weighted slopes, in place, and fills in the terms' results. */
    void (*sum_losses)(loss loss, int64_t count, double *z, loss_terms *terms);

    /* x += sum_i factors_i a_i */
    void (*add_gradient)(row_list list, const double *factors, double *x);

    /* Dense rows: adds w (a - shift) and its product with a - shift to two padded vectors. */
    void (*add_moments)(row_list list, const double *weights, const double *shift, double *sums);

    /* sum_j metric_j (a_j - centre_j)^2; for sparse rows, less what it would be for an empty one.
     */
    void (*lengths)(row_list list, const double *centre, const double *metric, double *lengths);

    void (*add_products)(const product *of);
    void (*stage_row)(const void *values, bool single, const staging *to);

    /* out = factor row, for padded vectors. */
    void (*scale_row)(const double *row, double factor, int64_t count, double *out);

    /* out += factor row, for any vectors. */
    void (*add_multiple)(const double *row, double factor, int64_t count, double *out);

    /* These two are for any vectors too. (a, b) <- (cosine a + sine b, cosine b - sine a) */
    double (*dot)(const double *a, const double *b, int64_t count);
    void (*rotate)(double cosine, double sine, int64_t count, double *a, double *b);

    void (*dot_rows)(const row_products *of);

    /* For sparse rows, and a table with a whole number of cache lines for each column, as z has for
     * each row: z = rows table, and table += rows^T z. */
    void (*class_margins)(row_list list, const double *table, int64_t stride, double *z);
    void (*add_class_rows)(row_list list, const double *z, int64_t stride, double *table);

    /* In place, for whole vectors that are not positive. */
    void (*exponentiate)(int64_t count, double *z);

    /* For sparse rows and pairs (x, drift_and_step): z_i = <a_i, x + time drift>, and
     * x += step * sum_i factors_i a_i. */
    void (*drifted_margins)(row_list list, const double *pairs, double time, double *z);
    void (*add_stepped_rows)(row_list list, const double *factors, double *pairs);

    /* The dual method's batch: first its margins and reaches, and last w += s sum_i factors_i a_i.
     */
    void (*measure_packed)(const packed_model *model, const int64_t *offsets, dual_batch *batch);
    void (*add_packed)(const packed_model *model, const int64_t *offsets, int64_t count,
                       const dual_batch *batch);

    /* For each of `count` rows, a Newton step to the slope that it would have after its own step.
     */
    void (*solve_slopes)(loss loss, int64_t count, const double *targets, double *slopes,
                         dual_batch *batch);

    /* Those three, for three or more classes. */
    void (*measure_classes)(const packed_model *model, const int64_t *offsets, class_batch *batch);
    void (*solve_classes)(const double *targets, float *probabilities, class_batch *batch);
    void (*add_classes)(const packed_model *model, const int64_t *offsets,
                        const class_batch *batch);
} kernel;

/* A column's drift and step need few digits. In one double beside x, a non-zero finds all three on
 * one cache line. It reads as the drift, whose last 32 bits are the first 32 of the step. */
typedef union {
    double value;
    uint64_t bits;
} double_bits;

INLINE double drift_and_step(double drift, double step)
{
    uint64_t high = (double_bits){drift}.bits >> 32 << 32, low = (double_bits){step}.bits >> 32;
    /* A subnormal drift would slow every product with it. */
    return (double_bits){.bits = (high << 1 >> 53 ? high : (uint64_t)100 << 52) | low}.value;
}

INLINE double step_of(double packed)
{
    return (double_bits){.bits = (double_bits){packed}.bits << 32}.value;
}

/* The kernel of that name, or the best one for NULL. NULL if this CPU cannot run it. */
const kernel *kernel_find(const char *name);

/* Completes a list of count > 0 rows with its LOOKAHEAD. */
INLINE void pad_rows(int64_t *rows, int64_t count)
{
    for (int i = 0; i < LOOKAHEAD; i++)
        rows[count + i] = rows[count - 1];
}
