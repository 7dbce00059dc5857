/* pyhog_dual_read, for three or more classes. */
#pragma once

#include "packed.h"

/* The context is a pyhog_dual_answer. */
pyhog_status read_classes(run *run, void *context);
