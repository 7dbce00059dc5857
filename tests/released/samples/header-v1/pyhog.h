/* libpyhog: linear and logistic models by lock-free asynchronous SGD.
 *
 * pyhog_solve minimises, starting from x = 0,
 *
 *     f(x) = (1 / rows) sum_i loss(<a_i, x>, y_i) + (l2 / 2) |x|^2
 *
 * by the method of Duchi, Chaturapruek and Re, "Asynchronous stochastic convex optimization"
 * (arXiv 1508.00882).
 *
 * The library has no global state, prints nothing and never aborts. Any number of calls may run at
 * once. Structs only ever grow at their end; those that the caller fills carry their own size.
 */
#ifndef PYHOG_H
#define PYHOG_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

#define PYHOG_MAX_THREADS 4096
#define PYHOG_MAX_EPOCHS 10000000
#define PYHOG_MAX_COUNTER_GROUPS 4
#define PYHOG_MAX_EVENTS 8
#define PYHOG_PAGE_SAMPLES 256

/* Positive: the run started and did not finish. Negative: it could not start. */
typedef enum {
    PYHOG_OK = 0,
    PYHOG_DIVERGED = 1,
    PYHOG_INTERRUPTED = 2,
    PYHOG_INVALID = -1,
    PYHOG_NO_MEMORY = -2,
    PYHOG_NO_THREAD = -3
} pyhog_status;

typedef struct {
    char message[256]; /* one line that names the cause */
} pyhog_error;

typedef enum { PYHOG_FLOAT64, PYHOG_FLOAT32 } pyhog_value_type;
typedef enum { PYHOG_INT32, PYHOG_INT64 } pyhog_index_type;

/* The rows a_i and targets y_i. They are read in place and must not change during a call. */
typedef struct {
    size_t size; /* sizeof(pyhog_data) */
    int64_t rows;
    int64_t columns;
    const double *targets; /* one per row; -1 or +1 for the logistic loss */
    const void *values;    /* dense: rows x columns, row by row; CSR: `stored` of them */
    pyhog_value_type value_type;

    /* CSR only. A row's indices may be unsorted, and repeats add up. */
    pyhog_index_type index_type; /* of both offsets and indices */
    const void *offsets;         /* rows + 1 positions in values and indices; NULL means dense */
    const void *indices;         /* the column of each value, from 0 */
    int64_t stored;              /* length of values and indices */
} pyhog_data;

typedef enum {
    PYHOG_SQUARED, /* (z - y)^2 / 2 */
    PYHOG_LOGISTIC /* log(1 + exp(-y z)) */
} pyhog_loss;

typedef enum {
    PYHOG_BUFFERED,    /* workers step on private copies and publish their changes now and then */
    PYHOG_HOGWILD,     /* workers read and write the shared x with no lock */
    PYHOG_SYNCHRONOUS, /* workers meet after every batch and apply the mean gradient */
    PYHOG_INDEPENDENT  /* workers share nothing, and their copies are averaged after each epoch */
} pyhog_mode;

typedef enum {
    PYHOG_POLYNOMIAL, /* alpha k^-beta at update k = 1, 2, ... */
    PYHOG_BACKOFF     /* alpha decay^e in epoch e = 0, 1, ... */
} pyhog_schedule;

/* In a simulation one thread plays all workers, reproducibly, as if each had a core. */
typedef enum {
    PYHOG_REAL_THREADS,
    PYHOG_ROUND_ROBIN, /* all turns take the same time */
    PYHOG_GEOMETRIC,   /* their times are exponential, and so the delays geometric */
    PYHOG_HEAVY_TAILED /* their times are Pareto, with finite moments only below order tau */
} pyhog_simulation;

/* Moving the pages of the caller's rows changes neither their address nor their contents. */
typedef enum {
    PYHOG_IN_PLACE,
    PYHOG_LOCAL,     /* a shard of the rows goes to each node, whose workers read it first */
    PYHOG_INTERLEAVE /* the rows' pages go to the workers' nodes in turn */
} pyhog_pages;

/* Events for perf_event_open(2), counted together in user mode. */
typedef struct {
    int64_t count;
    uint32_t types[PYHOG_MAX_EVENTS];
    uint64_t configs[PYHOG_MAX_EVENTS];
} pyhog_counter_group;

/* One worker's counts for one group over all its update loops, as the kernel gave them. */
typedef struct {
    int64_t error; /* 0, or the errno for which there are none */
    uint64_t enabled_ns, running_ns;
    uint64_t counts[PYHOG_MAX_EVENTS];
} pyhog_counts;

/* Called on the caller's thread about 20 times a second. Non-zero interrupts the run. */
typedef int (*pyhog_progress)(void *context, double epochs_done);

