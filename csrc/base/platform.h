/* Every call that goes beyond POSIX threads. Off Linux, workers run unpinned. */
#pragma once

#include "common.h"

/* Seconds on a monotonic clock. */
double platform_now(void);

/* CPUs that the calling thread may run on. */
int platform_usable_cpus(void);

/* Bytes of physical memory; infinity if unknown. */
double platform_memory(void);

/* Pins the calling thread. Returns the CPU that it is then on, or minus an errno. */
int platform_pin(int cpu);

/* The node of the page at that address, or minus an errno. */
int platform_node_of(const void *address);

/* Moves the pages that overlap [begin, end) to a node. Returns 0 or an errno. */
int platform_move_pages(const char *begin, const char *end, int node);

/* A group of events of the calling thread. Starts zeroed. */
typedef struct {
    int descriptors[PYHOG_MAX_EVENTS];
    int open;
} counter_group;

/* Opens the group, stopped. Returns 0, or an errno with nothing left open. */
int platform_open_counters(counter_group *group, const pyhog_counter_group *events);

/* These do nothing to a group that is not open. Counts add up over all the starts. */
void platform_start_counters(const counter_group *group);
void platform_stop_counters(const counter_group *group, pyhog_counts *counts);
void platform_close_counters(counter_group *group);

/* Zeroed memory on pages of its own, which land on the node of the thread that writes them first.
 * NULL on failure. */
void *platform_map(size_t bytes);

/* Gets whole pages of it for this thread at once, unless they are very few or very many. */
void platform_fault_in(void *memory, size_t bytes);
void platform_unmap(void *memory, size_t bytes);

/* One turn of a spin loop. */
INLINE void platform_relax(void)
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb");
#endif
}
