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

}  // namespace abba
