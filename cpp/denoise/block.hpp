// The arithmetic of one block of the denoiser, for any back end. V is a float, or a SIMD vector
// whose lanes are separate blocks.
//
// A block is taken to its DCT, each coefficient is multiplied by a gain, and the result is averaged
// with the blocks at all other shifts (Yu and Sapiro, IPOL 1, 2011). A first pass keeps only the
// coefficients that stand out of the noise. Its image is the pilot of a second pass, whose gains
// are Wiener's (Dabov et al., IEEE Trans. Image Process. 16, 2007).
#pragma once

#include "solver/kernel.hpp"

namespace abba::denoise {

// The DCT-II of 1, 2 or 4 values. Its basis vectors are not scaled to a norm of one, which spares
// most multiplications. An orthonormal coefficient's square is `square_scale` times that of these.
ABBA_SHARED constexpr float square_scale(int n, int k) {
    return n == 4 && k % 2 ? 0.42677669529663687f : 1.f / float(n);  // cos(pi / 8)^2 / 2
}

constexpr float tan_eighth = 0.41421356237309503f;  // of pi

template <int n, class V>
ABBA_SHARED void dct(V (&x)[n]) {
    static_assert(n == 1 || n == 2 || n == 4);
    if constexpr (n == 2) {
        const V difference = x[0] - x[1];
        x[0] += x[1], x[1] = difference;
    } else if constexpr (n == 4) {
        const V outer_sum = x[0] + x[3], inner_sum = x[1] + x[2];
        const V outer_difference = x[0] - x[3], inner_difference = x[1] - x[2];
        x[0] = outer_sum + inner_sum, x[2] = outer_sum - inner_sum;
        x[1] = outer_difference + tan_eighth * inner_difference;
        x[3] = tan_eighth * outer_difference - inner_difference;
    }
}

// It gives n times the values that `dct` was given.
template <int n, class V>
ABBA_SHARED void inverse_dct(V (&x)[n]) {
    if constexpr (n == 4) {
        constexpr float odd = 4 * square_scale(4, 1);
        const V outer_even = x[0] + x[2], inner_even = x[0] - x[2];
        const V outer_odd = x[1] + tan_eighth * x[3], inner_odd = tan_eighth * x[1] - x[3];
        x[0] = outer_even + odd * outer_odd, x[3] = outer_even - odd * outer_odd;
        x[1] = inner_even + odd * inner_odd, x[2] = inner_even - odd * inner_odd;
    } else {
        dct(x);
    }
}

// The factor that fits a limit for an orthonormal coefficient's square to the `dct` of a block.
ABBA_SHARED constexpr float limit_scale(int depth, int side, int index) {
    return 1 / (square_scale(depth, index / (side * side)) *
                square_scale(side, index / side % side) * square_scale(side, index % side));
}

// These two shrink a coefficient, and add the variance of the noise that they let through to
// `kept`. `limit` is the square below which a coefficient is taken for noise.
template <class V>
ABBA_SHARED void threshold(V& coefficient, V limit, V variance, V& kept) {
    const auto stands_out = coefficient * coefficient >= limit;
    coefficient = stands_out ? coefficient : V{};
    kept += stands_out ? variance : V{};
}

template <class V>
ABBA_SHARED void wiener(V& coefficient, V pilot, V limit, V variance, V& kept) {
    const V power = pilot * pilot, gain = power / (power + limit);
    coefficient *= gain;
    kept += gain * gain * variance;
}

}  // namespace abba::denoise
