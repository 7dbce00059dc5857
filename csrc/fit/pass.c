#include "pass.h"

#include <inttypes.h>

pyhog_status run_pass(const pyhog_data *data, const pyhog_options *options, run_body *body,
                      const void *pass, pyhog_error *error)
{
    problem problem = {0};
    pyhog_status status = read_problem(&problem, data, options, error);
    return status == PYHOG_OK ? run_with_team(&problem, body, (void *)pass, NULL, error) : status;
}

double *padded_copy(arena *arena, const double *values, int64_t count)
{
    double *copy = arena_take(arena, round_up(count + 1, MODEL_PADDING), sizeof *copy);
    return copy && values ? memcpy(copy, values, (size_t)count * sizeof *copy) : copy;
}

void walk_start(row_walk *walk, const problem *problem, const int64_t *chosen, range share)
{
    *walk = (row_walk){.piece = {&problem->data, walk->rows, 0},
                       .position = share.begin,
                       .end = share.end,
                       .most = piece_rows(&problem->data),
                       .chosen = chosen,
                       .team = problem->team};
}

bool walk_next(row_walk *walk)
{
    walk->position += walk->piece.count;
    int64_t first = walk->position, left = walk->end - first;
    if (left == 0 || team_stopped(walk->team))
        return false;
    walk->piece.count = min_i64(walk->most, left);
    int64_t listed = min_i64(walk->piece.count + LOOKAHEAD, left);
    for (int64_t i = 0; i < listed; i++)
        walk->rows[i] = walk->chosen ? walk->chosen[first + i] : first + i;
    for (int64_t i = listed; i < walk->piece.count + LOOKAHEAD; i++)
        walk->rows[i] = walk->rows[listed - 1];
    return true;
}

bool partial_sums_create(partial_sums *sums, int members, int64_t length)
{
    enum { PAGE_DOUBLES = 512 };
    *sums = (partial_sums){.stride = round_up(length, PAGE_DOUBLES), .count = members};
    if ((double)sums->stride * members * sizeof(double) < platform_memory())
        sums->all = arena_take(&sums->arena, sums->stride * members, sizeof(double));
    return sums->all != NULL;
}

void partial_sums_add(const partial_sums *sums, int64_t from, int64_t count, double *total)
{
    for (int member = 0; member < sums->count; member++)
        for (int64_t j = 0; j < count; j++)
            total[j] += partial_sum(sums, member)[from + j];
}

pyhog_status out_of_memory(const run *run)
{
    return fail(run->error, PYHOG_NO_MEMORY, "out of memory for %" PRId64 " columns on %d threads",
                run->problem.data.columns, run->team.plan.size);
}

static pyhog_status check(run *run, void *repeats)
{
    survey survey = {0};
    pyhog_status status = survey_data(&run->problem, &survey, run->error);
    *(int32_t *)repeats = survey.repeats;
    return status;
}

pyhog_status pyhog_fit_check(const pyhog_data *data, const pyhog_options *options, int32_t *repeats,
                             pyhog_error *error)
{
    return run_pass(data, options, check, repeats, error);
}
