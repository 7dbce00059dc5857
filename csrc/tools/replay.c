/* Plays the workers' traces through the cache model. */
#include <stdlib.h>

#include "engine/run.h"
#include "tools.h"
#include "trace.h"

enum { LONGEST_BURST = 64 };

typedef struct {
    trace trace;
    int64_t played;
    bool finished;
} core;

typedef struct {
    core cores[CACHE_MAX_CORES];
    int count;
    bool lockstep;
    cache *cache;
    replay_case *result;
    uint64_t turns;
} machine;

static bool any_accesses_waiting(const machine *machine)
{
    for (int index = 0; index < machine->count; index++)
        if (machine->cores[index].played < machine->cores[index].trace.count)
            return true;
    return false;
}

/* False when every core has finished. Cores in lockstep wait for each other. */
static bool refill(machine *machine)
{
    if (machine->lockstep && any_accesses_waiting(machine))
        return true;
    for (int index = 0; index < machine->count; index++) {
        core *core = &machine->cores[index];
        if (core->played == core->trace.count && !core->finished) {
            core->finished = !trace_next(&core->trace);
            core->played = 0;
        }
    }
    return any_accesses_waiting(machine);
}

static void take_turn(machine *machine, int index)
{
    interleaving interleaving = machine->result->interleaving;
    core *core = &machine->cores[index];
    int64_t burst = core->trace.count - core->played;
    if (interleaving == BY_ACCESS)
        burst = min_i64(burst, 1);
    else if (interleaving == AT_RANDOM)
        burst = min_i64(burst, (int64_t)(random_at(0, machine->turns++) % LONGEST_BURST));
    if (burst == 0 || !core->trace.accesses)
        return;
    for (int64_t end = core->played + burst; core->played < end; core->played++) {
        int64_t access = core->trace.accesses[core->played];
        cache_access(machine->cache, index, access >> 1, (int)(access & 1));
    }
    machine->result->rows += (double)(core->trace.rows * burst) / (double)core->trace.count;
}

static void play(machine *machine, int64_t accesses)
{
    *cache_totals(machine->cache) = (cache_counts){0};
    machine->result->rows = 0;
    while (cache_totals(machine->cache)->accesses < accesses && refill(machine))
        for (int index = 0; index < machine->count; index++)
            take_turn(machine, index);
    machine->result->counts = *cache_totals(machine->cache);
}

static bool replay(engine *engine, const cache_geometry *geometry, int64_t accesses,
                   replay_case *result)
{
    engine_open_epoch(engine, 0);
    engine_open_stretch(engine);
    address_map map = map_addresses(engine, geometry->line_bytes);
    machine machine = {.count = engine->worker_count,
                       .lockstep = engine->mode.in_lockstep,
                       .cache = cache_create(geometry, engine->worker_count, map.lines),
                       .result = result};
    if (!machine.cache)
        return false;
    for (int index = 0; index < machine.count; index++)
        machine.cores[index].trace = (trace){engine, &engine->workers[index], &map, .count = 0};

    /* Every value is read at least twice, so this warm-up leaves most of a short stretch. */
    const pyhog_data *data = &engine->problem->data;
    double values = values_per_row(data) * (double)(engine->stretch.end * engine->rows_per_update);
    play(&machine, count_within(values * 4 / (double)geometry->line_bytes, accesses / 3));
    replay_case warm_up = *result;
    play(&machine, accesses);
    if (result->rows == 0)
        *result = warm_up;

    bool complete = true;
    for (int index = 0; index < machine.count; index++) {
        complete &= !machine.cores[index].trace.out_of_memory;
        free(machine.cores[index].trace.accesses);
    }
    cache_free(machine.cache);
    return complete;
}

pyhog_status replay_cases(const pyhog_data *data, const pyhog_options *options,
                          const cache_geometry *geometry, int64_t accesses, replay_case *cases,
                          int64_t count, pyhog_error *error)
{
    team team;
    problem problem = {.team = &team};
    row_statistics sizes;
    curvature curvature;
    pyhog_status status = team_start(&team, (team_plan){.size = 1}, error);
    if (status == PYHOG_OK)
        status = read_problem(&problem, data, options, error);
    if (status == PYHOG_OK)
        status = measure_rows(&problem, &sizes, error);
    if (status == PYHOG_OK)
        status = estimate_curvature(&problem, &sizes, &curvature, error);

    for (int64_t index = 0; index < count && status == PYHOG_OK; index++) {
        problem.options.threads = (int32_t)cases[index].threads;
        problem.options.batch_size = cases[index].batch_size;
        problem.options.mode = cases[index].mode;
        engine engine = {0};
        status = engine_start(&engine, &problem, curvature, error);
        if (status == PYHOG_OK && !replay(&engine, geometry, accesses, &cases[index]))
            status = fail(error, PYHOG_NO_MEMORY, "the data is too large for the cache model");
        engine_finish(&engine);
    }
    team_finish(&team);
    return status;
}
