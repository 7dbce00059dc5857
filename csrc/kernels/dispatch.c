/* Chooses among the kernels at run time. Only their own files are built for newer CPUs. */
#include <string.h>

#include "kernel.h"

extern const kernel kernel_avx512, kernel_avx2, kernel_neon, kernel_portable;

/* The index-th best kernel that this CPU and its operating system support. */
static const kernel *usable_kernel(int32_t index)
{
    const kernel *usable[3];
    int count = 0;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512dq"))
        usable[count++] = &kernel_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        usable[count++] = &kernel_avx2;
#elif defined(__aarch64__)
    usable[count++] = &kernel_neon;
#endif
    usable[count++] = &kernel_portable;
    return index >= 0 && index < count ? usable[index] : NULL;
}

const kernel *kernel_find(const char *name)
{
    for (int32_t index = 0;; index++) {
        const kernel *candidate = usable_kernel(index);
        if (!candidate || !name || strcmp(candidate->name, name) == 0)
            return candidate;
    }
}

const char *pyhog_kernel_name(int32_t index)
{
    const kernel *found = usable_kernel(index);
    return found ? found->name : NULL;
}
