/* Both solvers on one problem, where they must agree and meet the conditions for an optimum. */
#include "check.h"
#include "data/data.h"
#include "lasso/pyhog_lasso.h"

enum { COUNT = 37, ROWS = 29 };
static const double LASSO = 0.2;

/* The example's rows are the problem's columns. */
static void multiply_out(const example *made, double hessian[COUNT][COUNT])
{
    double columns[COUNT][ROWS] = {{0}};
    for (int64_t j = 0; j < COUNT; j++) {
        const range entries = row_extent(&made->data, j);
        for (int64_t at = entries.begin; at < entries.end; at++)
            columns[j][is_sparse(&made->data) ? made->indices[at] : at - entries.begin] +=
                made->values[at];
    }
    for (int j = 0; j < COUNT; j++)
        for (int k = 0; k < COUNT; k++)
            for (int i = 0; i < ROWS; i++)
                hessian[j][k] += columns[j][i] * columns[k][i];
}

static void is_optimal(double hessian[COUNT][COUNT], const double *first, const double *v)
{
    int used = 0;
    for (int j = 0; j < COUNT; j++) {
        double gradient = first[j];
        for (int k = 0; k < COUNT; k++)
            gradient += hessian[j][k] * v[k];
        CHECK(v[j] == 0 ? fabs(gradient) < LASSO + 1e-6
                        : fabs(gradient + copysign(LASSO, v[j])) < 1e-6);
        used += v[j] != 0;
    }
    CHECK(used > 3 && used <= ROWS);
}

static void both_find_the_optimum(const char *kernel, bool sparse)
{
    example made = example_create(COUNT, ROWS, sparse);
    for (int at = 0; sparse && at < 3 * COUNT; at++)
        made.indices[at] = (at / 3 + at % 3 * (1 + at / 3 % 7)) % ROWS;
    pyhog_options options = default_options();
    options.kernel = kernel;
    double hessian[COUNT][COUNT] = {{0}}, factor[COUNT][COUNT], zeros[COUNT] = {0}, lassos[COUNT];
    double first[COUNT] = {0}, gradient[COUNT], v[COUNT] = {0}, w[COUNT] = {0};
    double means[COUNT], diagonal[COUNT], ones[ROWS], moves[ROWS];
    int64_t face[COUNT], columns[COUNT];
    multiply_out(&made, hessian);
    for (int j = 0; j < COUNT; j++) {
        for (int k = 0; k < COUNT; k++)
            first[j] += hessian[j][k] * (random_unit(5, (uint64_t)k) - 0.5);
        gradient[j] = first[j];
        lassos[j] = LASSO;
        diagonal[j] = -1;
        columns[j] = j;
        ones[j % ROWS] = 1;
    }

    const pyhog_data square = {.size = sizeof square,
                               .rows = COUNT,
                               .columns = COUNT,
                               .targets = zeros,
                               .values = hessian};
    pyhog_lasso_faces faces = {0, COUNT, zeros, lassos, v, gradient, factor[0], face, 0, 1000};
    CHECK(pyhog_lasso_solve(&square, &options, &faces, NULL) == PYHOG_OK && faces.steps > 0);
    is_optimal(hessian, first, v);

    pyhog_lasso_descent descent = {0,        COUNT, columns, zeros, lassos, first, w,  means,
                                   diagonal, ones,  moves,   0,     1e-8,   0,     1e9};
    CHECK(pyhog_lasso_descend(&made.data, &options, &descent, NULL) == PYHOG_OK);
    is_optimal(hessian, first, w);
    example_free(&made);
}

int main(void)
{
    for (int k = 0; pyhog_kernel_name(k); k++) {
        both_find_the_optimum(pyhog_kernel_name(k), false);
        both_find_the_optimum(pyhog_kernel_name(k), true);
    }
    return 0;
}
