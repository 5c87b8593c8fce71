// The two passes of Gram-Schmidt over one chunk. Several basis vectors stream at a time, because
// the passes are bound by how many cache misses are in flight.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

constexpr int streams = 8;

template <class T, int count>
ABBA_INLINE void dots_of(const T* vectors, int64_t stride, const T* q, int64_t n, double* out) {
    constexpr int L = lanes<double>, split = count < 4 ? 4 : 1;  // at least four independent sums
    Vec<double> totals[count][split] = {};
    int64_t i = 0;
    for (; i + split * L <= n; i += split * L) {
        ABBA_UNROLL
        for (int s = 0; s < split; ++s) {
            const Vec<double> value = load_wide(q + i + s * L);
            ABBA_UNROLL
            for (int j = 0; j < count; ++j)
                totals[j][s] += value * load_wide(vectors + j * stride + i + s * L);
        }
    }
    ABBA_UNROLL
    for (int j = 0; j < count; ++j) {
        for (int s = 1; s < split; ++s) totals[j][0] += totals[j][s];
        out[j] = sum(totals[j][0]);
        for (int64_t rest = i; rest < n; ++rest)
            out[j] += double(q[rest]) * vectors[j * stride + rest];
    }
}

template <class T, int block = streams>
void dots(const T* vectors, int64_t stride, int count, const T* q, int64_t n, double* out) {
    for (; count >= block; count -= block, vectors += block * stride, out += block)
        dots_of<T, block>(vectors, stride, q, n, out);
    if constexpr (block > 1) dots<T, block / 2>(vectors, stride, count, q, n, out);
}

template <class T, int block = streams>
double accumulate(const T* vectors, int64_t stride, int count, const double* coefficients,
                  double factor, T* q, int64_t n) {
    for (; count >= block; count -= block, vectors += block * stride, coefficients += block) {
        T c[block];
        for (int j = 0; j < block; ++j) c[j] = T(factor * coefficients[j]);
        int64_t i = 0;
        for (; i + lanes<T> <= n; i += lanes<T>) {
            Vec<T> total = load(q + i);
            ABBA_UNROLL
            for (int j = 0; j < block; ++j) total += c[j] * load(vectors + j * stride + i);
            store(q + i, total);
        }
        for (; i < n; ++i)
            for (int j = 0; j < block; ++j) q[i] += c[j] * vectors[j * stride + i];
    }
    if constexpr (block > 1) {
        return accumulate<T, block / 2>(vectors, stride, count, coefficients, factor, q, n);
    } else {
        double squared;
        dots_of<T, 1>(q, 0, q, n, &squared);
        return squared;
    }
}

}  // namespace
}  // namespace abba::kernels
