#include "cpu/system.hpp"

#include <cstdlib>
#include <new>

#ifdef _WIN32
#include <malloc.h>
#else
#include <pthread.h>
#include <sys/mman.h>
#endif
#ifdef __x86_64__
#include <cpuid.h>
#endif

namespace abba::system {

#ifdef _WIN32

void* allocate(std::size_t bytes) {
    void* memory = _aligned_malloc(bytes ? bytes : 1, 64);
    if (!memory) throw std::bad_alloc();
    return memory;
}

void release(void* memory) { _aligned_free(memory); }
void in_forked_children(void (*)()) {}

#else

void* allocate(std::size_t bytes) {
    constexpr std::size_t huge_page = 2 << 20;
    const bool large = bytes >= 2 * huge_page;
    void* memory = nullptr;
    if (posix_memalign(&memory, large ? huge_page : 64, bytes ? bytes : 1)) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    if (large) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
    return memory;
}

void release(void* memory) { std::free(memory); }
void in_forked_children(void (*action)()) { pthread_atfork(nullptr, nullptr, action); }

#endif

#ifdef __x86_64__

// The compilers' own test needs a library that Clang does not link on Windows. `registers` are the
// bits of XCR0 that say which the system saves, and `features` those of CPUID's seventh leaf.
static bool supports(unsigned registers, unsigned features) {
    constexpr unsigned basics = bit_OSXSAVE | bit_AVX | bit_FMA;
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & basics) != basics) return false;
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & registers) != registers) return false;
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & features) == features;
}

bool has_avx2() { return supports(0x06, bit_AVX2); }
bool has_avx512() { return supports(0xe6, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL); }

#else

bool has_avx2() { return false; }
bool has_avx512() { return false; }

#endif

}  // namespace abba::system
