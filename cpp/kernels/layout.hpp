// Changes of memory layout, a square of lanes by lanes values at a time.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

// A stack kernel carries this many vectors of slices per pixel.
constexpr int stack_vectors = 2;
template <class T>
constexpr int stack_lanes = stack_vectors * lanes<T>;

// `source(r)` and `target(c)` give the address of a row of the square before and after.
template <class T, class Source, class Target>
ABBA_INLINE void transpose_square(Source source, Target target) {
    constexpr int L = lanes<T>;
    Vec<T> rows[L];
    ABBA_UNROLL
    for (int r = 0; r < L; ++r) rows[r] = load<T>(source(r));
    transpose_lanes<T>(rows);
    ABBA_UNROLL
    for (int c = 0; c < L; ++c) store(target(c), rows[c]);
}

// `source(r)` and `target(c)` give the address of a whole row before and after.
template <class T, class Source, class Target>
ABBA_INLINE void transpose_rows(int64_t rows, int64_t columns, Source source, Target target) {
    constexpr int L = lanes<T>;
    for (int64_t r0 = 0; r0 < rows; r0 += L)
        for (int64_t c0 = 0; c0 < columns; c0 += L) {
            if (r0 + L <= rows && c0 + L <= columns) {
                transpose_square<T>([&](int r) { return source(r0 + r) + c0; },
                                    [&](int c) { return target(c0 + c) + r0; });
                continue;
            }
            for (int64_t r = r0; r < min(r0 + L, rows); ++r)
                for (int64_t c = c0; c < min(c0 + L, columns); ++c) target(c)[r] = source(r)[c];
        }
}

template <class T>
void transpose(const T* from, int64_t from_stride, int64_t rows, int64_t columns, T* to,
               int64_t to_stride) {
    transpose_rows<T>(
        rows, columns, [=](int64_t r) { return from + r * from_stride; },
        [=](int64_t c) { return to + c * to_stride; });
}

template <class T>
void interleave(const T* const* slices, int64_t offset, int64_t count, T* stack) {
    transpose_rows<T>(
        stack_lanes<T>, count, [=](int64_t s) { return slices[s] + offset; },
        [=](int64_t i) { return stack + i * stack_lanes<T>; });
}

template <class T>
void deinterleave(const T* stack, int64_t offset, int64_t count, T* const* slices) {
    transpose_rows<T>(
        count, stack_lanes<T>, [=](int64_t i) { return stack + i * stack_lanes<T>; },
        [=](int64_t s) { return slices[s] + offset; });
}

}  // namespace
}  // namespace abba::kernels
