#include "platform.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

double platform_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

double platform_memory(void)
{
    long pages = sysconf(_SC_PHYS_PAGES);
    return pages > 0 ? (double)pages * (double)sysconf(_SC_PAGESIZE) : (double)INFINITY;
}

#if defined(__linux__) && !defined(PYHOG_PLAIN_POSIX)

/* cpu_set_t stops at 1024 CPUs; the kernel can be built for 8192. */
enum { MAX_CPUS = 16384 };
typedef struct {
    cpu_set_t sets[MAX_CPUS / CPU_SETSIZE];
} cpu_mask;

int platform_usable_cpus(void)
{
    cpu_mask mask;
    if (sched_getaffinity(0, sizeof mask, mask.sets) != 0)
        return 1;
    return CPU_COUNT_S(sizeof mask, mask.sets);
}

int platform_pin(int cpu)
{
    cpu_mask mask;
    if (sched_getaffinity(0, sizeof mask, mask.sets) != 0)
        return errno;
    /* The kernel would let a thread leave the mask that taskset gave its process. */
    if (cpu >= MAX_CPUS || !CPU_ISSET_S((size_t)cpu, sizeof mask, mask.sets))
        return EINVAL;
    CPU_ZERO_S(sizeof mask, mask.sets);
    CPU_SET_S((size_t)cpu, sizeof mask, mask.sets);
    return sched_setaffinity(0, sizeof mask, mask.sets) == 0 ? 0 : errno;
}

static void prefer_huge_pages(void *memory, size_t bytes)
{
    (void)madvise(memory, bytes, MADV_HUGEPAGE);
}

#else

int platform_usable_cpus(void) { return (int)max_i64(1, sysconf(_SC_NPROCESSORS_ONLN)); }

int platform_pin(int cpu)
{
    (void)cpu;
    return ENOSYS;
}

static void prefer_huge_pages(void *memory, size_t bytes)
{
    (void)memory;
    (void)bytes;
}

#endif

/* AddressSanitizer guards only the heap, so its build takes the buffers from there. */
#ifdef PYHOG_HEAP_BUFFERS
enum { FROM_HEAP = true };
#else
enum { FROM_HEAP = false };
#endif

enum { HUGE_PAGE = 2 << 20 };

void *platform_map(size_t bytes)
{
    void *memory = NULL;
    if (FROM_HEAP)
        return posix_memalign(&memory, ISOLATED, bytes) == 0 ? memset(memory, 0, bytes) : NULL;

    memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    if (memory == MAP_FAILED)
        return NULL;
    if (bytes >= HUGE_PAGE)
        prefer_huge_pages(memory, bytes);
    return memory;
}

void platform_unmap(void *memory, size_t bytes)
{
    if (FROM_HEAP)
        free(memory);
    else if (memory)
        munmap(memory, bytes);
}
