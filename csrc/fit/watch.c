#include "pyhog_fit.h"

int pyhog_watch_progress(void *watch, double epochs_done)
{
    pyhog_watch *shared = watch;
    __atomic_store(&shared->epochs_done, &epochs_done, __ATOMIC_RELAXED);
    return __atomic_load_n(&shared->stop, __ATOMIC_RELAXED) != 0;
}
