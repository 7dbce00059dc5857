/* No published change is lost. Changes are whole numbers, so every sum is exact. */
#include <pthread.h>

#include "check.h"
#include "engine/exchange.h"

enum { COLUMNS = 320, MOST_WORKERS = 64, ROUNDS = 30000 };

typedef struct {
    const exchange *exchange;
    arena arena;
    replica replica;
    uint64_t seed;
    int rounds;
    double added[COLUMNS];
} publisher;

static void change(publisher *self, int64_t column, double amount)
{
    self->replica.own[column * self->replica.stride] += amount;
    self->added[column] += amount;
}

/* Mixes whole exchanges with those of one sparse row. */
static void *publish(void *argument)
{
    publisher *self = argument;
    for (int round = 0; round < self->rounds; round++) {
        int32_t column = (int32_t)(random_at(self->seed, (uint64_t)round) % COLUMNS);
        if (round % 3 == 0) {
            int32_t offsets[] = {0, 3}, indices[] = {column, 0, column};
            pyhog_data row = {.offsets = offsets, .indices = indices};
            row_list list = {&row, &(int64_t){0}, 1};
            exchange_pull(self->exchange, &self->replica, list);
            change(self, column, 7);
            change(self, 0, 1);
            exchange_push(self->exchange, &self->replica, list);
        } else {
            for (int64_t j = column % 5; j < COLUMNS; j += 5)
                change(self, j, (double)(j + 1));
            exchange_all(self->exchange, &self->replica);
        }
    }
    return NULL;
}

static void every_change_arrives(const kernel *kernel, int workers, bool one_flag_stuck)
{
    arena arena = {0};
    double *x = arena_take(&arena, COLUMNS, sizeof *x);
    publisher *publishers = arena_take(&arena, workers, sizeof *publishers);
    exchange exchange = exchange_create(&arena, kernel, x, COLUMNS, workers);
    CHECK(!arena.exhausted && exchange.stripe_count > 1);
    /* As if its holder had been descheduled for the whole test. */
    atomic_store(&exchange.stripes[1].held, one_flag_stuck);

    pthread_t threads[MOST_WORKERS];
    for (int w = 0; w < workers; w++) {
        publisher *self = &publishers[w];
        *self = (publisher){&exchange, .seed = (uint64_t)w, .rounds = ROUNDS / workers};
        self->replica = replica_create(&self->arena, &exchange, 1 + w % 2, w, workers);
        CHECK(pthread_create(&threads[w], NULL, publish, self) == 0);
    }
    for (int w = 0; w < workers; w++)
        pthread_join(threads[w], NULL);

    replica *reader = &publishers[0].replica;
    exchange_all(&exchange, reader);
    exchange_settle(&exchange);
    for (int j = 0; j < COLUMNS; j++) {
        double expected = 0;
        for (int w = 0; w < workers; w++)
            expected += publishers[w].added[j];
        CHECK(expected > 0 && x[j] == expected && reader->own[j] == expected);
    }
    for (int w = 0; w < workers; w++)
        arena_free(&publishers[w].arena);
    arena_free(&arena);
}

int main(void)
{
    const int workers[] = {2, 10, MOST_WORKERS};
    for (int k = 0; pyhog_kernel_name(k); k++)
        for (int w = 0; w < 3; w++)
            for (int stuck = 0; stuck < 2; stuck++)
                every_change_arrives(kernel_find(pyhog_kernel_name(k)), workers[w], stuck);
    return 0;
}
