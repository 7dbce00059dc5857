/* The multinomial loss, its gradient and its Hessian's products: all classes in one pass.
 *
 * The kernels see the model as a table: a row for each class if the data is dense, and a row for
 * each column if it is sparse. */
#include "pass.h"

enum { LOSS, CURVATURE, MISTAKES, HEIGHT, TOTALS };

typedef struct {
    const problem *problem;
    const pyhog_fit_softmax *pass;
    int64_t size;                    /* d + 1 */
    int64_t stride;                  /* of a row's margins */
    int64_t class_step, column_step; /* in the table */
    int64_t table_length;
    double *table;
    partial_sums sums;    /* a table, then the TOTALS */
    partial_sums scratch; /* two SLABs of margins, then one of staged rows */
} softmax_task;

static void find_margins(const softmax_task *task, row_list piece, double *staged, double *z)
{
    const pyhog_data *data = piece.data;
    const kernel *kernel = task->problem->kernel;
    if (is_sparse(data)) {
        prefetch_columns(piece, task->table, task->stride * (int64_t)sizeof(double));
        kernel->class_margins(piece, task->table, task->stride, z);
        for (int64_t i = 0; i < piece.count; i++)
            for (int64_t k = 0; k < task->stride; k++)
                z[i * task->stride + k] += task->table[data->columns * task->stride + k];
        return;
    }
    for (int64_t first = 0; first < piece.count; first += PRODUCT_ROWS) {
        row_products products = {.left = staged + first * task->class_step,
                                 .right = task->table,
                                 .out = z + first * task->stride,
                                 .right_rows = task->pass->classes,
                                 .length = task->size,
                                 .stride = task->class_step,
                                 .out_stride = task->stride,
                                 .value_bytes = value_bytes(is_single(data))};
        const int64_t row_bytes = data->columns * products.value_bytes;
        for (int64_t i = first; i < first + PRODUCT_ROWS; i++) {
            double *row = staged + i * task->class_step;
            kernel->stage_row((const char *)data->values + piece.rows[i] * row_bytes,
                              is_single(data), &(staging){NULL, NULL, row, data->columns});
            row[data->columns] = 1;
        }
        for (int64_t half = 0; half < 2; half++) {
            const int64_t later = piece.rows[first + (4 + half) * PRODUCT_ROWS / 2];
            products.upcoming[half] = (const char *)data->values + later * row_bytes;
        }
        kernel->dot_rows(&products);
    }
}

static double weight_of(const softmax_task *task, int64_t row)
{
    return task->pass->weights ? task->pass->weights[row] : 1;
}

static int64_t largest_of(const double *margins, int64_t classes)
{
    int64_t best = 0;
    for (int64_t k = 1; k < classes; k++)
        best = margins[k] > margins[best] ? k : best;
    return best;
}

/* The Kullback-Leibler divergence of the tangent's probabilities from those of the margins. */
static double height_above(const double *tangent, const double *z, int64_t classes, int64_t own,
                           double normaliser)
{
    double height = 0;
    for (int64_t k = 0; k < classes; k++) {
        const double p = tangent[k] + (k == own);
        if (p > 0)
            height += p * ((k == own ? log1p(tangent[k]) : log(p)) - (z[k] - normaliser));
    }
    return max_f64(height, 0);
}

/* Puts a row's weighted tangent in place of its margins, and returns its weighted height. */
static double take_tangent(const softmax_task *task, int64_t row, double *z, double normaliser)
{
    const int64_t classes = task->pass->classes, y = (int64_t)task->problem->data.targets[row];
    const double *tangent = task->pass->tangents + row * classes, weight = weight_of(task, row);
    const double height = weight > 0 ? height_above(tangent, z, classes, y, normaliser) : 0;
    for (int64_t k = 0; k < classes; k++)
        z[k] = weight * tangent[k];
    return weight * height;
}

/* Turns margins into weighted slopes. Each sum leaves out its largest term, to keep its digits. */
static void find_slopes(const softmax_task *task, row_list piece, double *z, double *totals)
{
    const int64_t classes = task->pass->classes, stride = task->stride;
    double *odds = z + SLAB * stride;
    int64_t best[SLAB];
    for (int64_t i = 0; i < piece.count; i++) {
        const double *own = z + i * stride;
        best[i] = largest_of(own, classes);
        for (int64_t k = 0; k < classes; k++)
            odds[i * stride + k] = own[k] - own[best[i]];
    }
    task->problem->kernel->exponentiate(piece.count * stride, odds);
    for (int64_t i = 0; i < piece.count; i++, z += stride, odds += stride) {
        const int64_t y = (int64_t)piece.data->targets[piece.rows[i]];
        const double weight = weight_of(task, piece.rows[i]);
        double rest = 0, wrong = 0, squares = 0;
        bool beaten = false;
        for (int64_t k = 0; k < classes; k++) {
            rest += k == best[i] ? 0 : odds[k];
            squares += k == best[i] ? 0 : odds[k] * odds[k];
            wrong += k == y ? 0 : odds[k];
            beaten |= k != y && z[k] >= z[y];
        }
        const double share = 1 / (1 + rest);
        totals[LOSS] += weight * (z[best[i]] - z[y] + log1p(rest));
        totals[CURVATURE] += weight * (rest * (2 + rest) - squares) * share * share;
        totals[MISTAKES] += beaten && weight > 0;
        if (task->pass->tangents) {
            totals[HEIGHT] += take_tangent(task, piece.rows[i], z, z[best[i]] + log1p(rest));
            continue;
        }
        for (int64_t k = 0; k < classes; k++)
            z[k] = weight * share * (k == y ? -wrong : odds[k]);
    }
}

