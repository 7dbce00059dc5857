/* Newton's equations for wide sparse rows in memory, by conjugate gradients on a Schur complement.
 * Private to the Python package, which reads this file after pyhog.h.
 *
 * The columns are of three kinds. No row has two of the *levels* of one factor, so their block of
 * the Hessian is diagonal. The *border* is a few dense columns and the intercept, whose block is
 * small. Both are eliminated exactly, which leaves a system in the *others*. Its product is
 *
 *     sum over levels, and their rows i, of  h_i (z_i - m) a_i,    m = sum h z / (sum h + ridge),
 *
 * with z_i = <a_i, v>, less the border's share. The rows of a level that agree in the other columns
 * are one *cell* there. A level with one cell and no ridge adds nothing, so on a panel in which few
 * workers change firms a product reads next to nothing. */
#ifndef PYHOG_SCHUR_H
#define PYHOG_SCHUR_H

#include "pyhog.h"

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

#define PYHOG_SCHUR_MOST_BORDER 32 /* with the intercept */

/* Finds which runs of columns could be a factor's levels. The rows' indices must rise. */
typedef struct {
    size_t size;
    int32_t *limits;  /* per column: lowered to any column that comes next after it in a row */
    int32_t unsorted; /* result: non-zero if they do not rise */
} pyhog_schur_search;

pyhog_status pyhog_schur_find_limits(const pyhog_data *data, const pyhog_options *options,
                                     pyhog_schur_search *search, pyhog_error *error);

typedef struct pyhog_schur pyhog_schur;

/* The arrays must outlive the packed rows. There are under 2^31 rows and columns. */
typedef struct {
    size_t size;
    const double *factors; /* per column: its values are multiplied by this; 0 leaves it out */
    const double *ridges;  /* per column: what the penalty adds to the summed Hessian */
    int64_t first_level, levels; /* each of these has one value, which its factor makes 1 */
    const int64_t *dense;        /* the border's columns */
    const double *centres;       /* for each of those; 0 with no intercept */
    int64_t dense_count;
    int32_t has_intercept;
    int32_t has_values; /* 0 if the factors make all the other columns' values 1 */

    /* Results. */
    pyhog_schur *packed;
    int64_t product_work; /* entries and cells that a product reads */
} pyhog_schur_layout;

pyhog_status pyhog_schur_pack(const pyhog_data *data, const pyhog_options *options,
                              pyhog_schur_layout *layout, pyhog_error *error);

void pyhog_schur_free(pyhog_schur *packed);

/* Eliminates the levels and the border from the Hessian with these curvatures. */
typedef struct {
    size_t size;
    pyhog_schur *packed;
    const double *curvatures; /* per row, with its weight */
    double diagonal_share;    /* the preconditioner is the ridge plus this share of the rest of the
                                 diagonal */
} pyhog_schur_reduction;

pyhog_status pyhog_schur_reduce(const pyhog_data *data, const pyhog_options *options,
                                const pyhog_schur_reduction *reduction, pyhog_error *error);

typedef struct {
    size_t size;
    pyhog_schur *packed;
    const double *right; /* d + 1: the right-hand side */

    /* It stops once an iteration's decrease, times their number, is under `share` of the whole
     * (Nash and Sofer, 1990); or once the residual's squares over twice the ridges add up to less
     * than `enough`. */
    double share, enough;
    int64_t iterations; /* at most; the result is how many were made */

    /* Results. */
    double *change; /* d + 1, which starts zeroed */
    double decrease;
} pyhog_schur_solution;

pyhog_status pyhog_schur_solve(const pyhog_data *data, const pyhog_options *options,
                               pyhog_schur_solution *solution, pyhog_error *error);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#endif
