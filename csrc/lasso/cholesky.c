#include "cholesky.h"

#include <string.h>

static double *row_of(const cholesky *factor, int64_t row)
{
    return factor->values + row * factor->stride;
}

void cholesky_forward(const cholesky *factor, double *x, int64_t count)
{
    for (int64_t k = 0; k < factor->size; k++) {
        const double *row = row_of(factor, k), inverse = 1 / row[k];
        for (double *each = x + k; each < x + count * factor->stride; each += factor->stride) {
            *each *= inverse;
            factor->kernel->add_multiple(row + k + 1, -*each, factor->size - k - 1, each + 1);
        }
    }
}

void cholesky_backward(const cholesky *factor, double *x)
{
    for (int64_t k = factor->size - 1; k >= 0; k--) {
        const double *row = row_of(factor, k);
        x[k] = (x[k] - factor->kernel->dot(row + k + 1, x + k + 1, factor->size - k - 1)) / row[k];
    }
}

double cholesky_append(cholesky *factor, double *column, int64_t done, double diagonal,
                       double least)
{
    const int64_t last = factor->size;
    for (int64_t k = 0; k < last; k++) {
        const double *row = row_of(factor, k);
        const int64_t first = max_i64(done, k + 1);
        column[k] /= k < done ? 1 : row[k];
        factor->kernel->add_multiple(row + first, -column[k], last - first, column + first);
    }
    for (int64_t k = 0; k < last; k++)
        row_of(factor, k)[last] = column[k];
    const double left = diagonal - factor->kernel->dot(column, column, last);
    row_of(factor, last)[last] = sqrt(max_f64(left, least));
    factor->size++;
    return left;
}

/* Without that column, each later one has an entry under the diagonal, which a rotation removes. */
void cholesky_remove(cholesky *factor, int64_t place, double *half)
{
    const int64_t size = --factor->size;
    for (int64_t k = 0; k <= size; k++) {
        const int64_t first = max_i64(place, k - 1);
        double *row = row_of(factor, k) + first;
        memmove(row, row + 1, (size_t)(size - first) * sizeof *row);
        if (k <= place)
            continue;
        double *above = row - factor->stride;
        const double length = sqrt(above[0] * above[0] + row[0] * row[0]);
        const double cosine = above[0] / length, sine = row[0] / length, earlier = half[k - 1];
        factor->kernel->rotate(cosine, sine, size - first, above, row);
        half[k - 1] = cosine * earlier + sine * half[k];
        half[k] = cosine * half[k] - sine * earlier;
    }
}
