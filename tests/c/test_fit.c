/* Runs fit's passes under the sanitizers, and on each kernel against plain loops. */
#include "check.h"
#include "fit/pyhog_fit.h"

enum { ROWS = 700, COLUMNS = 37, SIZE = COLUMNS + 1 };

typedef struct {
    example made;
    double rows[ROWS][SIZE]; /* dense, centred, and with a last column of ones */
    double centre[COLUMNS], ones[ROWS];
    pyhog_options options;
} fixture;

static bool near(double a, double b) { return fabs(a - b) <= 1e-9 * (1 + fabs(b)); }

static void set_up(fixture *f, bool sparse, const char *kernel)
{
    *f = (fixture){.made = example_create(ROWS, COLUMNS, sparse), .options = default_options()};
    f->options.kernel = kernel;
    f->options.threads = 3;
    f->centre[4] = 0.25;
    for (int64_t at = 0; at < f->made.data.stored; at++) {
        int64_t row = sparse ? at / 3 : at / COLUMNS;
        f->made.indices[at] = (int32_t)(sparse ? (row * 5 + at % 3 * 11) % COLUMNS : at % COLUMNS);
        f->rows[row][f->made.indices[at]] = f->made.values[at];
    }
    for (int i = 0; i < ROWS; i++) {
        f->rows[i][4] -= 0.25;
        f->rows[i][COLUMNS] = f->ones[i] = 1;
    }
}

static void the_gram_matrix_and_statistics_are_right(fixture *f)
{
    double sums[SIZE][SIZE], columns[3][COLUMNS];
    pyhog_fit_gram gram = {0, NULL, ROWS, 1, f->ones, f->centre, f->ones, &sums[0][0]};
    CHECK(pyhog_fit_sum_gram(&f->made.data, &f->options, &gram, NULL) == PYHOG_OK);
    pyhog_fit_statistics statistics = {
        .checked = true, .mean = columns[0], .variance = columns[1], .frequency = columns[2]};
    CHECK(pyhog_fit_find_statistics(&f->made.data, &f->options, &statistics, NULL) == PYHOG_OK);
    for (int j = 0; j < SIZE; j++)
        for (int k = 0; k < SIZE; k++) {
            double expected = 0;
            for (int i = 0; i < ROWS; i++)
                expected += f->rows[i][j] * f->rows[i][k];
            CHECK(near(sums[j][k], expected));
        }
    CHECK(near(columns[0][COLUMNS - 1], sums[COLUMNS - 1][COLUMNS] / ROWS) &&
          near(columns[1][0] + columns[0][0] * columns[0][0], sums[0][0] / ROWS));

    double white[SIZE][SIZE];
    pyhog_data matrix = {
        .size = sizeof matrix, .rows = SIZE, .columns = SIZE, .targets = f->ones, .values = sums};
    pyhog_fit_factorisation factors = {.added = f->ones, .whitener = &white[0][0]};
    CHECK(pyhog_fit_factorise(&matrix, &f->options, &factors, NULL) == PYHOG_OK && factors.done);
    double square = 0;
    for (int j = 0; j < SIZE; j++)
        for (int k = 0; k < SIZE; k++)
            square += white[COLUMNS][j] * (sums[j][k] + (j == k)) * white[COLUMNS][k];
    CHECK(near(square, 1));
}

static void even_rows_are_drawn_evenly(fixture *f)
{
    enum { COUNT = 70 };
    int64_t heavy[ROWS], light[COUNT];
    double multiplicity[COUNT] = {0}, scratch[ROWS];
    pyhog_fit_draw draw = {.lengths = f->ones,
                           .margins = f->ones,
                           .scratch = scratch,
                           .count = COUNT,
                           .heavy = heavy,
                           .light = light,
                           .multiplicity = multiplicity};
    CHECK(pyhog_fit_draw_rows(&f->made.data, &f->options, &draw, NULL) == PYHOG_OK);
    for (int k = 0; k < COUNT; k++)
        CHECK(draw.heavy_count == 0 && light[k] / 10 == k && near(multiplicity[k], 10));
}

static void an_epoch_lowers_the_loss(fixture *f, bool whitened)
{
    double x[SIZE] = {0}, u[SIZE] = {0}, before[SIZE + 4] = {0}, after[SIZE + 4] = {0};
    double margins[ROWS], lengths[ROWS], gradient[SIZE], identity[SIZE][SIZE] = {{0}};
    pyhog_fit_evaluation evaluation = {.x = x,
                                       .count = ROWS,
                                       .margins = margins,
                                       .sums = before,
                                       .lengths = lengths,
                                       .centre = f->centre,
                                       .metric = f->ones};
    CHECK(pyhog_fit_evaluate(&f->made.data, &f->options, &evaluation, NULL) == PYHOG_OK);
    double length = -1;
    for (int j = 0; j < SIZE; j++) {
        length += f->rows[9][j] * f->rows[9][j];
        gradient[j] = (before[j] - (j == 4) * 0.25 * before[COLUMNS]) / ROWS;
        identity[j][j] = 1;
    }
    CHECK(near(lengths[9], length));

    pyhog_options options = f->options;
    options.schedule = PYHOG_BACKOFF;
    options.alpha = 0.2;
    pyhog_fit_epoch epoch = {.weights = f->ones,
                             .anchor = margins,
                             .centre = f->centre,
                             .scale = f->ones,
                             .gradient = gradient,
                             .ridges = x,
                             .u = u,
                             .curvature = 1,
                             .lengths = f->made.data.offsets ? lengths : NULL,
                             .decay = 1};
    pyhog_fit_whitened_epoch steps = {.anchor = margins,
                                      .centre = f->centre,
                                      .scale = f->ones,
                                      .gradient = gradient,
                                      .ridges = x,
                                      .u = u,
                                      .whitener = &identity[0][0],
                                      .run_rows = 3,
                                      .steps = 9,
                                      .step_sum = 2,
                                      .warm_steps = 2,
                                      .warm_alpha = 0.4};
    CHECK((whitened ? pyhog_fit_run_whitened_epoch(&f->made.data, &options, &steps, NULL)
                    : pyhog_fit_run_epoch(&f->made.data, &options, &epoch, NULL)) == PYHOG_OK);
    u[COLUMNS] -= 0.25 * u[4];
    evaluation = (pyhog_fit_evaluation){.x = u, .count = ROWS, .margins = margins, .sums = after};
    CHECK(pyhog_fit_evaluate(&f->made.data, &f->options, &evaluation, NULL) == PYHOG_OK);
    CHECK(after[SIZE] < 0.99 * before[SIZE]);
}

