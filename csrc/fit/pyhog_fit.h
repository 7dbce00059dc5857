/* The passes over the data that pyhog.fit is made of. They are private to the Python package, which
 * reads this file after pyhog.h and does the model-sized arithmetic between them.
 *
 * Each takes its threads, kernel and callback from the options. With d columns, a vector of
 * length d + 1 has the intercept last. All but the first two trust the data to be valid. */
#ifndef PYHOG_FIT_H
#define PYHOG_FIT_H

#include "kernels/pyhog_loss.h"
#include "pyhog.h"

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

/* Checks every value and index. *repeats says whether a sparse row has an index twice. */
pyhog_status pyhog_fit_check(const pyhog_data *data, const pyhog_options *options, int32_t *repeats,
                             pyhog_error *error);

typedef struct {
    size_t size;
    const double *weights; /* per row, or NULL for ones */
    const double *targets; /* per row, or NULL for zeros */
    int64_t origin;        /* the row to measure from */
    int32_t checked;       /* non-zero: sparse rows are valid, and have no index twice */

    /* Results, which start zeroed. */
    int32_t irregular; /* the rows were not checked and need to be; there are no other results */
    int32_t overflows; /* a value is not finite, or its square is not */
    double weight, target_mean, largest_target;
    int64_t weighted_rows;
    double *mean, *variance,
        *frequency; /* d; the last is the share of the weight that stores one */
} pyhog_fit_statistics;

pyhog_status pyhog_fit_find_statistics(const pyhog_data *data, const pyhog_options *options,
                                       pyhog_fit_statistics *pass, pyhog_error *error);

typedef struct {
    size_t size;
    pyhog_any_loss loss;
    const double *x;     /* d + 1 */
    const int64_t *rows; /* the rows to visit, or NULL for all */
    int64_t count;
    const double *weights, *offsets; /* per row, or NULL */
    double *margins;                 /* result, per row visited */

    /* Results, unless NULL: the weighted sums of the rows' gradients (d + 1), and then of their
     * losses, their curvatures, a count of those with a margin of the wrong sign or 0, and their
     * heights. */
    double *sums;

    /* Per row, or NULL: the slopes of tangents, which then take the losses' place in the gradient.
     * A row's height is that of its loss above its tangent. */
    const double *tangents;

    /* Result, unless NULL: for each row, sum_j metric_j (a_j - centre_j)^2. x is then taken to be
     * zero but for its intercept. */
    double *lengths;
    const double *centre, *metric; /* d */
} pyhog_fit_evaluation;

pyhog_status pyhog_fit_evaluate(const pyhog_data *data, const pyhog_options *options,
                                const pyhog_fit_evaluation *pass, pyhog_error *error);

/* The loss at margins that are known. Each result has the rows' weights in it. */
typedef struct {
    size_t size;
    pyhog_any_loss loss;
    const double *margins, *weights; /* per row; the second may be NULL */
    double slope_share;              /* no curvature is under this share of its slope's size */
    double *slopes, *curvatures;     /* results, per row */
    double total;                    /* result: of the losses */
} pyhog_fit_derivatives;

pyhog_status pyhog_fit_derive(const pyhog_data *data, const pyhog_options *options,
                              pyhog_fit_derivatives *pass, pyhog_error *error);

/* The evaluation for logsumexp(z) - z_y, where a row has a margin for each class and y is a class's
 * number. Arrays with a row for each row have a column for each class. */
typedef struct {
    size_t size;
    int64_t classes;
    const double *x;                 /* classes x (d + 1) */
    const double *weights, *offsets; /* or NULL */
    double *margins;                 /* result, unless NULL */

    /* Results, unless NULL: the gradient, shaped as x, and then the four sums above. */
    double *sums;
    const double *tangents;

    /* Or NULL. The gradient is then the product of x with the Hessian that they give. */
    const double *probabilities;
} pyhog_fit_softmax;

pyhog_status pyhog_fit_evaluate_softmax(const pyhog_data *data, const pyhog_options *options,
                                        const pyhog_fit_softmax *pass, pyhog_error *error);

/* Copies some of the columns, with the types that they have. Sparse rows take two calls: the first,
 * with no values, fills in the offsets. */
typedef struct {
    size_t size;
    const int64_t *columns; /* rising */
    int64_t count;
    void *values, *offsets, *indices;
} pyhog_fit_selection;

pyhog_status pyhog_fit_select(const pyhog_data *data, const pyhog_options *options,
                              const pyhog_fit_selection *pass, pyhog_error *error);

/* Copies dense rows as columns, with the type that they have. */
typedef struct {
    size_t size;
    void *values; /* result */
} pyhog_fit_transposition;

pyhog_status pyhog_fit_transpose(const pyhog_data *data, const pyhog_options *options,
                                 const pyhog_fit_transposition *pass, pyhog_error *error);

/* Coordinate descent on a quadratic plus sum_j threshold_j |v_j|. The data is its Hessian. */
typedef struct {
    size_t size;
    const double *added;  /* to the diagonal */
    const double *limits; /* three for each coefficient: its threshold, and its least and most */
    double *v, *gradient; /* the start, and then the result */
    double enough;        /* it stops once a sweep gains this share of what the first one did */
    int64_t sweeps;       /* at most; the result is how many were left */
} pyhog_fit_shrinkage;

pyhog_status pyhog_fit_shrink(const pyhog_data *hessian, const pyhog_options *options,
                              pyhog_fit_shrinkage *pass, pyhog_error *error);

