// A plain loop, compiled for each instruction set. The function must be inlined into it.
#pragma once

#include <cstdint>

namespace abba::cpu {

#ifdef __clang__
#define ABBA_INDEPENDENT
#else
#define ABBA_INDEPENDENT _Pragma("GCC ivdep")
#endif

#define ABBA_SWEEP(name, ...)                                                        \
    template <class Function>                                                        \
    __VA_ARGS__ void name(const Function f, std::int64_t first, std::int64_t last) { \
        ABBA_INDEPENDENT for (std::int64_t i = first; i < last; ++i) f(i);           \
    }

ABBA_SWEEP(sweep_baseline, inline)
#if defined(__x86_64__)
ABBA_SWEEP(sweep_avx2, [[gnu::target("avx2,fma")]])
ABBA_SWEEP(sweep_avx512, [[gnu::target("avx512f,avx512dq,avx512vl,fma")]])
#endif
#undef ABBA_SWEEP
#undef ABBA_INDEPENDENT

// By the float32 lanes of the kernels in force.
template <class Function>
auto sweep_for([[maybe_unused]] int lanes) {
#if defined(__x86_64__)
    if (lanes == 16) return sweep_avx512<Function>;
    if (lanes == 8) return sweep_avx2<Function>;
#endif
    return sweep_baseline<Function>;
}

}  // namespace abba::cpu
