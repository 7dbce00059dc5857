/* A strip of the result's rows at a time, so that each is written while it is in cache. */
#include "pass.h"

enum { STRIP = 512, TILE = 128 };

typedef struct {
    const problem *problem;
    void *values;
} transpose_task;

INLINE void copy_strip(const pyhog_data *data, range strip, char *restrict to, int64_t bytes)
{
    const char *from = data->values;
    const int64_t rows = data->rows, columns = data->columns;
    for (int64_t first = 0; first < rows; first += TILE) {
        const int64_t last = min_i64(first + TILE, rows);
        for (int64_t i = last; i < min_i64(last + TILE, rows); i++)
            prefetch_items(from + i * columns * bytes, bytes, strip);
        for (int64_t j = strip.begin; j < strip.end; j++)
            for (int64_t i = first; i < last; i++)
                memcpy(to + (j * rows + i) * bytes, from + (i * columns + j) * bytes,
                       (size_t)bytes);
    }
}

static void transpose_share(void *argument, int member)
{
    const transpose_task *task = argument;
    const pyhog_data *data = &task->problem->data;
    const team *team = task->problem->team;
    const range share = team_share(team, data->columns, TILE, member);
    for (int64_t first = share.begin; first < share.end && !team_stopped(team); first += STRIP) {
        const range strip = {first, min_i64(first + STRIP, share.end)};
        if (is_single(data))
            copy_strip(data, strip, task->values, sizeof(float));
        else
            copy_strip(data, strip, task->values, sizeof(double));
    }
}

static pyhog_status transpose(run *run, void *context)
{
    const pyhog_fit_transposition *pass = context;
    team_run(&run->team, transpose_share, &(transpose_task){&run->problem, pass->values});
    return PYHOG_OK;
}

pyhog_status pyhog_fit_transpose(const pyhog_data *data, const pyhog_options *options,
                                 const pyhog_fit_transposition *pass, pyhog_error *error)
{
    return run_pass(data, options, transpose, pass, error);
}
