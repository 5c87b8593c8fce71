// The SVD of a diagonal matrix with one full column, which is all that a new column of H leaves
// to do. The squared singular values are the roots of the secular equation
//     1 + sum_i z_i^2 / (d_i^2 - w) = 0,
// one between each two poles and one beyond the last. Lanes are neighbouring roots. Following Gu
// and Eisenstat, z is then recomputed from the roots, which keeps the vectors orthogonal.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

// A root is held as origin^2 + shift, with the nearer pole as origin, so that its distance to
// every pole is free of cancellation.
template <class A, class B>
ABBA_INLINE Vec<double> pole_gap(A pole, B origin) {
    return (pole - origin) * (pole + origin);
}

ABBA_INLINE bool secular_roots(int n, const double* d, const double* z, double z_squared, int first,
                               double* origins, double* shifts) {
    using V = Vec<double>;
    constexpr int L = lanes<double>;
    V below{}, above{}, z_below{}, z_above{};
    for (int l = 0; l < L; ++l) {
        const int j = min(first + l, n - 1), other = j + 1 < n ? j + 1 : j - 1;
        below[l] = d[j], above[l] = d[other], z_below[l] = z[j] * z[j],
        z_above[l] = z[other] * z[other];
    }
    const V gap = pole_gap(above, below);
    V origin = below, weight = z_below;
    const auto outermost = gap < 0;
    V low{}, high = outermost ? splat(z_squared) : gap / 2, shift = high;
    for (int step = 0; step < 40; ++step) {
        V rest = splat(1.0), slope{}, bend{}, magnitude = rest;  // of all terms but the origin's
        for (int i = 0; i < n; ++i) {
            const V inverse = origin == d[i] ? V{} : 1 / (pole_gap(d[i], origin) - shift);
            const V term = z[i] * z[i] * inverse;
            rest += term;
            slope += term * inverse;
            bend += term * inverse * inverse;
            magnitude += abs(term);
        }
        const V value = rest - weight / shift;
        const auto done = abs(value) <= 4e-15 * (magnitude + abs(weight / shift));
        bool all_done = true;
        for (int l = 0; l < L; ++l) all_done &= done[l] != 0;
        if (all_done) {
            store(origins + first, origin);
            store(shifts + first, shift);
            return true;
        }
        if (step == 0) {
            // A root in the upper half of its interval takes the upper pole as its origin.
            const auto upper = (value < 0) & ~outermost & ~done;
            const V inverse = 1 / shift;
            rest = upper ? rest - (z_above + z_below) * inverse : rest;
            slope =
                upper ? max(slope - z_above * inverse * inverse, V{}) + z_below * inverse * inverse
                      : slope;
            bend = upper ? bend - (z_above + z_below) * inverse * inverse * inverse : bend;
            origin = upper ? above : origin, weight = upper ? z_above : weight;
            shift = upper ? -shift : shift;
            low = upper ? shift : low, high = upper ? V{} : high;
        } else {
            low = value < 0 ? shift : low, high = value < 0 ? high : shift;
        }
        // Keep the origin's term, and fit one pole to the rest: that leaves a x^2 + b x = c.
        const V kappa = bend / slope, u = 1 + kappa * shift;
        const V a = slope - kappa * rest, b = rest * u - slope * shift + kappa * weight;
        const V c = weight * u, root = sqrt(max(b * b + 4 * a * c, V{}));
        const V q = b > 0 ? b + root : b - root;
        const V next = ((b > 0) ^ (shift < 0)) ? 2 * c / q : -q / (2 * a);
        const auto inside = (next >= low) & (next <= high) & (next != 0);
        shift = done ? shift : (inside ? next : (low + high) / 2);
    }
    return false;
}

bool arrow_svd(int n, const double* d, const double* z, double* sigma, double* left, double* right,
               int stride, double* work) {
    using V = Vec<double>;
    constexpr int L = lanes<double>;
    double *origins = work, *shifts = work + stride, *exact_z = work + 2 * stride;
    double z_squared = 0;
    for (int i = 0; i < n; ++i) z_squared += z[i] * z[i];
    for (int j = 0; j < n; j += L)
        if (!secular_roots(n, d, z, z_squared, j, origins, shifts)) return false;

    for (int i = 0; i < n; i += L) {
        const V pole = load(d + i), lane = iota<double>() + double(i);
        V product = shifts[n - 1] - pole_gap(pole, origins[n - 1]);
        for (int j = 0; j < n - 1; ++j) {
            const V partner = lane > double(j) ? splat(d[j]) : splat(d[j + 1]);
            product *= (pole_gap(pole, origins[j]) - shifts[j]) / pole_gap(pole, partner);
        }
        const V magnitude = sqrt(abs(product));
        store(exact_z + i, load(z + i) < 0 ? -magnitude : magnitude);
    }

    for (int j = 0; j < n; j += L) {
        const V origin = load(origins + j), shift = load(shifts + j);
        V left_norm{}, right_norm = splat(1.0);
        for (int i = 0; i < n; ++i) {
            const V entry = exact_z[i] / (pole_gap(d[i], origin) - shift);
            store(left + i * stride + j, entry);
            left_norm += entry * entry;
            right_norm += (d[i] * entry) * (d[i] * entry);
        }
        left_norm = 1 / sqrt(left_norm), right_norm = 1 / sqrt(right_norm);
        for (int i = 0; i < n; ++i) {
            const V entry = load(left + i * stride + j);
            store(left + i * stride + j, entry * left_norm);
            store(right + i * stride + j, i == 0 ? -right_norm : d[i] * entry * right_norm);
        }
        store(sigma + j, sqrt(origin * origin + shift));
    }
    return true;
}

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
