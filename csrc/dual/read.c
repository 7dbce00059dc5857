/* The state, in the caller's units and order. */
#include "read_classes.h"

enum { PIECE = 256, LEAD = 24 };

typedef struct {
    alignas(ISOLATED) double slope;
    double leeway, centring;
} member_sums;

typedef struct {
    const problem *problem;
    const pyhog_dual_answer *answer;
    member_sums *sums;
    double move; /* of every slope, in its leeways, after which the slopes add up to 0 */
} read_task;

static void sum_share(void *argument, int member)
{
    const read_task *task = argument;
    const problem *problem = task->problem;
    const pyhog_dual *dual = task->answer->dual;
    const range columns = team_share(problem->team, problem->data.columns, 1, member);
    const range rows = team_share(problem->team, problem->data.rows, 1, member);
    member_sums sums = {0};
    for (int64_t j = columns.begin; j < columns.end; j++) {
        const column_units units = units_of(dual, j);
        task->answer->x[j] = (double)dual->table[2 * (int64_t)dual->ranks[j]] * units.factor;
        sums.centring += task->answer->x[j] * units.centre;
    }
    for (int64_t i = rows.begin; i < rows.end; i++) {
        const double weight = dual->packed_weights ? dual->packed_weights[i] : 1;
        sums.slope += weight * dual->slopes[i];
        sums.leeway += weight * loss_leeway(dual->loss, dual->slopes[i], dual->targets[i]);
    }
    task->sums[member] = sums;
}

static void write_share(void *argument, int member)
{
    const read_task *task = argument;
    const problem *problem = task->problem;
    const pyhog_dual *dual = task->answer->dual;
    const range share = team_share(problem->team, problem->data.rows, 1, member);
    const row_order order = packed_order(dual, problem->data.rows);
    int64_t rows[PIECE + LOOKAHEAD];
    for (int64_t first = share.begin; first < share.end; first += PIECE) {
        const int64_t count = min_i64(PIECE, share.end - first);
        problem->kernel->order(&order, first, count, rows);
        pad_rows(rows, count);
        for (int64_t i = 0; i < count; i++) {
            __builtin_prefetch(task->answer->slopes + rows[i + LEAD], 1);
            double *slope = &dual->slopes[first + i];
            *slope += task->move * loss_leeway(dual->loss, *slope, dual->targets[first + i]);
            task->answer->slopes[rows[i]] = *slope;
        }
    }
}

static pyhog_status read_answer(run *run, void *context)
{
    const pyhog_dual_answer *answer = context;
    const pyhog_dual *dual = answer->dual;
    arena arena = {0};
    read_task task = {&run->problem, answer,
                      arena_take(&arena, run->team.plan.size, sizeof(member_sums)), 0};
    if (!task.sums)
        return out_of_memory(run);
    team_run(&run->team, sum_share, &task);
    member_sums all = {0};
    for (int member = 0; member < run->team.plan.size; member++) {
        all.slope += task.sums[member].slope;
        all.leeway += task.sums[member].leeway;
        all.centring += task.sums[member].centring;
    }
    answer->x[run->problem.data.columns] =
        dual->first_intercepts[0] + (double)dual->table[0] - all.centring;
    /* A longer move could take a slope where the loss has none. */
    task.move = dual->has_intercept ? fmax(-1, fmin(-all.slope / all.leeway, 1)) : 0;
    team_run(&run->team, write_share, &task);
    arena_free(&arena);
    return PYHOG_OK;
}

pyhog_status pyhog_dual_read(const pyhog_data *data, const pyhog_options *options,
                             pyhog_dual_answer *answer, pyhog_error *error)
{
    return run_pass(data, options, has_classes(answer->dual) ? read_classes : read_answer, answer,
                    error);
}
