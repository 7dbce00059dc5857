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

#include <sys/ioctl.h>
#include <sys/syscall.h>

/* The little that is needed of the kernel's stable interface, whose headers musl comes without. */
enum { MOVE_OWN_PAGES = 2, CLOSE_ON_EXEC = 8, READ_GROUP_WITH_TIMES = 1 | 2 | 8 };
#define ENABLE_EVENT _IO('$', 0)
#define DISABLE_EVENT _IO('$', 1)
typedef struct {
    uint32_t type, size;
    uint64_t config, sample_period, sample_type, read_format;
    __extension__ uint64_t disabled : 1, : 4, exclude_kernel : 1, exclude_hv : 1, : 57;
    uint64_t unused[2];
} event_attributes;
_Static_assert(sizeof(event_attributes) == 64, "the first published perf_event_attr");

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
        return -errno;
    /* The kernel would let a thread leave the mask that taskset gave its process. */
    if (cpu >= MAX_CPUS || !CPU_ISSET_S((size_t)cpu, sizeof mask, mask.sets))
        return -EINVAL;
    CPU_ZERO_S(sizeof mask, mask.sets);
    CPU_SET_S((size_t)cpu, sizeof mask, mask.sets);
    int found = sched_setaffinity(0, sizeof mask, mask.sets) == 0 ? sched_getcpu() : -1;
    return found >= 0 ? found : -errno;
}

int platform_node_of(const void *address)
{
    int node = 0;
    return syscall(SYS_move_pages, 0, 1L, &address, NULL, &node, 0) == 0 ? node : -errno;
}

/* Unlike mbind, move_pages leaves no policy behind on the caller's memory. */
int platform_move_pages(const char *begin, const char *end, int node)
{
    enum { AT_ONCE = 512 };
    const long page = sysconf(_SC_PAGESIZE);
    const char *pages[AT_ONCE];
    int nodes[AT_ONCE], outcomes[AT_ONCE], error = 0;
    for (const char *next = begin - (uintptr_t)begin % (uintptr_t)page; next < end;) {
        long count = 0;
        for (; count < AT_ONCE && next < end; count++, next += page) {
            pages[count] = next;
            nodes[count] = node;
        }
        long left = syscall(SYS_move_pages, 0, count, pages, nodes, outcomes, MOVE_OWN_PAGES);
        if (left != 0)
            return left < 0 ? errno : EBUSY;
        /* Pages that were never written have no place yet, and the rest of a huge page is busy
         * moving with its head. A page that another process maps stays put. */
        for (long i = 0; i < count; i++)
            if (outcomes[i] == -EACCES || outcomes[i] == -ENOMEM)
                error = -outcomes[i];
    }
    return error;
}

int platform_open_counters(counter_group *group, const pyhog_counter_group *events)
{
    for (; group->open < events->count; group->open++) {
        bool leader = group->open == 0;
        event_attributes event = {.size = sizeof event,
                                  .type = events->types[group->open],
                                  .config = events->configs[group->open],
                                  .read_format = READ_GROUP_WITH_TIMES,
                                  .disabled = leader,
                                  .exclude_kernel = 1,
                                  .exclude_hv = 1};
        long descriptor =
            syscall(SYS_perf_event_open, &event, 0, -1, leader ? -1 : group->descriptors[0],
                    (unsigned long)CLOSE_ON_EXEC);
        if (descriptor < 0) {
            int error = errno;
            platform_close_counters(group);
            return error;
        }
        group->descriptors[group->open] = (int)descriptor;
    }
    return 0;
}

/* The members stay enabled and count whenever their leader does. */
void platform_start_counters(const counter_group *group)
{
    if (group->open)
        ioctl(group->descriptors[0], ENABLE_EVENT, 0);
}

