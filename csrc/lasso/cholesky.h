/* An upper triangular R with R^T R = H, kept up as H gains and loses rows and columns. */
#pragma once

#include "kernels/kernel.h"

typedef struct {
    const kernel *kernel;
    double *values;
    int64_t stride, size;
} cholesky;

/* x <- R^-T x, for `count` vectors that are a stride apart. They share each look at R. */
void cholesky_forward(const cholesky *factor, double *x, int64_t count);

/* x <- R^-1 x */
void cholesky_backward(const cholesky *factor, double *x);

/* `column` is the new one's products with the others. Its first `done` have been through
 * cholesky_forward. The new pivot's square is kept over `least`, and returned as it was. */
double cholesky_append(cholesky *factor, double *column, int64_t done, double diagonal,
                       double least);

/* `half` is R^-T b, and becomes the same for b without that place. */
void cholesky_remove(cholesky *factor, int64_t place, double *half);
