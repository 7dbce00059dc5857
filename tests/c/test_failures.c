/* Fails each allocation and each thread start in turn: every one is an error, and nothing leaks. */
#include <errno.h>
#include <pthread.h>

#include "check.h"

void *__real_platform_map(size_t bytes), *__wrap_platform_map(size_t bytes);
void __real_platform_unmap(void *memory, size_t bytes);
void __wrap_platform_unmap(void *memory, size_t bytes);
void *__real_calloc(size_t count, size_t bytes), *__wrap_calloc(size_t count, size_t bytes);
typedef int thread_starter(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);
thread_starter __real_pthread_create, __wrap_pthread_create;

static atomic_int calls_until_failure = -1, mapped, expected_status;

static bool fails_now(pyhog_status status)
{
    bool fails = atomic_fetch_sub(&calls_until_failure, 1) == 0;
    if (fails)
        expected_status = status;
    return fails;
}

void *__wrap_platform_map(size_t bytes)
{
    if (fails_now(PYHOG_NO_MEMORY))
        return NULL;
    mapped++;
    return __real_platform_map(bytes);
}

void __wrap_platform_unmap(void *memory, size_t bytes)
{
    mapped--;
    __real_platform_unmap(memory, bytes);
}

void *__wrap_calloc(size_t count, size_t bytes)
{
    return fails_now(PYHOG_NO_MEMORY) ? NULL : __real_calloc(count, bytes);
}

int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                          void *argument)
{
    return fails_now(PYHOG_NO_THREAD) ? EAGAIN
                                      : __real_pthread_create(thread, attributes, run, argument);
}

static void every_failure_is_reported(bool sparse, pyhog_mode mode)
{
    calls_until_failure = -1;
    example made = example_create(200, 9, sparse);
    pyhog_options options = default_options();
    options.mode = mode;
    options.threads = 3;
    options.epochs = options.track_objective = 1;

    int failures = 0;
    for (pyhog_status status = PYHOG_INVALID; status != PYHOG_OK; failures++) {
        pyhog_result *result = NULL;
        pyhog_error error = {""};
        expected_status = PYHOG_OK;
        calls_until_failure = failures;
        status = pyhog_solve(&made.data, &options, &result, &error);
        CHECK(status == expected_status);
        CHECK(status == PYHOG_OK ? result != NULL : !result && error.message[0]);
        pyhog_free_result(result);
        CHECK(mapped == 0);
    }
    CHECK(failures > 20);
    example_free(&made);
}

int main(void)
{
    for (int sparse = 0; sparse < 2; sparse++)
        for (pyhog_mode mode = 0; mode <= PYHOG_SYNCHRONOUS; mode++)
            every_failure_is_reported(sparse, mode);
    return 0;
}
