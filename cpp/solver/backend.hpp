// The solver is written over a Backend<T>, and never reads vector memory itself. A back end has:
//
//   Buffer<U>, allocate<U>(n)    uninitialized memory with data(); only used before the loop
//   for_each(n, f)               f(i) for every i
//   stencil(n, f)                the same, for an f that is worth the widest SIMD
//   sum(n, f, out)               *out = the sum of f(i), in float64
//   together(f, g, ...)          f(team), then g(team), ..., for the small dense problems
//   combine(V, c, factor, q)     q += factor V c
//   transform(V, C, count)       the first `count` vectors become those of V C, in place
//   orthonormalize(V, q, h, N, f)  h = V'q and q -= V h; h[V.count] = |q|^2; then f(team), which
//                                leaves there what q is divided by, or 0. If N is given and the
//                                back end `leans`, it may leave q leaning; see solver/basis.hpp
//   Svd                          of a growing triangular matrix. `extend` gives a team's job, and
//                                then one for each of `count` indices; see Spectrum below
//   Periodogram                  the power spectrum of a residual, summed over its views
//   fetch(record)                a small struct, copied to the host
//   fetch(values, n)             n doubles, likewise
//
// A Team has a `rank`, a `size` and a barrier `sync()`. It is one thread on a CPU and one block on
// a GPU, so code for a team is written once and compiled for both. Any one member may call
// `subtract(V, c, r)`, which does r -= V c in float64 and returns |r|^2.
#pragma once

#include <cmath>
#include <cstdint>

#include "solver/kernel.hpp"

namespace abba {

using std::int64_t;

template <class Backend, class U>
using BufferOf = typename Backend::template Buffer<U>;

// `count` long vectors, side by side.
template <class T>
struct Vectors {
    const T* data;
    int64_t length, stride;
    int count;
};

// Small, dense and column-major.
struct Matrix {
    double* data;
    int64_t stride;

    ABBA_KERNEL double& operator()(int row, int column) const {
        return data[column * stride + row];
    }
};

// What step k adds to the SVD of T = R_H inv(R_L), where H = Q_H R_H and L Z = Q_L R_L.
struct NewColumn {
    int k;
    const double* t;    // k values: the column of T
    const double* x;    // k values: the column of inv(R_L)
    const double* fit;  // k + 1 values: the column of F inv(R_L); null if no rule needs it
    const double* g;    // k values: the right-hand side, Q_H' beta e1
};

// T = U diag(sigma) V', with sigma in ascending order.
struct Spectrum {
    int k;
    const double* sigma;
    const double* c;  // U' g
    Matrix x;         // inv(R_L) V, which leads back to y
    Matrix fit;       // F inv(R_L) V, which leads to the data
};

constexpr int most_recycled = 32;

// Relative to the largest column, a remainder below this is rounding error.
template <class T>
constexpr double negligible = sizeof(T) == sizeof(float) ? 2e-6 : 1e-13;

ABBA_KERNEL inline double square(double value) { return value * value; }
ABBA_KERNEL inline float root(float value) { return sqrtf(value); }
ABBA_KERNEL inline double root(double value) { return sqrt(value); }
ABBA_KERNEL inline bool is_finite(double value) { return value - value == 0; }

template <class Backend, class U>
void fill(Backend& backend, int64_t n, U value, U* to) {
    backend.for_each(n, [=] ABBA_KERNEL(int64_t i) { to[i] = value; });
}

template <class Backend, class U>
void copy(Backend& backend, int64_t n, const U* from, U* to) {
    backend.for_each(n, [=] ABBA_KERNEL(int64_t i) { to[i] = from[i]; });
}

template <class Backend, class T>
void dot(Backend& backend, int64_t n, const T* p, const T* q, double* out) {
    backend.sum(n, [=] ABBA_KERNEL(int64_t i) { return double(p[i]) * q[i]; }, out);
}

// The same +-1 vector on every machine: the top bit of SplitMix64.
template <class Backend, class T>
void random_signs(Backend& backend, int64_t n, T* to) {
    backend.for_each(n, [=] ABBA_KERNEL(int64_t i) {
        std::uint64_t bits = std::uint64_t(i + 1) * 0x9e3779b97f4a7c15u;
        bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9u;
        bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebu;
        to[i] = bits >> 63 ? T(-1) : T(1);
    });
}

}  // namespace abba
