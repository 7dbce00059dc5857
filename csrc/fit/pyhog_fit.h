/* The passes over the data that pyhog.fit is made of. They are private to the Python package, which
 * reads this file after pyhog.h and does the model-sized arithmetic between them.
 *
 * Each takes its loss, threads, kernel and callback from the options. With d columns, a vector of
 * length d + 1 has the intercept last. All but the first two trust the data to be valid. */
#ifndef PYHOG_FIT_H
#define PYHOG_FIT_H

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
    const double *shift;   /* d */
    /* Results, over each column's stored values a and with their rows' weights w: d sums each of
     * w (a - shift), w (a - shift)^2 and, for sparse rows, w. */
    double *sums;
} pyhog_fit_moments;

pyhog_status pyhog_fit_sum_moments(const pyhog_data *data, const pyhog_options *options,
                                   const pyhog_fit_moments *pass, pyhog_error *error);

typedef struct {
    size_t size;
    const double *x;     /* d + 1 */
    const int64_t *rows; /* the rows to visit, or NULL for all */
    int64_t count;
    const double *weights;
    double *margins; /* result, per row visited */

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

/* With b = ((a - centre) * scale, 1), sums factor b b^T over rows, for each set of factors. */
typedef struct {
    size_t size;
    const int64_t *rows; /* or NULL for all */
    int64_t count;
    int64_t sets;
    const double *factors;        /* sets x count */
    const double *centre, *scale; /* d */
    double *sums;                 /* result: sets x (d + 1) x (d + 1); starts zeroed */
} pyhog_fit_gram;

pyhog_status pyhog_fit_sum_gram(const pyhog_data *data, const pyhog_options *options,
                                const pyhog_fit_gram *pass, pyhog_error *error);

/* One variance-reduced epoch of the engine, for a change to the model whose margins are `anchor`.
 *
 * It works in coordinates u where the problem is well conditioned. With v = R^T u, the change to
 * coefficient j is scale_j v_j, and that to the intercept is scale_d v_d - <centre, the former>.
 * A batch's gradient is that of its rows less theirs at the anchor, plus the full one there. */
typedef struct {
    size_t size;
    const double *weights;  /* with mean 1, or NULL */
    const double *anchor;   /* per row */
    const double *centre;   /* d */
    const double *scale;    /* d + 1 */
    const double *whitener; /* R, row by row, or NULL for the identity */
    const double *gradient; /* in u, at the anchor */
    double l2;
    int32_t in_runs;  /* non-zero: shuffle runs of neighbouring rows, which memory serves faster */
    double curvature; /* the top eigenvalue in u */

    /* For sparse rows with no R, each row's squared length in u, less the intercept's part. The
     * epoch then costs only what the non-zeros do, keeps the penalty's gradient as it was at the
     * start, and in place of averaging lets the step fall by this share of itself. */
    const double *lengths;
    double fall;

    double *u; /* d + 1: the start, and then the result */
} pyhog_fit_epoch;

pyhog_status pyhog_fit_run_epoch(const pyhog_data *data, const pyhog_options *options,
                                 const pyhog_fit_epoch *pass, pyhog_error *error);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#endif
