#include "number.h"

#include <float.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    EXACT_DIGITS = 19,     /* fit in 64 bits */
    DECISIVE_DIGITS = 768, /* later ones matter only in whether they are all zero */
    EXACT_TENS = 22,       /* 10^22 is the last power that a double holds exactly */
    EXACT_FIVES = 27,      /* and 5^27 the last that 64 bits do */
};

/* The C library rounds correctly, and without a decimal point its locale cannot matter. */
static double slowly(const uint8_t *at, const uint8_t *end, int64_t exponent)
{
    char text[DECISIVE_DIGITS + 32] = "0";
    int length = 1;
    bool rest = false;
    for (; at < end; at++) {
        if (*at == '.' || (*at == '0' && length == 1))
            continue;
        if (length <= DECISIVE_DIGITS) {
            text[length++] = (char)*at;
        } else {
            rest |= *at != '0';
            exponent++;
        }
    }
    (void)snprintf(text + length, sizeof text - (size_t)length, "%de%" PRId64, rest, exponent - 1);
    return strtod(text, NULL);
}

#ifdef __SIZEOF_INT128__
/* digits / 10^places, as a 63- or 64-bit quotient whose last bit also records any remainder. The
 * conversion to double then rounds as the exact quotient would. */
static double divide_exactly(uint64_t digits, int places)
{
    static const uint64_t ones[] = {1, 5, 25, 125, 625, 3125, 15625, 78125};
    static const uint64_t eights[] = {1, 390625, 152587890625, 59604644775390625};
    uint64_t fives = eights[places / 8] * ones[places % 8];
    int up = __builtin_clzll(digits), down = __builtin_clzll(fives);
    __extension__ unsigned __int128 numerator = (unsigned __int128)(digits << up) << 63;
    uint64_t divisor = fives << down, quotient = (uint64_t)(numerator / divisor);
    quotient |= (uint64_t)numerator != quotient * divisor;
    uint64_t bits = (uint64_t)(1023 + down - up - 63 - places) << 52;
    double scale;
    memcpy(&scale, &bits, sizeof scale);
    return (double)quotient * scale;
}
#endif

/* digits x 10^exponent, if that can be had with a single rounding; else NaN. */
INLINE double quickly(uint64_t digits, int64_t exponent)
{
    static const double tens[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                  1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                  1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    if (digits == 0)
        return 0;
    if (FLT_EVAL_METHOD == 0 && digits >> 53 == 0 && exponent >= -EXACT_TENS &&
        exponent <= EXACT_TENS)
        return exponent < 0 ? (double)(int64_t)digits / tens[-exponent]
                            : (double)(int64_t)digits * tens[exponent];
#ifdef __SIZEOF_INT128__
    if (exponent <= 0 && exponent >= -EXACT_FIVES)
        return divide_exactly(digits, (int)-exponent);
#endif
    return (double)NAN;
}

INLINE const uint8_t *read_digits(const uint8_t *at, const uint8_t *end, uint64_t *digits)
{
    for (; at < end && is_digit(*at); at++)
        *digits = *digits * 10 + (uint64_t)(*at - '0');
    return at;
}

INLINE const uint8_t *read_many_digits(const uint8_t *at, const uint8_t *end, uint64_t *digits)
{
    static const uint32_t tens[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000};
    while (end - at > WORD_BYTES) {
        int count;
        uint64_t more = leading_digits(at, &count);
        *digits = *digits * tens[count] + more;
        if (count < WORD_BYTES)
            return at + count;
        at += WORD_BYTES;
    }
    return read_digits(at, end, digits);
}

INLINE const uint8_t *read_sign(const uint8_t *at, const uint8_t *end, bool *negative)
{
    *negative = at < end && *at == '-';
    return at + (*negative | (at < end && *at == '+'));
}

static const uint8_t *read_exponent(const uint8_t *at, const uint8_t *end, int64_t *exponent)
{
    bool negative;
    const uint8_t *first = at = read_sign(at, end, &negative);
    int64_t size = 0;
    for (; at < end && is_digit(*at); at++)
        size = min_i64(size * 10 + (*at - '0'), (int64_t)1 << 40);
    *exponent += negative ? -size : size;
    return at > first ? at : NULL;
}

const uint8_t *parse_number(const uint8_t *at, const uint8_t *end, double *value)
{
    bool negative;
    uint64_t digits = 0;
    const uint8_t *first = read_sign(at, end, &negative);
    const uint8_t *point = at = read_digits(first, end, &digits);
    if (at < end && *at == '.')
        at = read_many_digits(at + 1, end, &digits);
    const uint8_t *last = at;
    int64_t places = max_i64(last - point - 1, 0), count = point - first + places,
            exponent = -places;
    if (count == 0)
        return NULL;
    if (at < end && (*at | 0x20) == 'e')
        at = read_exponent(at + 1, end, &exponent);

    for (const uint8_t *zero = first; count > EXACT_DIGITS && (*zero == '0' || *zero == '.');
         zero++)
        count -= *zero == '0';
    double size = count <= EXACT_DIGITS ? quickly(digits, exponent) : (double)NAN;
    *value = copysign(isnan(size) ? slowly(first, last, exponent) : size, 1 - 2 * (int)negative);
    return at;
}
