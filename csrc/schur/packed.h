/* The rows in the order of their levels, and the Hessian once it has been reduced. */
#pragma once

#include "fit/pass.h"
#include "pyhog_schur.h"

enum { MOST_BORDER = PYHOG_SCHUR_MOST_BORDER, MOST_PADDED = 4 };

/* A level's rows; or, past the levels, some rows that have none. */
typedef struct {
    int64_t first_entry;
    uint32_t first_row, rows, first_cell, cells;
} group;

struct pyhog_schur {
    pyhog_schur_layout layout;
    arena rows_arena, hessian_arena;
    int64_t width, border; /* how many other columns, and border columns, there are */
    int64_t *others;       /* for each of the former, the caller's column */

    group *groups;
    int64_t group_count, most_cells;
    uint32_t *active;     /* the groups that a product reads */
    int64_t *work_before; /* for each of those, and then for their end */
    int64_t active_count;

    uint32_t *order, *cell_of; /* per packed row: the caller's row, and its cell in its group */
    double *dense;             /* per packed row: the border's values */
    uint32_t *lengths;         /* per cell */
    uint32_t length;   /* of every cell, padded with the index `width`; or 0 if they differ */
    uint32_t *indices; /* per entry, among the others */
    float *values;     /* the same; NULL if all are 1 */

    /* From pyhog_schur_reduce. */
    double *cell_curvatures;
    double *inverses, *means; /* per group: 1 / (sum h + ridge), and the border's m */
    double *added, *steps;    /* per other column: its ridge, and the diagonal's inverse */
    double *coupling;         /* per other column: its block with the border, times factor^-T */
    double factor[MOST_BORDER][MOST_BORDER]; /* Cholesky's, of the border's block */
};

/* What the penalty adds to a column's diagonal, in its packed units. */
INLINE double ridge_of(const pyhog_schur *packed, int64_t column)
{
    const double factor = packed->layout.factors[column];
    return packed->layout.ridges[column] * factor * factor;
}

INLINE double entry_value(const pyhog_schur *packed, int64_t at)
{
    return packed->values ? (double)packed->values[at] : 1;
}

/* A member's groups, which have about its share of the rows. */
range groups_of(const pyhog_schur *packed, const problem *problem, int member);

/* x <- factor^-1 x */
INLINE void solve_lower(const pyhog_schur *packed, double *x)
{
    for (int64_t k = 0; k < packed->border; k++) {
        for (int64_t l = 0; l < k; l++)
            x[k] -= packed->factor[k][l] * x[l];
        x[k] /= packed->factor[k][k];
    }
}
