/* Threads that live for one solve and run one task at a time, all together. */
#pragma once

#include <pthread.h>

#include "common.h"

typedef void team_task(void *argument, int member);

typedef struct {
    int size;
    bool threaded;               /* false: the caller runs each member's part itself, in turn */
    const int32_t *cpus;         /* per member, or NULL */
    int32_t *cpus_found;         /* per member: what platform_pin said, before its first task */
    bool (*poll)(void *context); /* run on the caller's thread, unless NULL; true stops the team */
    void *context;
} team_plan;

typedef struct team {
    team_plan plan;
    struct team_member *members;
    int started;
    int spins; /* turns to spin at a barrier before sleeping */
    double next_poll;

    pthread_mutex_t lock; /* guards the fields down to `busy` */
    pthread_cond_t task_posted, task_done, barrier_opened;
    team_task *task; /* NULL tells members to exit */
    void *argument;
    uint64_t tasks_posted;
    int busy;

    alignas(ISOLATED) atomic_bool stop; /* set by the caller; tasks return early on seeing it */
    alignas(ISOLATED) atomic_int arrived;
    alignas(ISOLATED) atomic_uint barrier_phase;
    atomic_int sleepers;
    bool stopped_at_barrier; /* written by the last to arrive */
} team;

/* Call team_finish afterwards whether or not this succeeds. */
pyhog_status team_start(team *team, team_plan plan, pyhog_error *error);

/* Runs task(argument, member) for every member and waits. False if the team has been stopped, in
 * which case the task may be half done. */
bool team_run(team *team, team_task *task, void *argument);

/* Waits for all members, which need threads unless there is one. Gives all of them the same
 * answer: false if the team has been stopped. */
bool team_barrier(team *team);

/* A member's piece of [0, total), cut at multiples of `unit`. */
INLINE range team_share(const team *team, int64_t total, int64_t unit, int member)
{
    return share_of(total, unit, member, team->plan.size);
}

INLINE bool team_stopped(const team *team)
{
    return atomic_load_explicit(&team->stop, memory_order_relaxed);
}

/* For long work on the caller's own thread. Polls if that is due; false once the team is stopped.
 */
bool team_poll(team *team);

void team_finish(team *team);
