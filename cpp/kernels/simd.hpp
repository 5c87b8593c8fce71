// Vectors as wide as the instruction set being compiled, and the few operations on them that the
// compiler cannot derive from ordinary arithmetic. All intrinsics of the project are in this file.
#pragma once

#include <cstdint>

#if defined(ABBA_SIMD_avx512) || defined(ABBA_SIMD_avx2)
#include <immintrin.h>
#elif defined(ABBA_SIMD_neon)
#include <arm_neon.h>
#endif

#define ABBA_INLINE inline __attribute__((always_inline))
#define ABBA_UNROLL _Pragma("GCC unroll 16")

namespace abba::kernels {
namespace {

#if defined(ABBA_SIMD_avx512)
constexpr int vector_bytes = 64;
#elif defined(ABBA_SIMD_avx2)
constexpr int vector_bytes = 32;
#else
constexpr int vector_bytes = 16;
#endif

template <class T>
constexpr int lanes = vector_bytes / sizeof(T);

template <class T, int N>
struct VectorOf {
    typedef T type __attribute__((vector_size(N * sizeof(T))));
};
template <class T>
using Vec = typename VectorOf<T, lanes<T>>::type;
template <class T>
using Index = typename VectorOf<int, lanes<T>>::type;

// These four serve scalars and vectors alike. A NaN clamps to `low`.
template <class V>
ABBA_INLINE V min(V a, V b) {
    return a < b ? a : b;
}
template <class V>
ABBA_INLINE V max(V a, V b) {
    return a > b ? a : b;
}
template <class V>
ABBA_INLINE V abs(V a) {
    return max(a, -a);
}
template <class V>
ABBA_INLINE V clamp(V a, V low, V high) {
    return min(max(a, low), high);
}

template <class T>
ABBA_INLINE Vec<T> splat(T value) {
    return value - Vec<T>{};
}

template <class T>
ABBA_INLINE Vec<T> load(const T* from) {
    Vec<T> v;
    __builtin_memcpy(&v, from, sizeof v);
    return v;
}

template <class T, class V>
ABBA_INLINE void store(T* to, V v) {
    __builtin_memcpy(to, &v, sizeof v);
}

// As many values as a Vec<double> holds, converted to float64.
ABBA_INLINE Vec<double> load_wide(const double* from) { return load(from); }
ABBA_INLINE Vec<double> load_wide(const float* from) {
#if defined(ABBA_SIMD_avx512)
    return _mm512_maskz_cvtps_pd(0xff, _mm256_loadu_ps(from));
#elif defined(ABBA_SIMD_avx2)
    return _mm256_cvtps_pd(_mm_loadu_ps(from));
#else
    return Vec<double>{from[0], from[1]};
#endif
}

template <class T>
ABBA_INLINE void store_narrow(T* to, Vec<double> v) {
    store(to, __builtin_convertvector(v, typename VectorOf<T, lanes<double>>::type));
}

template <class T>
ABBA_INLINE Vec<T> iota() {
    static constexpr T values[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return load(values);
}

ABBA_INLINE double sum(Vec<double> v) {
    double total = 0;
    for (int l = 0; l < lanes<double>; ++l) total += v[l];
    return total;
}

ABBA_INLINE Vec<double> sqrt(Vec<double> v) {
    Vec<double> root{};
    for (int l = 0; l < lanes<double>; ++l) root[l] = __builtin_sqrt(v[l]);
    return root;
}

template <class T>
ABBA_INLINE Index<T> truncate(Vec<T> v) {
    return __builtin_convertvector(v, Index<T>);
}

template <class T>
ABBA_INLINE Vec<T> to_real(Index<T> i) {
    return __builtin_convertvector(i, Vec<T>);
}

// For values within the range of int.
template <class T>
ABBA_INLINE Vec<T> floor(Vec<T> v) {
    const Vec<T> whole = to_real<T>(truncate<T>(v));
    return whole > v ? whole - 1 : whole;
}

// v - truncate(v)
template <class T>
ABBA_INLINE Vec<T> fraction(Vec<T> v) {
#if defined(ABBA_SIMD_avx512)
    if constexpr (sizeof(T) == 4) return _mm512_maskz_reduce_ps(0xffff, v, 11);
#endif
    return v - to_real<T>(truncate<T>(v));
}

template <class T>
ABBA_INLINE Vec<T> reciprocal(Vec<T> v) {
#if defined(ABBA_SIMD_avx512)
    if constexpr (sizeof(T) == 4) {
        const Vec<T> guess = _mm512_maskz_rcp14_ps(0xffff, v);
        return guess + guess * (1 - v * guess);
    }
#endif
    return 1 / v;
}

// Lane l of the result is entry index[l] of the two vectors laid end to end. Neighbouring pixels
// read neighbouring samples, so this register permute does the work of a gather.
template <class T>
ABBA_INLINE Vec<T> pick(Vec<T> low, Vec<T> high, Index<T> index) {
#if defined(ABBA_SIMD_avx512)
    if constexpr (sizeof(T) == 4)
        return _mm512_permutex2var_ps(low, (__m512i)index, high);
    else
        return _mm512_permutex2var_pd(low, _mm512_maskz_cvtepi32_epi64(0xff, (__m256i)index), high);
#elif defined(ABBA_SIMD_avx2)
    __m256i words;
    if constexpr (sizeof(T) == 4) {
        words = (__m256i)index;
    } else {
        const __m256i even = _mm256_cvtepu32_epi64((__m128i)(index + index));
        words = even | _mm256_slli_epi64(even + 1, 32);
    }
    return (Vec<T>)_mm256_blendv_ps(_mm256_permutevar8x32_ps((__m256)low, words),
                                    _mm256_permutevar8x32_ps((__m256)high, words),
                                    (__m256)_mm256_slli_epi32(words, 28));
#elif defined(ABBA_SIMD_neon)
    uint32x4_t words;
    if constexpr (sizeof(T) == 4)
        words = (uint32x4_t)index;
    else
        words = (uint32x4_t)Index<float>{2 * index[0], 2 * index[0] + 1, 2 * index[1],
                                         2 * index[1] + 1};
    const uint8x16x2_t table = {{(uint8x16_t)low, (uint8x16_t)high}};
    return (Vec<T>)vqtbl2q_u8(table, (uint8x16_t)(words * 0x04040404u + 0x03020100u));
#else
    T table[2 * lanes<T>];
    store(table, low);
    store(table + lanes<T>, high);
    Vec<T> picked{};
    for (int l = 0; l < lanes<T>; ++l) picked[l] = table[index[l] & (2 * lanes<T> - 1)];
    return picked;
#endif
}

// AVX2 has no permute of two vectors, and pays over twice as much to imitate one. Its float32
// kernels therefore arrange to read from one vector at a time.
template <class T>
constexpr bool narrow_windows = vector_bytes == 32 && sizeof(T) == 4;

// Lane l of the result is lane index[l] of `values`.
template <class T>
ABBA_INLINE Vec<T> pick(Vec<T> values, Index<T> index) {
#if defined(ABBA_SIMD_avx2)
    if constexpr (sizeof(T) == 4) return _mm256_permutevar8x32_ps(values, (__m256i)index);
#endif
    return pick<T>(values, values, index);
}

// Transposes a square of lanes by lanes values.
template <class T>
ABBA_INLINE void transpose_lanes(Vec<T> (&rows)[lanes<T>]) {
    constexpr int L = lanes<T>;
    Vec<T> zipped[L];
#if defined(ABBA_SIMD_avx2)
    if constexpr (narrow_windows<T>) {
        Vec<T> fours[L];
        ABBA_UNROLL
        for (int r = 0; r < L; r += 2) {
            zipped[r] = _mm256_unpacklo_ps(rows[r], rows[r + 1]);
            zipped[r + 1] = _mm256_unpackhi_ps(rows[r], rows[r + 1]);
        }
        ABBA_UNROLL
        for (int r = 0; r < L; r += 2) {
            const int from = r / 4 * 4 + r / 2 % 2;
            fours[r] = _mm256_shuffle_ps(zipped[from], zipped[from + 2], 0x44);
            fours[r + 1] = _mm256_shuffle_ps(zipped[from], zipped[from + 2], 0xee);
        }
        ABBA_UNROLL
        for (int r = 0; r < L / 2; ++r) {
            rows[r] = _mm256_permute2f128_ps(fours[r], fours[r + 4], 0x20);
            rows[r + 4] = _mm256_permute2f128_ps(fours[r], fours[r + 4], 0x31);
        }
        return;
    }
#endif
    const Index<T> lane = truncate<T>(iota<T>());
    const Index<T> zip = (lane >> 1) + (lane & 1) * L;
    ABBA_UNROLL
    for (int stage = 1; stage < L; stage *= 2) {
        ABBA_UNROLL
        for (int r = 0; r < L; ++r)
            zipped[r] = pick<T>(rows[r / 2], rows[r / 2 + L / 2], zip + r % 2 * (L / 2));
        ABBA_UNROLL
        for (int r = 0; r < L; ++r) rows[r] = zipped[r];
    }
}

// Lanes 0 and 1 of the result are the sums of the even and of the odd lanes.
template <class T>
ABBA_INLINE Vec<T> sum_pairs(Vec<T> v) {
    ABBA_UNROLL
    for (int half = lanes<T> / 2; half >= 2; half /= 2)
        v += pick<T>(v, truncate<T>(iota<T>()) ^ half);
    return v;
}

template <class T>
ABBA_INLINE Vec<T> gather(const T* base, Index<T> index) {
#if defined(ABBA_SIMD_avx512)
    if constexpr (sizeof(T) == 4)
        return _mm512_mask_i32gather_ps(Vec<T>{}, 0xffff, (__m512i)index, base, 4);
#endif
    Vec<T> gathered{};
    for (int l = 0; l < lanes<T>; ++l) gathered[l] = base[index[l]];
    return gathered;
}

template <class V, class W>
ABBA_INLINE V lerp(V a, V b, W weight) {
    return a + weight * (b - a);
}

// Linear interpolation in two vectors laid end to end, at 0 <= position < 2 * lanes - 1.
template <class T>
ABBA_INLINE Vec<T> interpolate(Vec<T> low, Vec<T> high, Vec<T> position) {
    const Index<T> index = truncate<T>(position);
    return lerp(pick<T>(low, high, index), pick<T>(low, high, index + 1), fraction<T>(position));
}

// The same in memory, at 0 <= position < window<T>.
template <class T>
constexpr int window = narrow_windows<T> ? lanes<T> : 2 * lanes<T> - 1;

template <class T>
ABBA_INLINE Vec<T> interpolate(const T* values, Vec<T> position) {
    if constexpr (!narrow_windows<T>)
        return interpolate<T>(load(values), load(values + lanes<T>), position);
    const Index<T> index = truncate<T>(position);
    return lerp(pick<T>(load(values), index), pick<T>(load(values + 1), index),
                fraction<T>(position));
}

// A position on a grid of `size` samples with a zero before it and two after it.
template <class T>
struct Cell {
    Index<T> index;
    Vec<T> weight;  // of sample index + 1

    ABBA_INLINE Cell(Vec<T> position, int size) {
        const Vec<T> shifted = clamp(position + 1, Vec<T>{}, splat(T(size + 1)));
        index = truncate<T>(shifted) - 1;
        weight = fraction<T>(shifted);
    }
};

}  // namespace
}  // namespace abba::kernels
