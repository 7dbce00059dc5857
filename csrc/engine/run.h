/* What the entry points share: a team and a result, set up and torn down around their own work. */
#pragma once

#include "engine.h"

typedef struct run {
    engine engine;
    team team;
    problem problem;
    pyhog_result *result;
    pyhog_error *error;
    bool iterates; /* so its size does not say how long it takes */
    bool polls;    /* it works on the caller's thread, and calls team_poll */
} run;

/* Validates the caller's structs into a problem for plain SGD. */
pyhog_status read_problem(problem *problem, const pyhog_data *data, const pyhog_options *options,
                          pyhog_error *error);

typedef pyhog_status run_body(run *run, void *context);

/* Calls `body` with a started team. Pinned workers need the run to have a result. */
pyhog_status run_on_team(run *run, run_body *body, void *context);

/* Calls `body` with a started team and an empty result, which goes to *result, unless that is NULL,
 * on success. */
pyhog_status run_with_team(const problem *problem, run_body *body, void *context,
                           pyhog_result **result, pyhog_error *error);

/* Runs an epoch and records its time. Returns what engine_run_epoch does. */
double run_epoch(run *run, int epoch);

/* Fills in the result after the last epoch. False if an iterate is not finite. */
bool run_collect(run *run);
