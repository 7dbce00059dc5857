/* The defaults of a run, and checks on what the caller asked for. */
#pragma once

#include "base/common.h"

/* Each copies the caller's struct, which may come from an older header, and checks every field. */
pyhog_status validate_options(const pyhog_options *given, int64_t rows, pyhog_options *options,
                              pyhog_error *error);

/* This one takes the options as given, and validates them too. */
pyhog_status validate_equation(const pyhog_equation *given, const pyhog_options *given_options,
                               pyhog_equation *equation, pyhog_options *options,
                               pyhog_error *error);
