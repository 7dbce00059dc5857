#include "read_classes.h"

enum { PIECE = 256 };

typedef struct {
    const problem *problem;
    const pyhog_dual_answer *answer;
    partial_sums sums; /* classes x classes; or else each class's share of its intercept */
} read_task;

/* Adds the row's slopes times its weight. Whatever the rounding, they are those of probabilities.
 */
static void add_slopes(const pyhog_dual_answer *answer, int64_t row, double weight, double *sums)
{
    const pyhog_dual *dual = answer->dual;
    const float *p = dual->probabilities + row * dual->width;
    const int64_t classes = dual->classes, own = (int64_t)dual->targets[row];
    const double *factors = answer->class_factors ? answer->class_factors + own * classes : NULL;
    double others = 0, total = 0;
    for (int64_t k = 0; k < classes; k++)
        others += k == own ? 0 : (double)p[k];
    weight /= max_f64(1, others);
    for (int64_t k = 0; k < classes; k++) {
        const double slope = k == own ? 0 : weight * (double)p[k] * (factors ? factors[k] : 1);
        sums[k] += slope;
        total += slope;
    }
    sums[own] -= total;
}

static void sum_share(void *argument, int member)
{
    const read_task *task = argument;
    const pyhog_dual *dual = task->answer->dual;
    const range rows = team_share(task->problem->team, task->problem->data.rows, 1, member);
    double *sums = partial_sum_claim(&task->sums, member);
    for (int64_t row = rows.begin; row < rows.end; row++)
        add_slopes(task->answer, row, dual->packed_weights ? dual->packed_weights[row] : 1,
                   sums + (int64_t)dual->targets[row] * dual->classes);
}

static void write_coefficients(const read_task *task, int member)
{
    const pyhog_dual *dual = task->answer->dual;
    const int64_t columns = task->problem->data.columns;
    const range share = team_share(task->problem->team, columns, LINE_DOUBLES, member);
    double *centring = partial_sum_claim(&task->sums, member);
    for (int64_t j = share.begin; j < share.end; j++) {
        const column_units units = units_of(dual, j);
        for (int64_t k = 0; k < dual->classes; k++) {
            const double w = (double)dual->table[dual->ranks[j] * dual->width + k] * units.factor;
            task->answer->x[k * (columns + 1) + j] = w;
            centring[k] += w * units.centre;
        }
    }
}

static void write_share(void *argument, int member)
{
    const read_task *task = argument;
    const problem *problem = task->problem;
    const pyhog_dual *dual = task->answer->dual;
    const range share = team_share(problem->team, problem->data.rows, 1, member);
    const row_order order = packed_order(dual, problem->data.rows);
    int64_t rows[PIECE + LOOKAHEAD];
    write_coefficients(task, member);
    for (int64_t first = share.begin; first < share.end; first += PIECE) {
        const int64_t count = min_i64(PIECE, share.end - first);
        problem->kernel->order(&order, first, count, rows);
        for (int64_t i = 0; i < count; i++) {
            const int64_t own = (int64_t)dual->targets[first + i];
            double *slopes = task->answer->slopes + rows[i] * dual->classes;
            memset(slopes, 0, (size_t)dual->classes * sizeof *slopes);
            add_slopes(task->answer, first + i, 1, slopes);
            for (int64_t k = 0; k < dual->classes; k++)
                dual->probabilities[(first + i) * dual->width + k] =
                    (float)(slopes[k] + (k == own));
        }
    }
}

pyhog_status read_classes(run *run, void *context)
{
    const pyhog_dual_answer *answer = context;
    const pyhog_dual *dual = answer->dual;
    const int64_t classes = dual->classes, columns = run->problem.data.columns;
    const int64_t length = answer->class_factors ? classes : classes * classes;
    read_task task = {.problem = &run->problem, .answer = answer};
    if (!partial_sums_create(&task.sums, run->team.plan.size, length))
        return out_of_memory(run);
    team_run(&run->team, answer->class_factors ? write_share : sum_share, &task);
    partial_sums_total(&task.sums, (range){0, length}, answer->class_sums);
    for (int64_t k = 0; answer->class_factors && k < classes; k++)
        answer->x[k * (columns + 1) + columns] =
            dual->first_intercepts[k] + (double)dual->table[k] - answer->class_sums[k];
    arena_free(&task.sums.arena);
    return PYHOG_OK;
}