/* Start from pyhog_default_options. Defaults are in brackets. */
typedef struct {
    size_t size;
    pyhog_loss loss;             /* [PYHOG_SQUARED] */
    pyhog_mode mode;             /* [PYHOG_BUFFERED] */
    double l2;                   /* [0] */
    int64_t batch_size;          /* rows in one worker's mini-batch [10] */
    int32_t epochs;              /* passes over the data [20] */
    pyhog_schedule schedule;     /* [PYHOG_POLYNOMIAL] */
    double alpha;                /* the first step; 0 takes a safe one from the data [0] */
    double beta;                 /* in [0, 1] [0.55] */
    double decay;                /* in (0, 1] [0.95] */
    uint64_t seed;               /* fixes the order of the rows [0] */
    double burn_in;              /* share of the updates left out of the average, in [0, 1) [0] */
    int32_t average;             /* non-zero: keep the Polyak-Ruppert average [1] */
    int32_t replace;             /* non-zero: draw rows with replacement, not in permutations [0] */
    int32_t track_objective;     /* non-zero: evaluate f after each epoch [0] */
    int32_t threads;             /* workers [1] */
    const int32_t *cpus;         /* the CPU to pin each worker to, or NULL [NULL] */
    const char *kernel;          /* a name from pyhog_kernel_name, or NULL for the best [NULL] */
    pyhog_progress on_progress;  /* [NULL] */
    void *context;               /* passed to on_progress [NULL] */
    pyhog_simulation simulation; /* [PYHOG_REAL_THREADS] */
    pyhog_pages pages;           /* [PYHOG_IN_PLACE] */
    const int32_t *nodes;        /* the memory node of each worker; needed to move pages [NULL] */
    const pyhog_counter_group *counters; /* each worker opens every group [NULL] */
    int64_t counter_groups;              /* [0] */
    double tau;                          /* over 1 [3] */
    int64_t record_delays;               /* non-zero: make a histogram of the updates' delays [0] */
} pyhog_options;

typedef struct {
    double *x;             /* per column: the last iterate */
    double *x_avg;         /* per column: the averaged iterate; NULL unless asked for */
    double *epoch_seconds; /* per epoch: wall time, with shuffling and without evaluating f */
    double *objective;     /* per epoch: f(x); NULL unless asked for */
    double *objective_avg; /* per epoch: f(x_avg), or f(x) during burn-in; NULL unless asked for */
    int64_t updates;       /* steps taken by all workers together */
    double alpha;          /* as given, or as chosen */
    const char *kernel;    /* name of the kernel that ran */
    pyhog_counts *counts;  /* per worker and then per counter group; NULL unless asked for */

    /* NULL unless asked for. An update's delay is the paper's M_k: 1 if the next update sees it. */
    double *delays; /* per bin: the delay that it stands for, exact under 64 and within 2% above */
    int64_t *delay_counts; /* per bin: how many updates had it */
    int64_t delay_bins;

    /* Where things were, if workers were pinned; else NULL. A negative entry is minus an errno. */
    int32_t *cpus;         /* per worker: the CPU that it found itself on once pinned */
    int32_t *buffer_nodes; /* per worker: the node of its buffers */
    int32_t *page_nodes;   /* the nodes of PYHOG_PAGE_SAMPLES evenly spaced pages of the values */
    int32_t move_error;    /* 0, or the errno for which some pages were not moved */
} pyhog_result;

/* Call as pyhog_default_options(&options, sizeof options). */
void pyhog_default_options(pyhog_options *options, size_t size);

/* On PYHOG_OK, *result is the caller's to free. Otherwise it is NULL and *error, if given, says
 * why. Either way every worker has been joined. */
pyhog_status pyhog_solve(const pyhog_data *data, const pyhog_options *options,
                         pyhog_result **result, pyhog_error *error);

/* Writes a noisy value of R(x) to `out`, drawing its noise from `seed`, which is new for each call.
 * Workers call it at the same time. Non-zero interrupts the run. */
typedef int (*pyhog_operator)(const double *x, double *out, int64_t dimension, uint64_t seed,
                              void *context);

typedef struct {
    size_t size; /* sizeof(pyhog_equation) */
    pyhog_operator evaluate;
    void *context;
    int64_t dimension;
    const double *start;
    int64_t calls; /* per epoch; they take the place of rows */
} pyhog_equation;

/* Solves R(x) = 0 by the same loop (the paper's Theorem 2), with R(x) + l2 x for the gradient.
 * It needs an alpha, and has no loss, objective, pages or synchronous mode. */
pyhog_status pyhog_find_root(const pyhog_equation *equation, const pyhog_options *options,
                             pyhog_result **result, pyhog_error *error);

void pyhog_free_result(pyhog_result *result);

/* The kernels that this CPU can run, best first from index 0; NULL past the last. */
const char *pyhog_kernel_name(int32_t index);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif
#ifdef __cplusplus
}
#endif

#endif
