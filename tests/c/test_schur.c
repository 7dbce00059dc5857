/* Solves Newton's equations on a small panel, and checks them against the rows themselves. */
#include "check.h"
#include "schur/pyhog_schur.h"

enum { ROWS = 4001, WORKERS = 700, FIRMS = 40, COLUMNS = 1 + WORKERS + FIRMS };

/* Each row has a number, a worker and a firm. Most workers stay with one firm. */
static example panel(bool has_values)
{
    example made = example_create(ROWS, COLUMNS, true);
    for (int64_t i = 0; i < ROWS; i++) {
        const int32_t worker = (int32_t)(i * 11 % WORKERS), moves = i % 5 == 0 && i > WORKERS;
        made.indices[3 * i] = 0;
        made.indices[3 * i + 1] = 1 + worker;
        made.indices[3 * i + 2] = 1 + WORKERS + (worker + moves * (int32_t)(i / 3)) % FIRMS;
        made.values[3 * i + 1] = 1;
        made.values[3 * i + 2] = has_values ? 1 + (double)(i % 4) : 1;
    }
    return made;
}

/* The summed Hessian times x. */
static void multiply(const example *made, const double *curvatures, const double *ridges,
                     const double *x, double *product)
{
    for (int j = 0; j <= COLUMNS; j++)
        product[j] = j < COLUMNS ? ridges[j] * x[j] : 0;
    for (int64_t i = 0; i < ROWS; i++) {
        double margin = x[COLUMNS];
        for (int64_t at = 3 * i; at < 3 * i + 3; at++)
            margin += made->values[at] * x[made->indices[at]];
        product[COLUMNS] += curvatures[i] * margin;
        for (int64_t at = 3 * i; at < 3 * i + 3; at++)
            product[made->indices[at]] += curvatures[i] * margin * made->values[at];
    }
}

static void the_workers_could_be_a_factor(const example *made, const pyhog_options *options)
{
    int32_t limits[COLUMNS], end = COLUMNS;
    for (int j = 0; j < COLUMNS; j++)
        limits[j] = COLUMNS;
    pyhog_schur_search search = {.limits = limits};
    CHECK(pyhog_schur_find_limits(&made->data, options, &search, NULL) == PYHOG_OK);
    for (int j = 1; j <= WORKERS; j++)
        end = limits[j] < end ? limits[j] : end;
    CHECK(!search.unsorted && limits[0] == 1 && end == 1 + WORKERS);
}

static void the_equations_hold(int threads, bool has_values, double ridge, int64_t levels)
{
    example made = panel(has_values);
    pyhog_options options = default_options();
    options.threads = threads;
    the_workers_could_be_a_factor(&made, &options);

    double factors[COLUMNS], ridges[COLUMNS], curvatures[ROWS], x[COLUMNS + 1] = {0};
    double right[COLUMNS + 1], change[COLUMNS + 1] = {0}, reached[COLUMNS + 1];
    for (int j = 0; j < COLUMNS; j++) {
        factors[j] = 1;
        ridges[j] = ridge;
        x[j] = random_unit(3, (uint64_t)j);
    }
    for (int i = 0; i < ROWS; i++)
        curvatures[i] = i % 7 ? 0.1 + random_unit(4, (uint64_t)i) : 0;
    multiply(&made, curvatures, ridges, x, right);

    pyhog_schur_layout layout = {.factors = factors,
                                 .ridges = ridges,
                                 .first_level = 1,
                                 .levels = levels,
                                 .dense = (int64_t[]){0},
                                 .centres = (double[]){0.1},
                                 .dense_count = 1,
                                 .has_intercept = 1,
                                 .has_values = has_values};
    CHECK(pyhog_schur_pack(&made.data, &options, &layout, NULL) == PYHOG_OK);
    const pyhog_schur_reduction reduction = {0, layout.packed, curvatures, 1};
    CHECK(pyhog_schur_reduce(&made.data, &options, &reduction, NULL) == PYHOG_OK);
    pyhog_schur_solution solution = {.packed = layout.packed,
                                     .right = right,
                                     .share = 1e-12,
                                     .iterations = 1000,
                                     .change = change};
    CHECK(pyhog_schur_solve(&made.data, &options, &solution, NULL) == PYHOG_OK);
    CHECK(solution.iterations < (levels ? FIRMS + 10 : 1000));
    multiply(&made, curvatures, ridges, change, reached);
    for (int j = 0; j <= COLUMNS; j++)
        CHECK(fabs(reached[j] - right[j]) < 1e-3 * (1 + fabs(right[j])));
    pyhog_schur_free(layout.packed);
    example_free(&made);
}

int main(void)
{
    for (int threads = 1; threads <= 64; threads *= 4)
        for (int form = 0; form < 8; form++)
            the_equations_hold(threads, form & 1, form & 2 ? 0.5 : 0, form & 4 ? WORKERS : 0);
    return 0;
}
