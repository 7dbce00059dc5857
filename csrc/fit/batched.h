#pragma once

#include "method.h"

void prepare_batched(fit_method *method);
