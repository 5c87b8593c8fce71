// The small dense work of the host's SVD.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

struct VectorLanes {
    using V = Vec<double>;
    static constexpr int width = lanes<double>;
    static ABBA_INLINE V load(const double* from) { return kernels::load(from); }
    static ABBA_INLINE void store(double* to, V v) { kernels::store(to, v); }
    static ABBA_INLINE V root(V v) { return sqrt(v); }
};

struct Alone {
    static constexpr int rank = 0, size = 1;
    void sync() const {}
};

bool arrow_svd(const Arrow& arrow) { return Secular<VectorLanes>{arrow}.decompose(Alone{}); }

void multiply(int rows, int n, const double* a, const double* x, double* c, int stride) {
    constexpr int L = lanes<double>, width = L < 8 ? 4 : 8;
    for (int64_t r = 0; r < rows; r += 2 * L)
        for (int64_t j = 0; j < n; j += width) {
            Vec<double> upper[width] = {}, lower[width] = {};
            for (int64_t i = 0; i < n; ++i) {
                const Vec<double> p = load(a + i * stride + r), q = load(a + i * stride + r + L);
                ABBA_UNROLL
                for (int w = 0; w < width; ++w) {
                    upper[w] += p * x[i * stride + j + w];
                    lower[w] += q * x[i * stride + j + w];
                }
            }
            ABBA_UNROLL
            for (int w = 0; w < width; ++w) {
                store(c + (j + w) * stride + r, upper[w]);
                store(c + (j + w) * stride + r + L, lower[w]);
            }
        }
}

}  // namespace
}  // namespace abba::kernels
