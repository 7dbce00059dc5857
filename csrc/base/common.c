#include "common.h"

#include <stdarg.h>
#include <stdio.h>

pyhog_status fail(pyhog_error *error, pyhog_status status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (error)
        (void)vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);
    return status;
}
