// The projected Tikhonov problem as a function of lambda, from the SVD.
#pragma once

#include "solver/search.hpp"

namespace abba {

struct Tikhonov {
    Spectrum svd;
    const double* beta;
    const double* floor;  // the residual at lambda = 0
    const double* rho;    // |b - A x0|
    Matrix scratch;       // two columns for each slot of a search
    int discarded = 0;    // directions, by recycling

    // In terms of the filter factors f = sigma^2 / (sigma^2 + lambda^2), with c scaled by 1 / beta.
    struct Sums {
        double residual;  // |H y - beta e1|^2
        double penalty;   // lambda^2 |y|^2
        double slope;     // d residual / d log(lambda), over 4
        double freedom;   // trace(I - H H_lambda), where I has k + 1 rows
    };

    [[gnu::always_inline]] ABBA_KERNEL Sums sums(double lambda) const {
        const double per_lambda = 1 / lambda, per_beta = 1 / *beta;
        double residual = square(*floor * per_beta), penalty = 0, slope = 0, freedom = 1;
        const Spectrum s = svd;  // read through `this`, the loop is vectorized with gathers
#ifndef __CUDACC__
#pragma omp simd reduction(+ : residual, penalty, slope, freedom)
#endif
        for (int i = 0; i < s.k; ++i) {
            const double ratio = square(s.sigma[i] * per_lambda), rest = 1 / (1 + ratio);
            const double left = square(s.c[i] * per_beta * rest);
            residual += left;
            penalty += left * ratio;
            slope += left * ratio * rest;
            freedom += rest;
        }
        return {residual, penalty, slope, freedom};
    }

    // y in the basis of right singular vectors.
    ABBA_KERNEL double coefficient(int i, double lambda) const {
        return svd.c[i] / (svd.sigma[i] + lambda * (lambda / svd.sigma[i]));
    }

    struct Misfit {
        double squared;  // |b - A x|^2
        double overlap;  // z' (b - A x)
    };

    // `z` holds the coordinates of a vector in the data basis, or is null. Without `svd.fit`, F
    // must be H and z the first residual, and the work is linear in k.
    template <class Team>
    ABBA_KERNEL Misfit misfit(Team team, double lambda, int slot, const double* z = nullptr) const {
        if (!svd.fit.data) {
            const Sums s = sums(lambda);
            return {s.residual * square(*beta), (s.residual + s.penalty) * square(*beta)};
        }
        const int rows = svd.k + 1;
        double *r = &scratch(0, 2 * slot), *y = &scratch(0, 2 * slot + 1);
        for (int row = 0; row < rows; ++row) r[row] = row == 0 ? *rho : 0;
        for (int i = 0; i < svd.k; ++i) y[i] = coefficient(i, lambda);
        Misfit total{team.subtract({svd.fit.data, rows, svd.fit.stride, svd.k}, y, r), 0};
        for (int row = 0; z && row < rows; ++row) total.overlap += z[row] * r[row];
        return total;
    }

    // The smallest and largest singular value. Searches go by these, so units never matter.
    ABBA_KERNEL Range singular_values() const {
        Range range{svd.sigma[0], svd.sigma[0]};
        for (int i = 1; i < svd.k; ++i)
            range = {fmin(range.low, svd.sigma[i]), fmax(range.high, svd.sigma[i])};
        return {fmax(range.low, 1e-14 * range.high), range.high};
    }

    // From where lambda does nothing to where it leaves almost nothing.
    ABBA_KERNEL Range wide_range() const {
        const Range sigma = singular_values();
        return {1e-4 * sigma.low, 100 * sigma.high};
    }

    ABBA_KERNEL bool trivial() const { return !(*beta > 0 && singular_values().high > 0); }
};

}  // namespace abba
