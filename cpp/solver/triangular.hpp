// Small triangular and Hessenberg matrices, worked on by a team.
#pragma once

#include "solver/backend.hpp"

namespace abba {

// Solves the triangular R x = rhs, and destroys rhs.
template <class Team, class Pivot>
ABBA_KERNEL void back_substitute(Team team, Matrix R, int k, Pivot inverse_pivot, double* rhs,
                                 double* x) {
    for (int j = k - 1; j >= 0; --j) {
        team.sync();
        const double value = rhs[j] * inverse_pivot(j);
        if (team.rank == 0) x[j] = value;
        for (int i = team.rank; i < j; i += team.size) rhs[i] -= value * R(i, j);
    }
    team.sync();
}

// out += factor M v, for the columns from `first` on. Column j has `rows + j * growth` rows.
template <class Team>
ABBA_KERNEL void add_product(Team team, Matrix M, int first, int last, int rows, int growth,
                             const double* v, double factor, double* out) {
    for (int j = first; j < last; ++j) {
        const double weight = factor * v[j];
        for (int i = team.rank; i < rows + j * growth; i += team.size) out[i] += weight * M(i, j);
    }
}

// Gram-Schmidt for column j, by one member of a team. Its j + 1 coordinates go to `h`, unless that
// is null. If less than `least` of its length is left, it becomes zero and false is returned.
ABBA_KERNEL inline bool orthonormalize_column(Matrix M, int rows, int j, double* h, double least) {
    const auto inner = [&](int l) {
        double total = 0;
        for (int i = 0; i < rows; ++i) total += M(i, l) * M(i, j);
        return total;
    };
    const double before = sqrt(inner(j));
    for (int pass = 0; pass < 2; ++pass)
        for (int l = 0; l < j; ++l) {
            const double share = inner(l);
            for (int i = 0; i < rows; ++i) M(i, j) -= share * M(i, l);
            if (h) h[l] = (pass ? h[l] : 0) + share;
        }
    const double length = sqrt(inner(j));
    const bool independent = length > least * before;
    for (int i = 0; i < rows; ++i) M(i, j) = independent ? M(i, j) / length : 0;
    if (h) h[j] = independent ? length : 0;
    return independent;
}

}  // namespace abba