/* Turns moves of the margins into those of the weighted slopes. */
static void find_turns(const softmax_task *task, row_list piece, double *z)
{
    const int64_t classes = task->pass->classes;
    for (int64_t i = 0; i < piece.count; i++, z += task->stride) {
        const double *p = task->pass->probabilities + piece.rows[i] * classes;
        const double base = z[(int64_t)piece.data->targets[piece.rows[i]]];
        const double weight = weight_of(task, piece.rows[i]);
        double mean = 0;
        for (int64_t k = 0; k < classes; k++)
            mean += p[k] * (z[k] - base);
        for (int64_t k = 0; k < classes; k++)
            z[k] = weight * p[k] * (z[k] - base - mean);
    }
}

static void add_gradient(const softmax_task *task, row_list piece, const double *staged,
                         const double *z, double *sums)
{
    const kernel *kernel = task->problem->kernel;
    if (!is_sparse(piece.data)) {
        kernel->add_products(&(product){z, staged, sums, task->stride, task->class_step,
                                        task->class_step, piece.count, task->pass->classes,
                                        task->size, false});
        return;
    }
    kernel->add_class_rows(piece, z, task->stride, sums);
    for (int64_t i = 0; i < piece.count; i++)
        for (int64_t k = 0; k < task->stride; k++)
            sums[piece.data->columns * task->stride + k] += z[i * task->stride + k];
}

static void visit(const softmax_task *task, row_list piece, double *z, double *sums)
{
    const pyhog_fit_softmax *pass = task->pass;
    double *staged = z + 2 * SLAB * task->stride;
    find_margins(task, piece, staged, z);
    for (int64_t i = 0; i < piece.count; i++) {
        double *own = z + i * task->stride;
        for (int64_t k = 0; pass->offsets && k < pass->classes; k++)
            own[k] += pass->offsets[piece.rows[i] * pass->classes + k];
        for (int64_t k = 0; pass->margins && k < pass->classes; k++)
            pass->margins[piece.rows[i] * pass->classes + k] = own[k];
    }
    if (!sums)
        return;
    if (pass->probabilities)
        find_turns(task, piece, z);
    else
        find_slopes(task, piece, z, sums + task->table_length);
    add_gradient(task, piece, staged, z, sums);
}

static void softmax_share(void *argument, int member)
{
    const softmax_task *task = argument;
    const pyhog_fit_softmax *pass = task->pass;
    team *team = task->problem->team;
    const range columns = team_share(team, task->size, LINE_DOUBLES, member);
    for (int64_t j = columns.begin; j < columns.end; j++)
        for (int64_t k = 0; k < pass->classes; k++)
            task->table[k * task->class_step + j * task->column_step] = pass->x[k * task->size + j];
    double *sums = pass->sums ? partial_sum_claim(&task->sums, member) : NULL;
    double *scratch = partial_sum_claim(&task->scratch, member);
    if (!team_barrier(team))
        return;

    row_walk walk;
    walk_start(&walk, task->problem, NULL, team_share(team, task->problem->data.rows, 1, member));
    if (!is_sparse(&task->problem->data)) /* with fewer, adding to the sums is most of the work */
        walk.most = max_i64(round_up(walk.most, PRODUCT_ROWS), SLAB / 2);
    while (walk_next(&walk))
        visit(task, walk.piece, scratch, sums);
    if (!sums || !team_barrier(team))
        return;

    for (int64_t j = columns.begin; j < columns.end; j++)
        for (int64_t k = 0; k < pass->classes; k++) {
            double total = 0;
            for (int other = 0; other < team->plan.size; other++)
                total +=
                    partial_sum(&task->sums, other)[k * task->class_step + j * task->column_step];
            pass->sums[k * task->size + j] = total;
        }
}

static pyhog_status evaluate_softmax(run *run, void *context)
{
    const pyhog_fit_softmax *pass = context;
    const bool sparse = is_sparse(&run->problem.data);
    const int members = run->team.plan.size;
    const int64_t size = run->problem.data.columns + 1,
                  stride = round_up(pass->classes, LINE_DOUBLES);
    const int64_t width = sparse ? 0 : round_up(size, MODEL_PADDING) + LINE_DOUBLES;
    arena arena = {0};
    softmax_task task = {.problem = &run->problem,
                         .pass = pass,
                         .size = size,
                         .stride = stride,
                         .class_step = sparse ? 1 : width,
                         .column_step = sparse ? stride : 1,
                         .table_length = stride * (sparse ? size : width)};
    task.table = arena_take(&arena, task.table_length, sizeof(double));
    const bool ready =
        !arena.exhausted &&
        partial_sums_create(&task.scratch, members, SLAB * (2 * stride + width)) &&
        (!pass->sums || partial_sums_create(&task.sums, members, task.table_length + TOTALS));
    if (ready && team_run(&run->team, softmax_share, &task) && pass->sums)
        partial_sums_total(&task.sums, (range){task.table_length, task.table_length + TOTALS},
                           pass->sums + pass->classes * size);
    arena_free(&task.sums.arena);
    arena_free(&task.scratch.arena);
    arena_free(&arena);
    return ready ? PYHOG_OK : out_of_memory(run);
}

pyhog_status pyhog_fit_evaluate_softmax(const pyhog_data *data, const pyhog_options *options,
                                        const pyhog_fit_softmax *pass, pyhog_error *error)
{
    return run_pass(data, options, evaluate_softmax, pass, error);
}