/* One sweep of the same, with a Hessian that is known by its rows. The data is their transpose, and
 * coefficient k * data->rows + j belongs to class k and column j. */
typedef struct {
    size_t size;
    const int64_t *order; /* of the coefficients to visit */
    int64_t count;
    const double *added, *limits;
    double *v, *gradient; /* the gradient leaves out what `moves` adds to it */
    double *diagonal;     /* of the Hessian; filled in where it is negative */

    /* For each class and then each row: */
    const double *curvatures; /* the weighted curvature, or else the weighted probability */
    const double *chances;    /* NULL if there is one margin */
    double *moves;            /* of the margins so far */
    double *mean_moves;       /* for each row, by the chances */
    double decrease;          /* the result, roughly */
} pyhog_fit_column_sweep;

pyhog_status pyhog_fit_sweep_columns(const pyhog_data *columns, const pyhog_options *options,
                                     pyhog_fit_column_sweep *pass, pyhog_error *error);

#define PYHOG_FIT_HEAVY_SHARE 8

/* A row's importance is its weight times its length plus `least_length`; if there are margins, also
 * times its curvature plus `least_curvature` of the mean one. The seed is the options'. */
typedef struct {
    size_t size;
    pyhog_any_loss loss;
    const double *lengths, *weights, *margins; /* per row; the last two may be NULL */
    double least_length, least_curvature;
    double *scratch; /* per row, if there are margins */
    int64_t count;

    /* Results. The heavy rows matter too much to be left to chance, and are at most
     * PYHOG_FIT_HEAVY_SHARE x count. Then come `count` draws in order, each with the number of rows
     * that it stands for. That starts zeroed, and stays so where rounding leaves a draw empty. */
    int64_t *heavy, heavy_count;
    int64_t *light;
    double *multiplicity;
} pyhog_fit_draw;

pyhog_status pyhog_fit_draw_rows(const pyhog_data *data, const pyhog_options *options,
                                 pyhog_fit_draw *pass, pyhog_error *error);

/* With b = ((a - centre) * scale, 1), sums factor b b^T over rows, for each set of factors. */
typedef struct {
    size_t size;
    const int64_t *rows; /* or NULL for all */
    int64_t count;
    int64_t sets;
    const double *factors;        /* sets x count */
    const double *centre, *scale; /* d */
    double *sums;                 /* result: sets x (d + 1) x (d + 1) */
} pyhog_fit_gram;

pyhog_status pyhog_fit_sum_gram(const pyhog_data *data, const pyhog_options *options,
                                const pyhog_fit_gram *pass, pyhog_error *error);

/* Finds R with R H R^T = I. The data is the symmetric matrix H, in float64. */
typedef struct {
    size_t size;
    const double *added; /* to the diagonal */
    double ridge;        /* the share of the diagonal to add on top */
    double *whitener;    /* result: R, row by row */
    int32_t done;        /* result: 0 if H is not positive definite */
} pyhog_fit_factorisation;

pyhog_status pyhog_fit_factorise(const pyhog_data *hessian, const pyhog_options *options,
                                 pyhog_fit_factorisation *pass, pyhog_error *error);

/* One variance-reduced epoch, for a change to the model whose margins are `anchor`.
 *
 * It works in coordinates u where the problem is well conditioned. With v = R^T u, the change to
 * coefficient j is scale_j v_j, and that to the intercept is scale_d v_d - <centre, the former>.
 * A batch's gradient is that of its rows less theirs at the anchor, plus the full one there.
 *
 * If the options ask for an average, the result is the mean of u less its batch's gradient. Each
 * row counts once in it, so the batches' noise cancels as far as R is right. */
typedef struct {
    size_t size;
    pyhog_any_loss loss;
    const double *weights;  /* with mean 1, or NULL */
    const double *anchor;   /* per row */
    const double *centre;   /* d */
    const double *scale;    /* d + 1 */
    const double *gradient; /* in u, at the anchor */
    const double *ridges;   /* d: each column's l2 */
    double *u;              /* d + 1: the start, and then the result */

    const double *whitener; /* R, row by row */
    int64_t run_rows;       /* neighbours that stay together, which memory serves faster */
    int64_t steps;          /* at most one for each row */
    double step_sum;        /* what they add up to */
    int64_t warm_steps;     /* that go before them; at most as many */
    double warm_alpha;
} pyhog_fit_whitened_epoch;

pyhog_status pyhog_fit_run_whitened_epoch(const pyhog_data *data, const pyhog_options *options,
                                          const pyhog_fit_whitened_epoch *pass, pyhog_error *error);

/* The same with R = I, on the engine, which takes its steps from the options. */
typedef struct {
    size_t size;
    pyhog_any_loss loss;
    const double *weights, *anchor, *centre, *scale, *gradient, *ridges;
    double *u;

    double curvature; /* the top eigenvalue in u */

    /* For sparse rows, each row's squared length in u, less the intercept's part. The
     * epoch then costs only what the non-zeros do, keeps the penalty's gradient as it was at the
     * start, and in place of averaging lets the step fall by this share of itself. */
    const double *lengths;
    double decay;
} pyhog_fit_epoch;

pyhog_status pyhog_fit_run_epoch(const pyhog_data *data, const pyhog_options *options,
                                 const pyhog_fit_epoch *pass, pyhog_error *error);

/* A pyhog_progress for a caller that cannot make one. Another thread reads how far the run is from
 * its context, and sets `stop` there to interrupt it. */
typedef struct {
    double epochs_done;
    int64_t stop;
} pyhog_watch;

int pyhog_watch_progress(void *watch, double epochs_done);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#endif
