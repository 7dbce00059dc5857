/* Every call that goes beyond POSIX threads. Off Linux, workers run unpinned. */
#pragma once

#include "common.h"

/* Seconds on a monotonic clock. */
double platform_now(void);

/* CPUs that the calling thread may run on. */
int platform_usable_cpus(void);

/* Bytes of physical memory; infinity if unknown. */
double platform_memory(void);

/* Pins the calling thread. Returns 0 or an errno. */
int platform_pin(int cpu);

/* Zeroed memory on pages of its own, which land on the node of the thread that writes them first.
 * NULL on failure. */
void *platform_map(size_t bytes);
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
