/* Each cell is written and then kept or not, since a branch on a zero could not be predicted. */
#include "split.h"

int64_t pyhog_encode_rows(const pyhog_encoded_rows *rows)
{
    const pyhog_encoded_rows all = *rows;
    int64_t at = 0;
    for (int64_t row = 0; row < all.rows; row++) {
        const int64_t first = at;
        for (int64_t j = 0; j < all.number_count; j++) {
            all.indices[at] = (int32_t)j;
            all.values[at] = all.numbers[row * all.number_count + j];
            at += all.values[at] != 0;
        }
        for (int64_t k = 0; k < all.factor_count; k++) {
            const int32_t column = all.factors[k].columns[all.factors[k].codes[row]];
            all.indices[at] = column;
            if (all.number_count)
                all.values[at] = 1;
            at += column >= 0;
        }
        all.lengths[row] = (int32_t)(at - first);
    }
    return at;
}
