// The SVD of a diagonal matrix with one full column, which is all that a new column of H leaves
// to do. The squared singular values are the roots of the secular equation
//     1 + sum_i z_i^2 / (d_i^2 - w) = 0,
// one between each two poles and one beyond the last. Following Gu and Eisenstat, z is then
// recomputed from the roots, which keeps the vectors orthogonal. The work is O(n^2).
//
// Neighbouring roots lie in the lanes of a CPU's vector, or in the threads of a GPU's block.
// `Lanes` has the type V, its `width`, and `load`, `store` and `root` for it.
#pragma once

#include "solver/kernel.hpp"

namespace abba {

// diag(d) with column 0 replaced by z, where 0 = d[0] <= d[1] <= ... Singular vector j is column j
// of the row-major `left` and `right`. `work` holds 3 * stride + 1 values.
struct Arrow {
    int n, stride;
    double *d, *z, *sigma, *left, *right, *work;
};

// Divides d and z by their largest value, and returns that. `distinct` is false if poles are tied,
// and the secular equation cannot then be used.
ABBA_KERNEL static inline double normalize(const Arrow& a, bool& distinct) {
    double scale = a.d[a.n - 1];
    for (int i = 0; i < a.n; ++i)
        if (const double size = a.z[i] < 0 ? -a.z[i] : a.z[i]; size > scale) scale = size;
    const double per_scale = scale > 0 ? 1 / scale : 0;
    distinct = a.n > 1;
    for (int i = 0; i < a.n; ++i) {
        a.d[i] *= per_scale, a.z[i] *= per_scale;
        if (a.z[i] * a.z[i] < 1e-36) a.z[i] = 1e-18;  // as good as zero, and spares a special case
        const double gap = i == 0 ? 1 : a.d[i] - a.d[i - 1];
        distinct &= gap > 1e-14 * a.d[i] && gap > 1e-17;
    }
    return scale;
}

template <class Lanes>
struct Secular : Arrow {
    using V = typename Lanes::V;
    static constexpr int L = Lanes::width;

    // Returns false if a root did not converge.
    template <class Team>
    ABBA_KERNEL bool decompose(Team team) const {
        double* failed = work + 3 * stride;
        if (team.rank == 0) *failed = 0;
        team.sync();
        double z_squared = 0;
        for (int i = 0; i < n; ++i) z_squared += z[i] * z[i];
        for (int j = L * team.rank; j < n; j += L * team.size)
            if (!find_roots(j, z_squared)) *failed = 1;
        team.sync();
        if (*failed != 0) return false;
        for (int i = L * team.rank; i < n; i += L * team.size) recompute_z(i);
        team.sync();
        for (int j = L * team.rank; j < n; j += L * team.size) form_vectors(j);
        team.sync();
        return true;
    }

private:
    ABBA_KERNEL double* origins() const { return work; }
    ABBA_KERNEL double* shifts() const { return work + stride; }
    ABBA_KERNEL double* exact_z() const { return work + 2 * stride; }

    ABBA_KERNEL static V all(double value) { return value - V{}; }
    ABBA_KERNEL static V positive(V v) { return v > 0 ? v : V{}; }
    ABBA_KERNEL static V size_of(V v) { return v > -v ? v : -v; }

    template <class Function>
    ABBA_KERNEL static V by_lane(Function f) {
        double values[L];
        for (int l = 0; l < L; ++l) values[l] = f(l);
        return Lanes::load(values);
    }

    // A root is held as origin^2 + shift, with the nearer pole as origin, so that its distance to
    // every pole is free of cancellation.
    template <class A, class B>
    ABBA_KERNEL static V pole_gap(A pole, B origin) {
        return (pole - origin) * (pole + origin);
    }

