/* Decimal numbers, correctly rounded and whatever the locale. */
#pragma once

#include <string.h>

#include "base/common.h"

INLINE bool is_digit(uint8_t c) { return (uint8_t)(c - '0') < 10; }

enum { WORD_BYTES = 8 };

/* The value of the digits that the next WORD_BYTES begin with, and their count. A loop over them
 * would mispredict its end for nearly every number. */
INLINE uint64_t leading_digits(const uint8_t *at, int *count)
{
    const uint64_t ones = 0x0101010101010101U;
    uint64_t word;
    memcpy(&word, at, sizeof word);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    word ^= '0' * ones;
    /* A byte over 9 gets its top bit set; any carry goes only into later bytes. */
    uint64_t others = (word | (word + (0x80 - 10) * ones)) & 0x80 * ones;
    *count = WORD_BYTES;
    if (others) {
        *count = __builtin_ctzll(others) / 8;
        word = word << 8 << (56 - 8 * *count); /* pads it with leading zeros */
    }
    /* Neighbours are joined into 2, 4 and 8 digits. */
    word = (word * 10 + (word >> 8)) & 0x00ff00ff00ff00ffU;
    word = (word * 100 + (word >> 16)) & 0x0000ffff0000ffffU;
    return (word * 10000 + (word >> 32)) & 0xffffffffU;
}

/* Reads [+-]digits[.digits][e[+-]digits], with a digit on at least one side of the point. Returns
 * where it ended, or NULL if there is no such number. *value may overflow to infinity. */
const uint8_t *parse_number(const uint8_t *at, const uint8_t *end, double *value);
