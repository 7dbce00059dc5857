/* Reading a pyhog_data whatever its types. */
#pragma once

#include "base/common.h"

INLINE bool is_sparse(const pyhog_data *data) { return data->offsets != NULL; }
INLINE bool is_single(const pyhog_data *data) { return data->value_type == PYHOG_FLOAT32; }
INLINE bool is_wide(const pyhog_data *data) { return data->index_type == PYHOG_INT64; }

INLINE int64_t value_bytes(bool single) { return single ? 4 : 8; }
INLINE int64_t index_bytes(bool wide) { return wide ? 8 : 4; }

INLINE double value_at(const void *values, int64_t at, bool single)
{
    return single ? (double)((const float *)values)[at] : ((const double *)values)[at];
}

INLINE int64_t index_at(const void *indices, int64_t at, bool wide)
{
    return wide ? ((const int64_t *)indices)[at] : ((const int32_t *)indices)[at];
}

INLINE range csr_row(const pyhog_data *data, int64_t row, bool wide)
{
    return (range){index_at(data->offsets, row, wide), index_at(data->offsets, row + 1, wide)};
}

/* Where a row lies in data->values. */
INLINE range row_extent(const pyhog_data *data, int64_t row)
{
    if (is_sparse(data))
        return csr_row(data, row, is_wide(data));
    return (range){row * data->columns, (row + 1) * data->columns};
}

INLINE int64_t value_count(const pyhog_data *data)
{
    return is_sparse(data) ? data->stored : data->rows * data->columns;
}

/* At least 1, since even an empty row takes time. */
INLINE double values_per_row(const pyhog_data *data)
{
    return fmax(1, (double)value_count(data) / (double)data->rows);
}
