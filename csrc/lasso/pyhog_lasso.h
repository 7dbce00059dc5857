/* The least of a convex quadratic plus sum_j lassos_j |v_j|, by two methods. Private to the Python
 * package, which owns every array and reads this file after pyhog.h. */
#ifndef PYHOG_LASSO_H
#define PYHOG_LASSO_H

#include "pyhog.h"

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

/* An active-set method (Osborne, Presnell and Turlach, 2000), which is exact. The *face* is the
 * coefficients that are not held at 0. Cholesky's factor of its Hessian is updated as they come and
 * go, and lasts from one call to the next. The data is a square matrix, whose first `count` rows
 * and columns are the Hessian. */
typedef struct {
    size_t size;
    int64_t count;
    const double *ridges; /* added to the diagonal; the face must be emptied when they change */
    const double *lassos;
    double *v, *gradient; /* the start, and then the result */

    double *factor; /* upper triangular, and laid out as the data is */
    int64_t *face, face_size;
    int64_t steps; /* at most; the result is how many were left */
} pyhog_lasso_faces;

pyhog_status pyhog_lasso_solve(const pyhog_data *hessian, const pyhog_options *options,
                               pyhog_lasso_faces *faces, pyhog_error *error);

/* Coordinate descent (Friedman, Hastie and Tibshirani, 2010). The data's rows are the problem's
 * columns. An intercept is solved for at each step, which centres them in effect. */
typedef struct {
    size_t size;
    int64_t count;
    const int64_t *columns; /* the data's row for each coefficient */
    const double *ridges, *lassos;
    const double *gradient; /* at the start, once the intercept has been solved for */
    double *v;              /* the start, and then the result */

    /* For each coefficient: its column's mean and its own curvature, about that mean. They are
     * filled in where the second is negative. */
    double *means, *diagonal;

    const double *curvatures; /* for each of the problem's rows, with its weight */
    double *moves;            /* result, for each of those: the columns times the change to v */
    int32_t has_intercept;

    double accuracy; /* it stops once no gradient is out by more than this share of its lasso, */
    double forcing;  /* or by more than this share of the worst so far, */
    double work;     /* or once it has read this many values; the result is how many it read */
} pyhog_lasso_descent;

pyhog_status pyhog_lasso_descend(const pyhog_data *columns, const pyhog_options *options,
                                 pyhog_lasso_descent *descent, pyhog_error *error);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#endif
