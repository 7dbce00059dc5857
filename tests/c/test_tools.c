/* Runs the harness's C under the sanitizers; tests/test_cache_model.py checks its figures. */
#include "check.h"
#include "tools/tools.h"

static void replays_are_consistent(bool sparse, int32_t columns)
{
    example made = example_create(301, columns, sparse);
    pyhog_options options = default_options();
    cache_geometry geometry = {64, {4, 16, 60}, {2, 4, 5}};
    replay_case cases[27];
    for (int i = 0; i < 27; i++)
        cases[i] = (replay_case){.threads = 1 + i / 9 * 7,
                                 .batch_size = 1 + i % 2 * 40,
                                 .mode = (pyhog_mode)(i % 3),
                                 .interleaving = (interleaving)(i / 3 % 3)};
    CHECK(replay_cases(&made.data, &options, &geometry, 20000, cases, 27, NULL) == PYHOG_OK);
    for (int i = 0; i < 27; i++) {
        cache_counts counts = cases[i].counts;
        CHECK(cases[i].rows > 0 && counts.accesses >= counts.misses[0]);
        CHECK(counts.misses[1] == counts.cold + counts.coherence + counts.capacity);
        CHECK(cases[i].threads > 1 || counts.coherence + counts.upgrades == 0);
    }
    example_free(&made);
}

int main(void)
{
    replays_are_consistent(false, 37);
    replays_are_consistent(true, 37);
    replays_are_consistent(true, 9000);
    CHECK(chase_pointers(0, 1000, 5000, NULL, 0, NULL) >= 0);
    return 0;
}
