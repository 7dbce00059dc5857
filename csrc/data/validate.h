/* Checks on the structs that the caller passed, short of reading the rows. */
#pragma once

#include <string.h>

#include "base/common.h"

/* Keeps every count of values, bytes or updates far from overflow. */
#define MAX_COUNT ((int64_t)1 << 48)

#define REQUIRE(condition, ...)                             \
    do {                                                    \
        if (!(condition))                                   \
            return fail(error, PYHOG_INVALID, __VA_ARGS__); \
    } while (0)

#define END_OF(type, field) (offsetof(type, field) + sizeof((type *)NULL)->field)

#define COPY_STRUCT(to, from, oldest_size, name)                                          \
    do {                                                                                  \
        REQUIRE(from, name " must not be NULL");                                          \
        REQUIRE((from)->size >= (oldest_size) && (from)->size <= sizeof *(to),            \
                name ".size is not set, or comes from a header newer than this library"); \
        memcpy(to, from, (from)->size);                                                   \
    } while (0)

/* Copies the caller's struct, which may come from an older header, and checks every field. */
pyhog_status validate_data(const pyhog_data *given, pyhog_data *data, pyhog_error *error);
