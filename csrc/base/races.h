/* The deliberate data races, all of them. ThreadSanitizer is told to skip these functions and
 * nothing else.
 *
 * C has no atomic vectors, so the accesses are volatile: the compiler makes each exactly once, and
 * the hardware never tears an aligned double. A racing update can be lost, as in the paper. */
#pragma once

#include "common.h"

#ifdef PYHOG_EXEMPT_RACES
#define RACY static __attribute__((noinline, unused, no_sanitize("thread")))
#else
#define RACY INLINE
#endif

/* A sparse model's column, (v, u) of schedule.h. The two move in one 16-byte access, so that a lost
 * update is lost from the iterate and from its average alike. */
typedef double pair __attribute__((vector_size(16), may_alias));

RACY double racy_read(const double *shared) { return *(const volatile double *)shared; }
RACY void racy_write(double *shared, double value) { *(volatile double *)shared = value; }
RACY void racy_add_pair(pair *shared, pair change) { *(volatile pair *)shared += change; }

/* A rare column of the dual method: its coefficient, and its step, which nobody writes meanwhile.
 */
typedef float float_pair __attribute__((vector_size(8), may_alias));

RACY float_pair racy_read_floats(const float_pair *shared)
{
    return *(const volatile float_pair *)shared;
}
RACY void racy_add_float(float *shared, float change) { *(volatile float *)shared += change; }

RACY float racy_read_float(const float *shared) { return *(const volatile float *)shared; }

#ifdef LANES
typedef float stored_floats __attribute__((vector_size(sizeof(floats)), aligned(4), may_alias));

RACY floats racy_load_floats(const float *shared)
{
    return *(const volatile stored_floats *)shared;
}
RACY void racy_store_floats(float *shared, floats value)
{
    *(volatile stored_floats *)shared = value;
}
RACY vec racy_load(const double *shared) { return *(const volatile vec *)shared; }
RACY void racy_store(double *shared, vec value) { *(volatile vec *)shared = value; }
#endif
