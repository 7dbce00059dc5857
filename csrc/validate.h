/* Checks on what the caller passed, short of reading the rows; survey.h does that. */
#pragma once

#include "common.h"

/* Copies the caller's structs, which may come from an older header, and checks every field. */
pyhog_status validate(const pyhog_data *given_data, const pyhog_options *given_options,
                      pyhog_data *data, pyhog_options *options, pyhog_error *error);
