/* Each load's address comes from the one before, so no prefetcher can hide a miss. */
#include "base/platform.h"
#include "data/order.h"
#include "tools.h"

/* Two lines apart, since fetching one may fetch its neighbour. */
typedef struct link {
    alignas(ISOLATED) const struct link *volatile next;
} link;

static const link *follow(const link *at, int64_t loads)
{
    for (int64_t i = 0; i < loads; i++)
        at = at->next;
    return at;
}

static void link_in_random_cycle(link *links, int64_t count)
{
    row_order order = order_for_epoch(count, false, 0, 0);
    int64_t from, to;
    order_fill(&order, count - 1, 1, &from);
    for (int64_t position = 0; position < count; position++, from = to) {
        order_fill(&order, position, 1, &to);
        links[from].next = &links[to];
    }
}

double chase_pointers(int cpu, int64_t bytes, int64_t loads, const pyhog_counter_group *groups,
                      int64_t group_count, pyhog_counts *counts)
{
    (void)platform_pin(cpu);
    int64_t count = ceil_div(bytes, sizeof(link));
    link *links = platform_map((size_t)count * sizeof(link));
    if (!links)
        return -1;
    link_in_random_cycle(links, count);
    const link *start = follow(links, min_i64(count, loads));

    counter_group open[PYHOG_MAX_COUNTER_GROUPS] = {0};
    for (int group = 0; group < group_count; group++)
        counts[group].error = platform_open_counters(&open[group], &groups[group]);
    for (int group = 0; group < group_count; group++)
        platform_start_counters(&open[group]);
    double before = platform_now();
    follow(start, loads);
    double seconds = platform_now() - before;
    for (int group = 0; group < group_count; group++) {
        platform_stop_counters(&open[group], &counts[group]);
        platform_close_counters(&open[group]);
    }
    platform_unmap(links, (size_t)count * sizeof(link));
    return seconds;
}
