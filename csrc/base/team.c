#include "team.h"

#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>

#include "platform.h"

enum { POLL_NANOSECONDS = 50000000, BARRIER_SPINS = 2000, BARRIER_YIELDS = 16 };
/* More than musl and macOS give a thread, since the kernels keep slabs of rows on the stack. */
enum { LEAST_STACK_BYTES = 2 << 20 };

struct team_member {
    team *team;
    pthread_t thread;
    int index;
};

static void *serve(void *argument)
{
    const struct team_member *self = argument;
    team *team = self->team;
    if (team->plan.cpus)
        team->plan.cpus_found[self->index] = platform_pin(team->plan.cpus[self->index]);

    pthread_mutex_lock(&team->lock);
    for (uint64_t tasks_seen = 0;; tasks_seen++) {
        while (team->tasks_posted == tasks_seen)
            pthread_cond_wait(&team->task_posted, &team->lock);
        if (!team->task)
            break;
        pthread_mutex_unlock(&team->lock);
        team->task(team->argument, self->index);
        pthread_mutex_lock(&team->lock);
        if (--team->busy == 0)
            pthread_cond_signal(&team->task_done);
    }
    pthread_mutex_unlock(&team->lock);
    return NULL;
}

/* Members inherit a mask that leaves the application's signals to the application's threads. */
static int start_members(team *team, const pthread_attr_t *attributes)
{
    sigset_t blocked, previous;
    sigfillset(&blocked);
    sigdelset(&blocked, SIGSEGV);
    sigdelset(&blocked, SIGBUS);
    sigdelset(&blocked, SIGPROF);
    pthread_sigmask(SIG_BLOCK, &blocked, &previous);
    int code = 0;
    while (code == 0 && team->started < team->plan.size) {
        struct team_member *member = &team->members[team->started];
        *member = (struct team_member){.team = team, .index = team->started};
        code = pthread_create(&member->thread, attributes, serve, member);
        team->started += code == 0;
    }
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    return code;
}

static int start_members_with_enough_stack(team *team)
{
    pthread_attr_t attributes;
    int code = pthread_attr_init(&attributes);
    if (code != 0)
        return code;
    size_t bytes = 0;
    pthread_attr_getstacksize(&attributes, &bytes);
    if (bytes < LEAST_STACK_BYTES)
        code = pthread_attr_setstacksize(&attributes, LEAST_STACK_BYTES);
    if (code == 0)
        code = start_members(team, &attributes);
    pthread_attr_destroy(&attributes);
    return code;
}

pyhog_status team_start(team *team, team_plan plan, pyhog_error *error)
{
    *team = (struct team){
        .plan = plan,
        /* With more threads than CPUs, spinning only delays the thread that is being waited for. */
        .spins = plan.size <= platform_usable_cpus() ? BARRIER_SPINS : 0,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .task_posted = PTHREAD_COND_INITIALIZER,
        .task_done = PTHREAD_COND_INITIALIZER,
        .barrier_opened = PTHREAD_COND_INITIALIZER,
    };
    if (!plan.threaded)
        return PYHOG_OK;
    team->members = calloc((size_t)plan.size, sizeof *team->members);
    if (!team->members)
        return fail(error, PYHOG_NO_MEMORY, "out of memory for %d threads", plan.size);
    int code = start_members_with_enough_stack(team);
    if (code != 0)
        return fail(error, PYHOG_NO_THREAD, "could not start thread %d of %d (errno %d)",
                    team->started + 1, plan.size, code);
    return PYHOG_OK;
}

bool team_poll(team *team)
{
    double now = platform_now();
    if (team->plan.poll && now >= team->next_poll && !team_stopped(team)) {
        team->next_poll = now + 1e-9 * (double)POLL_NANOSECONDS;
        if (team->plan.poll(team->plan.context))
            atomic_store_explicit(&team->stop, true, memory_order_relaxed);
    }
    return !team_stopped(team);
}

static void post(team *team, team_task *task, void *argument)
{
    pthread_mutex_lock(&team->lock);
    team->task = task;
    team->argument = argument;
    team->busy = team->started;
    team->tasks_posted++;
    pthread_mutex_unlock(&team->lock);
    pthread_cond_broadcast(&team->task_posted);
}

/* Waits for at most one polling period. True once every member is done. */
static bool wait_briefly(team *team)
{
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_nsec += POLL_NANOSECONDS;
    deadline.tv_sec += deadline.tv_nsec / 1000000000;
    deadline.tv_nsec %= 1000000000;

    pthread_mutex_lock(&team->lock);
    if (team->busy > 0)
        pthread_cond_timedwait(&team->task_done, &team->lock, &deadline);
    bool done = team->busy == 0;
    pthread_mutex_unlock(&team->lock);
    return done;
}

bool team_run(team *team, team_task *task, void *argument)
{
    if (team->plan.threaded) {
        post(team, task, argument);
        /* Polling while the members work keeps the callback out of the task's time. */
        do
            team_poll(team);
        while (!wait_briefly(team));
    } else {
        for (int member = 0; member < team->plan.size; member++)
            task(argument, member);
        team_poll(team);
    }
    return !team_stopped(team);
}

static void await_next_phase(team *team, unsigned phase)
{
    for (int turn = 0; turn < team->spins + BARRIER_YIELDS; turn++) {
        if (atomic_load_explicit(&team->barrier_phase, memory_order_acquire) != phase)
            return;
        if (turn < team->spins)
            platform_relax();
        else
            sched_yield();
    }
    /* Sequential consistency: either the opener sees this sleeper, or it sees the new phase. */
    pthread_mutex_lock(&team->lock);
    atomic_fetch_add_explicit(&team->sleepers, 1, memory_order_seq_cst);
    while (atomic_load_explicit(&team->barrier_phase, memory_order_seq_cst) == phase)
        pthread_cond_wait(&team->barrier_opened, &team->lock);
    atomic_fetch_sub_explicit(&team->sleepers, 1, memory_order_relaxed);
    pthread_mutex_unlock(&team->lock);
}

bool team_barrier(team *team)
{
    if (team->plan.size == 1)
        return !team_stopped(team);
    unsigned phase = atomic_load_explicit(&team->barrier_phase, memory_order_relaxed);
    if (atomic_fetch_add_explicit(&team->arrived, 1, memory_order_acq_rel) + 1 < team->plan.size) {
        await_next_phase(team, phase);
        return !team->stopped_at_barrier;
    }
    bool stopped = team->stopped_at_barrier = team_stopped(team);
    atomic_store_explicit(&team->arrived, 0, memory_order_relaxed);
    atomic_store_explicit(&team->barrier_phase, phase + 1, memory_order_seq_cst);
    if (atomic_load_explicit(&team->sleepers, memory_order_seq_cst) > 0) {
        pthread_mutex_lock(&team->lock);
        pthread_cond_broadcast(&team->barrier_opened);
        pthread_mutex_unlock(&team->lock);
    }
    return !stopped;
}

void team_finish(team *team)
{
    post(team, NULL, NULL);
    for (int member = 0; member < team->started; member++)
        pthread_join(team->members[member].thread, NULL);
    free(team->members);
    pthread_cond_destroy(&team->barrier_opened);
    pthread_cond_destroy(&team->task_done);
    pthread_cond_destroy(&team->task_posted);
    pthread_mutex_destroy(&team->lock);
}
