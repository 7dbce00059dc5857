/* Checks on what the caller passed, short of reading the rows; survey.h does that. */
#pragma once

#include "common.h"

/* Each copies the caller's struct, which may come from an older header, and checks every field. */
pyhog_status validate_data(const pyhog_data *given, pyhog_data *data, pyhog_error *error);
pyhog_status validate_options(const pyhog_options *given, int64_t rows, pyhog_options *options,
                              pyhog_error *error);

/* This one takes the options as given, and validates them too. */
pyhog_status validate_equation(const pyhog_equation *given, const pyhog_options *given_options,
                               pyhog_equation *equation, pyhog_options *options,
                               pyhog_error *error);
