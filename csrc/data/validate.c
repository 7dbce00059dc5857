#include "validate.h"

#include "data.h"

/* Where the struct ended in the first release. */
#define OLDEST_DATA_SIZE END_OF(pyhog_data, stored)

static pyhog_status check_data(const pyhog_data *data, pyhog_error *error)
{
    REQUIRE(data->rows > 0, "X has no rows");
    REQUIRE(data->columns > 0, "X has no columns");
    REQUIRE(data->rows <= MAX_COUNT &&
                data->columns <= MAX_COUNT / (is_sparse(data) ? 1 : data->rows),
            "X is past the limit of 2^48 rows, columns or values");
    REQUIRE((unsigned)data->value_type <= PYHOG_FLOAT32, "value_type is unknown");
    REQUIRE(data->targets, "targets is NULL");
    if (is_sparse(data)) {
        REQUIRE((unsigned)data->index_type <= PYHOG_INT64, "index_type is unknown");
        REQUIRE(data->stored >= 0 && data->stored <= MAX_COUNT, "stored must be from 0 to 2^48");
        REQUIRE(data->indices, "indices is NULL");
    }
    REQUIRE(data->values, "values is NULL");
    return PYHOG_OK;
}

pyhog_status validate_data(const pyhog_data *given, pyhog_data *data, pyhog_error *error)
{
    *data = (pyhog_data){0};
    COPY_STRUCT(data, given, OLDEST_DATA_SIZE, "data");
    return check_data(data, error);
}