    ABBA_KERNEL bool find_roots(int first, double z_squared) const {
        const auto own = [&](int l) { return first + l < n ? first + l : n - 1; };
        const auto other = [&](int l) { return own(l) + 1 < n ? own(l) + 1 : n - 2; };
        const V below = by_lane([&](int l) { return d[own(l)]; });
        const V above = by_lane([&](int l) { return d[other(l)]; });
        const V z_below = by_lane([&](int l) { return z[own(l)] * z[own(l)]; });
        const V z_above = by_lane([&](int l) { return z[other(l)] * z[other(l)]; });
        const V gap = pole_gap(above, below);
        V origin = below, weight = z_below;
        const auto outermost = gap < 0;
        V low{}, high = outermost ? all(z_squared) : gap / 2, shift = high;
        for (int step = 0; step < 40; ++step) {
            V rest = all(1), slope{}, bend{}, magnitude = rest;  // of all terms but the origin's
            for (int i = 0; i < n; ++i) {
                const V inverse = origin == d[i] ? V{} : 1 / (pole_gap(d[i], origin) - shift);
                const V term = z[i] * z[i] * inverse;
                rest += term;
                slope += term * inverse;
                bend += term * inverse * inverse;
                magnitude += size_of(term);
            }
            const V value = rest - weight / shift;
            const auto done = size_of(value) <= 4e-15 * (magnitude + size_of(weight / shift));
            double open[L], count = 0;
            Lanes::store(open, done ? V{} : all(1));
            for (int l = 0; l < L; ++l) count += open[l];
            if (count == 0) {
                Lanes::store(origins() + first, origin);
                Lanes::store(shifts() + first, shift);
                return true;
            }
            if (step == 0) {
                // A root in the upper half of its interval takes the upper pole as its origin.
                const auto upper = (value < 0) && !outermost && !done;
                const V inverse = 1 / shift, squared = inverse * inverse;
                rest = upper ? rest - (z_above + z_below) * inverse : rest;
                slope = upper ? positive(slope - z_above * squared) + z_below * squared : slope;
                bend = upper ? bend - (z_above + z_below) * squared * inverse : bend;
                origin = upper ? above : origin, weight = upper ? z_above : weight;
                shift = upper ? -shift : shift;
                low = upper ? shift : low, high = upper ? V{} : high;
            } else {
                low = value < 0 ? shift : low, high = value < 0 ? high : shift;
            }
            // Keep the origin's term, and fit one pole to the rest: that leaves a x^2 + b x = c.
            const V kappa = bend / slope, u = 1 + kappa * shift;
            const V a = slope - kappa * rest, b = rest * u - slope * shift + kappa * weight;
            const V c = weight * u, root = Lanes::root(positive(b * b + 4 * a * c));
            const V q = b > 0 ? b + root : b - root;
            const V next = (b > 0) != (shift < 0) ? 2 * c / q : -q / (2 * a);
            const auto inside = (next >= low) && (next <= high) && (next != 0);
            shift = done ? shift : (inside ? next : (low + high) / 2);
        }
        return false;
    }

    ABBA_KERNEL void recompute_z(int i) const {
        const V pole = Lanes::load(d + i), lane = by_lane([&](int l) { return i + l; });
        V product = shifts()[n - 1] - pole_gap(pole, origins()[n - 1]);
        for (int j = 0; j < n - 1; ++j) {
            const V partner = lane > double(j) ? all(d[j]) : all(d[j + 1]);
            product *= (pole_gap(pole, origins()[j]) - shifts()[j]) / pole_gap(pole, partner);
        }
        const V magnitude = Lanes::root(size_of(product));
        Lanes::store(exact_z() + i, Lanes::load(z + i) < 0 ? -magnitude : magnitude);
    }

    ABBA_KERNEL void form_vectors(int j) const {
        const V origin = Lanes::load(origins() + j), shift = Lanes::load(shifts() + j);
        V left_norm{}, right_norm = all(1);
        for (int i = 0; i < n; ++i) {
            const V entry = exact_z()[i] / (pole_gap(d[i], origin) - shift);
            Lanes::store(left + i * stride + j, entry);
            left_norm += entry * entry;
            right_norm += (d[i] * entry) * (d[i] * entry);
        }
        left_norm = 1 / Lanes::root(left_norm), right_norm = 1 / Lanes::root(right_norm);
        for (int i = 0; i < n; ++i) {
            const V entry = Lanes::load(left + i * stride + j);
            Lanes::store(left + i * stride + j, entry * left_norm);
            Lanes::store(right + i * stride + j, i == 0 ? -right_norm : d[i] * entry * right_norm);
        }
        Lanes::store(sigma + j, Lanes::root(origin * origin + shift));
    }
};

}  // namespace abba
