/* Decimal numbers, correctly rounded and whatever the locale. */
#pragma once

#include "common.h"

INLINE bool is_digit(uint8_t c) { return (uint8_t)(c - '0') < 10; }

/* Reads [+-]digits[.digits][e[+-]digits], with a digit on at least one side of the point. Returns
 * where it ended, or NULL if there is no such number. *value may overflow to infinity. */
const uint8_t *parse_number(const uint8_t *at, const uint8_t *end, double *value);