void platform_stop_counters(const counter_group *group, pyhog_counts *counts)
{
    if (!group->open)
        return;
    ioctl(group->descriptors[0], DISABLE_EVENT, 0);
    struct {
        uint64_t count, enabled_ns, running_ns, counts[PYHOG_MAX_EVENTS];
    } reading = {0};
    ssize_t bytes = read(group->descriptors[0], &reading, sizeof reading);
    if (bytes <= 0) {
        counts->error = bytes < 0 ? errno : ENODATA;
        return;
    }
    counts->enabled_ns = reading.enabled_ns;
    counts->running_ns = reading.running_ns;
    memcpy(counts->counts, reading.counts, sizeof reading.counts);
}

static void prefer_huge_pages(void *memory, size_t bytes)
{
    (void)madvise(memory, bytes, MADV_HUGEPAGE);
}

/* All at once is several times as fast as a fault for each page. Linux 5.14 added it. */
static void fault_in(void *memory, size_t bytes)
{
    enum { POPULATE_WRITE = 23 };
    (void)madvise(memory, bytes, POPULATE_WRITE);
}

#else

int platform_usable_cpus(void) { return (int)max_i64(1, sysconf(_SC_NPROCESSORS_ONLN)); }

int platform_pin(int cpu)
{
    (void)cpu;
    return -ENOSYS;
}

int platform_node_of(const void *address)
{
    (void)address;
    return -ENOSYS;
}

int platform_move_pages(const char *begin, const char *end, int node)
{
    (void)begin, (void)end, (void)node;
    return ENOSYS;
}

int platform_open_counters(counter_group *group, const pyhog_counter_group *events)
{
    (void)group, (void)events;
    return ENOSYS;
}

void platform_start_counters(const counter_group *group) { (void)group; }

void platform_stop_counters(const counter_group *group, pyhog_counts *counts)
{
    (void)group, (void)counts;
}

static void prefer_huge_pages(void *memory, size_t bytes) { (void)memory, (void)bytes; }

static void fault_in(void *memory, size_t bytes) { (void)memory, (void)bytes; }

#endif

void platform_close_counters(counter_group *group)
{
    while (group->open > 0)
        close(group->descriptors[--group->open]);
}

/* AddressSanitizer guards only the heap, so its build takes the buffers from there. */
#ifdef PYHOG_HEAP_BUFFERS
enum { FROM_HEAP = true };
#else
enum { FROM_HEAP = false };
#endif

/* A larger buffer than MOST_FAULTED_IN may be a very wide model, of which little is ever used. */
enum { HUGE_PAGE = 2 << 20, FEWEST_FAULTED_IN = 16 << 10, MOST_FAULTED_IN = 4 << 20 };

static size_t mapped_length(size_t bytes)
{
    return bytes > HUGE_PAGE / 2 ? (bytes + HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE : bytes;
}

void *platform_map(size_t bytes)
{
    void *memory = NULL;
    if (FROM_HEAP)
        return posix_memalign(&memory, ISOLATED, bytes) == 0 ? memset(memory, 0, bytes) : NULL;

    if (bytes >= SIZE_MAX / 2)
        return NULL;
    /* Huge pages must be aligned, and one costs less to fault in than a few dozen small ones. */
    const size_t length = mapped_length(bytes), slack = length >= HUGE_PAGE ? HUGE_PAGE : 0;
    char *start = mmap(NULL, length + slack, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    if (start == MAP_FAILED)
        return NULL;
    if (!slack)
        return start;
    const size_t before = -(uintptr_t)start % HUGE_PAGE;
    if (before)
        munmap(start, before);
    munmap(start + before + length, slack - before);
    prefer_huge_pages(start + before, length);
    return start + before;
}

void platform_fault_in(void *memory, size_t bytes)
{
    if (!FROM_HEAP && bytes >= FEWEST_FAULTED_IN && bytes <= MOST_FAULTED_IN)
        fault_in(memory, bytes);
}

void platform_unmap(void *memory, size_t bytes)
{
    if (FROM_HEAP)
        free(memory);
    else if (memory)
        munmap(memory, mapped_length(bytes));
}
