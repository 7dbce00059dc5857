/* The least time that any pass over the data could take. */
#include "kernels/kernel.h"
#include "tools.h"

double read_memory(const void *memory, int64_t bytes, int streams)
{
    enum { PIECE = 1024 };
    const kernel *kernel = kernel_find(NULL);
    const char *start = memory;
    int64_t apart = bytes / streams / PIECE * PIECE,
            piece = streams == 1 ? max_i64(apart, 1) : PIECE;
    double sum = 0;
    /* As float32, since small integers read as float64 would be slow subnormal numbers. */
    for (int64_t at = 0; at < apart; at += piece)
        for (int stream = 0; stream < streams; stream++)
            sum += kernel->sum_squares(start + stream * apart + at, piece / 4, true);
    return sum;
}
