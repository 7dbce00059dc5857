/* A stratified sample of the rows, with chances in proportion to their importance. */
#include "pass.h"

/* Each round sets aside the rows that are sure to be drawn, which raises the others' chances. */
enum { ROUNDS = PYHOG_FIT_HEAVY_SHARE };

typedef struct {
    alignas(ISOLATED) double light; /* the importance of its rows that are not heavy */
    double curvature;
    int64_t heavy;
} member_sums;

typedef struct {
    const problem *problem;
    pyhog_fit_draw *pass;
    member_sums *sums;
    double least_curvature, threshold, spacing;
} draw_task;

static range rows_of(const draw_task *task, int member)
{
    return team_share(task->problem->team, task->problem->data.rows, 1, member);
}

static member_sums sums_before(const draw_task *task, int member)
{
    member_sums all = {0};
    for (int other = 0; other < member; other++) {
        all.light += task->sums[other].light;
        all.curvature += task->sums[other].curvature;
        all.heavy += task->sums[other].heavy;
    }
    return all;
}

static void find_curvatures(void *argument, int member)
{
    const draw_task *task = argument;
    const range share = rows_of(task, member);
    double sum = 0;
    for (int64_t first = share.begin; first < share.end; first += SLAB) {
        const int64_t count = min_i64(SLAB, share.end - first);
        alignas(CACHE_LINE) double z[SLAB];
        memcpy(z, task->pass->margins + first, (size_t)count * sizeof *z);
        task->problem->kernel->derive(task->pass->loss, CURVATURES, count, z,
                                      task->problem->data.targets + first);
        for (int64_t i = 0; i < count; i++)
            sum += task->pass->scratch[first + i] = z[i];
    }
    task->sums[member].curvature = sum;
}

INLINE double importance_of(const pyhog_fit_draw *pass, double least_curvature, int64_t row)
{
    return (pass->lengths[row] + pass->least_length) * (pass->weights ? pass->weights[row] : 1) *
           (pass->margins ? pass->scratch[row] + least_curvature : 1);
}

static void sum_light_rows(void *argument, int member)
{
    const draw_task *task = argument;
    const pyhog_fit_draw pass = *task->pass;
    const range share = rows_of(task, member);
    double light = 0;
    int64_t heavy = 0;
    for (int64_t row = share.begin; row < share.end; row++) {
        const double importance = importance_of(&pass, task->least_curvature, row);
        if (importance > task->threshold)
            heavy++;
        else
            light += importance;
    }
    task->sums[member].light = light;
    task->sums[member].heavy = heavy;
}

static double mark_at(const draw_task *task, int64_t mark)
{
    const double place = (double)mark + random_unit(task->problem->options.seed, (uint64_t)mark);
    return mark < task->pass->count ? place * task->spacing : (double)INFINITY;
}

/* The light rows lie end to end, and each mark draws the one that it falls on. */
static void pick_rows(void *argument, int member)
{
    const draw_task *task = argument;
    const pyhog_fit_draw pass = *task->pass;
    const range share = rows_of(task, member);
    const member_sums before = sums_before(task, member);
    const double start = before.light / task->spacing;
    int64_t heavy = before.heavy, mark = start > 1 ? count_within(start, pass.count) - 1 : 0;
    while (mark_at(task, mark) < before.light)
        mark++;
    /* Summed as it was before, so that this member ends exactly where the next one starts. */
    double light = 0, next = mark_at(task, mark);
    for (int64_t row = share.begin; row < share.end; row++) {
        const double importance = importance_of(&pass, task->least_curvature, row);
        if (importance > task->threshold) {
            pass.heavy[heavy++] = row;
            continue;
        }
        light += importance;
        while (next < before.light + light) {
            pass.light[mark] = row;
            pass.multiplicity[mark] = task->spacing / importance;
            next = mark_at(task, ++mark);
        }
    }
}

static pyhog_status draw(run *run, void *context)
{
    pyhog_fit_draw *pass = context;
    const int members = run->team.plan.size;
    arena arena = {0};
    draw_task task = {&run->problem, pass, arena_take(&arena, members, sizeof(member_sums)),
                      .threshold = (double)INFINITY};
    if (!task.sums)
        return out_of_memory(run);
    if (pass->margins)
        team_run(&run->team, find_curvatures, &task);
    task.least_curvature = sums_before(&task, members).curvature / (double)run->problem.data.rows *
                           pass->least_curvature;
    task.least_curvature += task.least_curvature == 0; /* a loss may be straight on every row */
    member_sums all = {.light = (double)INFINITY};
    for (int round = 0; round < ROUNDS; round++) {
        const double earlier = all.light;
        task.threshold = earlier / (double)pass->count;
        team_run(&run->team, sum_light_rows, &task);
        all = sums_before(&task, members);
        if (all.light >= earlier / 2)
            break;
    }
    pass->heavy_count = all.heavy;
    task.spacing = all.light / (double)pass->count;
    team_run(&run->team, pick_rows, &task);
    arena_free(&arena);
    return PYHOG_OK;
}

pyhog_status pyhog_fit_draw_rows(const pyhog_data *data, const pyhog_options *options,
                                 pyhog_fit_draw *pass, pyhog_error *error)
{
    return run_pass(data, options, draw, pass, error);
}
