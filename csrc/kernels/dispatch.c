/* Chooses among the kernels at run time. Only their own files are built for newer CPUs. */
#include <string.h>

#include "kernel.h"

extern const kernel kernel_avx512, kernel_avx2, kernel_neon, kernel_portable;

#if defined(__x86_64__)
#include <cpuid.h>

/* Written only as the library loads, since cpuid is slow in a virtual machine. */
static bool has_avx2, has_avx512;

static bool has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

/* Not by __builtin_cpu_supports: in Zig's runtime, which the wheel has, that is always false. */
__attribute__((constructor)) static void identify_cpu(void)
{
    enum { YMM_STATE = 0x06, ZMM_STATE = 0xE6 };
    unsigned a, b, c, d, saved_by_system;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has_all(c, bit_OSXSAVE | bit_AVX | bit_FMA) ||
        !__get_cpuid_count(7, 0, &a, &b, &c, &d))
        return;
    __asm__ volatile("xgetbv" : "=a"(saved_by_system), "=d"(d) : "c"(0));
    has_avx2 = has_all(saved_by_system, YMM_STATE) && has_all(b, bit_AVX2);
    has_avx512 = has_all(saved_by_system, ZMM_STATE) &&
                 has_all(b, bit_AVX512F | bit_AVX512DQ | (unsigned)bit_AVX512VL);
}
#endif

/* The index-th best kernel that this CPU and its operating system support. */
static const kernel *usable_kernel(int32_t index)
{
    const kernel *usable[3] = {0};
    int count = 0;
#if defined(__x86_64__)
    if (has_avx512)
        usable[count++] = &kernel_avx512;
    if (has_avx2)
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
