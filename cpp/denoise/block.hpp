// The arithmetic of one block of the denoiser, for any back end. V is a float, or a SIMD vector
// whose lanes are separate blocks.
//
// A block is taken to its DCT, each coefficient is multiplied by a gain, and the result is averaged
// with the blocks at all other shifts (Yu and Sapiro, IPOL 1, 2011). A first pass keeps only the
// coefficients that stand out of the noise. Its image is the pilot of a second pass, whose gains
// are Wiener's (Dabov et al., IEEE Trans. Image Process. 16, 2007).
#pragma once

#include "solver/kernel.hpp"

#define ABBA_BLOCK [[gnu::always_inline]] inline ABBA_KERNEL
#ifdef __CUDACC__
#define ABBA_BLOCK_UNROLL _Pragma("unroll")
#else
#define ABBA_BLOCK_UNROLL _Pragma("GCC unroll 8")
#endif

namespace abba::denoise {

// Entry i of the orthonormal DCT-II's basis vector k, for a length n that divides 8.
ABBA_BLOCK constexpr float basis(int n, int k, int i) {
    constexpr double cosines[9] = {1,
                                   0.9807852804032304,
                                   0.9238795325112867,
                                   0.8314696123025452,
                                   0.7071067811865476,
                                   0.5555702330196023,
                                   0.3826834323650898,
                                   0.1950903220161283,
                                   0};  // of multiples of pi / 16
    int angle = (2 * i + 1) * k * (8 / n) % 32;
    if (angle > 16) angle = 32 - angle;
    const double cosine = angle > 8 ? -cosines[16 - angle] : cosines[angle];
    const double norm = n == 2 ? 1 : n == 4 ? cosines[4] : 0.5;
    return float(norm * (k == 0 ? cosines[4] : cosine));
}

// In place. Even basis vectors are symmetric and odd ones antisymmetric, which halves the work.
template <int n, class V>
ABBA_BLOCK void dct(V (&values)[n]) {
    if constexpr (n > 1) {
        V folded[2][n / 2];
        ABBA_BLOCK_UNROLL
        for (int i = 0; i < n / 2; ++i) {
            folded[0][i] = values[i] + values[n - 1 - i];
            folded[1][i] = values[i] - values[n - 1 - i];
        }
        ABBA_BLOCK_UNROLL
        for (int k = 0; k < n; ++k) {
            values[k] = basis(n, k, 0) * folded[k % 2][0];
            ABBA_BLOCK_UNROLL
            for (int i = 1; i < n / 2; ++i) values[k] += basis(n, k, i) * folded[k % 2][i];
        }
    }
}

template <int n, class V>
ABBA_BLOCK void inverse_dct(V (&values)[n]) {
    if constexpr (n > 1) {
        V parts[2][n / 2];
        ABBA_BLOCK_UNROLL
        for (int i = 0; i < n / 2; ++i) {
            parts[0][i] = basis(n, 0, i) * values[0];
            parts[1][i] = basis(n, 1, i) * values[1];
            ABBA_BLOCK_UNROLL
            for (int k = 2; k < n; ++k) parts[k % 2][i] += basis(n, k, i) * values[k];
        }
        ABBA_BLOCK_UNROLL
        for (int i = 0; i < n / 2; ++i) {
            values[i] = parts[0][i] + parts[1][i];
            values[n - 1 - i] = parts[0][i] - parts[1][i];
        }
    }
}

// `limit` is the square below which a coefficient is taken for noise.
template <class V>
ABBA_BLOCK V threshold_gain(V coefficient, V limit) {
    return coefficient * coefficient >= limit ? V{} + 1 : V{};
}

template <class V>
ABBA_BLOCK V wiener_gain(V pilot, V limit) {
    const V power = pilot * pilot;
    return power / (power + limit);
}

}  // namespace abba::denoise
