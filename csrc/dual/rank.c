/* A parallel counting sort of the columns, by the logarithm of their frequency. */
#include "packed.h"

enum { BINS_PER_OCTAVE = 4, OCTAVES = 40, UNUSED_BIN = BINS_PER_OCTAVE * OCTAVES };

typedef struct {
    alignas(ISOLATED) int64_t bins[UNUSED_BIN + 1]; /* counts, and then each one's next rank */
    int64_t uneven;
} tally;

typedef struct {
    const problem *problem;
    pyhog_dual *dual;
    tally *tallies;
} rank_task;

static int64_t bin_of(double frequency)
{
    /* A double's exponent and first two bits count quarter octaves. */
    int64_t below_one =
        (int64_t)((double_bits){1}.bits >> 50) - (int64_t)((double_bits){frequency}.bits >> 50);
    return frequency > 0 ? max_i64(0, min_i64(below_one, UNUSED_BIN - 1)) : UNUSED_BIN;
}

static range columns_of(const rank_task *task, int member)
{
    return team_share(task->problem->team, task->problem->data.columns, 1, member);
}

static void count_share(void *argument, int member)
{
    const rank_task *task = argument;
    const range share = columns_of(task, member);
    for (int64_t j = share.begin; j < share.end; j++)
        task->tallies[member].bins[bin_of(task->dual->frequency[j])]++;
}

static void rank_share(void *argument, int member)
{
    const rank_task *task = argument;
    const pyhog_dual *dual = task->dual;
    const double rows = (double)task->problem->data.rows;
    const range share = columns_of(task, member);
    for (int64_t j = share.begin; j < share.end; j++) {
        const int64_t rank = task->tallies[member].bins[bin_of(dual->frequency[j])]++;
        const column_units units = units_of(dual, j);
        task->tallies[member].uneven += !units.even;
        dual->ranks[j] = (uint32_t)min_i64(rank, dual->used - 1);
        dual->counts[rank] = units.factor != 0 ? tamed(rows * dual->frequency[j]) : 0;
        dual->means[rank] = tamed((dual->mean[j] - units.centre) * units.factor);
        const double unit = dual->l2_factors ? dual->l2_factors[j] : 1;
        dual->penalties[rank] = tamed(dual->l2 * unit * rows * units.factor * units.factor);
    }
}

static pyhog_status rank_columns(run *run, void *context)
{
    pyhog_dual *dual = context;
    const int members = run->team.plan.size;
    arena arena = {0};
    rank_task task = {&run->problem, dual, arena_take(&arena, members, sizeof(tally))};
    if (!task.tallies)
        return out_of_memory(run);
    team_run(&run->team, count_share, &task);
    int64_t next = 1;
    for (int bin = 0; bin <= UNUSED_BIN; bin++) {
        dual->used = next;
        for (int member = 0; member < members; member++) {
            int64_t count = task.tallies[member].bins[bin];
            task.tallies[member].bins[bin] = next;
            next += count;
        }
    }
    /* A row of next to no weight may still have an unused column, so these share one rank. */
    dual->used += dual->used < next;
    dual->counts[0] = dual->has_intercept ? (float)run->problem.data.rows : 0;
    dual->penalties[0] = 0;
    dual->means[0] = 1;
    team_run(&run->team, rank_share, &task);
    dual->uneven = 0;
    for (int member = 0; member < members; member++)
        dual->uneven += task.tallies[member].uneven;
    arena_free(&arena);
    return PYHOG_OK;
}

pyhog_status pyhog_dual_rank(const pyhog_data *data, const pyhog_options *options, pyhog_dual *dual,
                             pyhog_error *error)
{
    return run_pass(data, options, rank_columns, dual, error);
}