/* With two classes at -x / 2 and x / 2, it is the logistic loss at x. */
static void two_classes_are_the_logistic_loss(fixture *f)
{
    double x[SIZE], both[2][SIZE], signs[ROWS], classes[ROWS], margins[2 * ROWS];
    double expected[SIZE + 4], sums[2 * SIZE + 4];
    for (int j = 0; j < SIZE; j++)
        both[0][j] = -(both[1][j] = (x[j] = sin(j)) / 2);
    for (int i = 0; i < ROWS; i++)
        signs[i] = 2 * (classes[i] = i % 3 == 0) - 1;
    pyhog_data data = f->made.data;
    data.targets = signs;
    pyhog_fit_evaluation plain = {.loss = {.kind = PYHOG_LOSS_LOGISTIC},
                                  .x = x,
                                  .count = ROWS,
                                  .margins = margins,
                                  .sums = expected};
    CHECK(pyhog_fit_evaluate(&data, &f->options, &plain, NULL) == PYHOG_OK);
    data.targets = classes;
    pyhog_fit_softmax pass = {.classes = 2, .x = &both[0][0], .margins = margins, .sums = sums};
    CHECK(pyhog_fit_evaluate_softmax(&data, &f->options, &pass, NULL) == PYHOG_OK);
    for (int j = 0; j <= SIZE; j++) /* the last is the loss */
        CHECK(near(sums[SIZE + j], expected[j]));
}

static void a_column_is_copied(fixture *f)
{
    const int64_t column = 7;
    int32_t offsets[ROWS + 1], indices[ROWS];
    double values[ROWS];
    pyhog_fit_selection pass = {.columns = &column, .count = 1, .offsets = offsets};
    const bool sparse = f->made.data.offsets;
    CHECK(!sparse || pyhog_fit_select(&f->made.data, &f->options, &pass, NULL) == PYHOG_OK);
    pass.values = values;
    pass.indices = indices;
    CHECK(pyhog_fit_select(&f->made.data, &f->options, &pass, NULL) == PYHOG_OK);
    for (int i = 0; i < ROWS; i++) {
        const double found = !sparse                       ? values[i]
                             : offsets[i] < offsets[i + 1] ? values[offsets[i]]
                                                           : 0;
        CHECK(found == f->rows[i][column]);
    }
}

/* Two orthogonal columns of three rows, for which one sweep gives the soft thresholds. */
static void a_sweep_solves_for_orthogonal_columns(const fixture *f, bool sparse)
{
    const float all[] = {1, 0, 1, 0, 2, 0}, stored[] = {1, 1, 2};
    const int32_t offsets[] = {0, 2, 3}, rows[] = {0, 2, 1};
    const int64_t order[] = {1, 0};
    const double curvatures[] = {1, 1, 3}, added[] = {1, 0}, limits[] = {1, -9, 9, 1, -9, 9};
    double v[] = {0, 1}, gradient[] = {-11, 3.5}, diagonal[] = {-1, -1}, moves[3] = {0};
    pyhog_data columns = f->made.data;
    columns.rows = 2;
    columns.columns = 3;
    columns.stored = 3;
    columns.value_type = PYHOG_FLOAT32;
    columns.values = sparse ? stored : all;
    columns.offsets = sparse ? offsets : NULL;
    columns.indices = sparse ? rows : NULL;
    pyhog_fit_column_sweep pass = {.order = order,
                                   .count = 2,
                                   .added = added,
                                   .limits = limits,
                                   .v = v,
                                   .gradient = gradient,
                                   .diagonal = diagonal,
                                   .curvatures = curvatures,
                                   .moves = moves};
    CHECK(pyhog_fit_sweep_columns(&columns, &f->options, &pass, NULL) == PYHOG_OK);
    CHECK(v[0] == 2 && v[1] == 0 && moves[1] == -2 && moves[2] == 2);
}

int main(void)
{
    static fixture f;
    for (int k = 0; pyhog_kernel_name(k); k++)
        for (int sparse = 0; sparse < 2; sparse++) {
            set_up(&f, sparse, pyhog_kernel_name(k));
            the_gram_matrix_and_statistics_are_right(&f);
            even_rows_are_drawn_evenly(&f);
            two_classes_are_the_logistic_loss(&f);
            a_column_is_copied(&f);
            a_sweep_solves_for_orthogonal_columns(&f, sparse);
            an_epoch_lowers_the_loss(&f, false);
            an_epoch_lowers_the_loss(&f, true);
            example_free(&f.made);
        }
    return 0;
}
