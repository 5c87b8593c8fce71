// The classical rules for lambda. The automatic one is in noise.hpp.
#pragma once

#include "solver/problem.hpp"
#include "solver/tikhonov.hpp"

namespace abba {

// Of the curve (log |H y - beta e1|, log |y|). It is positive in the corner of the L.
ABBA_KERNEL inline double lcurve_curvature(const Tikhonov::Sums& s) {
    const double product = s.residual * s.penalty, length = square(s.residual) + square(s.penalty);
    return product * (product - 2 * s.slope * (s.residual + s.penalty)) /
           (s.slope * length * sqrt(length));
}

ABBA_KERNEL inline double gcv(const Tikhonov::Sums& s) { return s.residual / square(s.freedom); }

// Weighted GCV is from Chung, Nagy and O'Leary, "A weighted-GCV method for Lanczos-hybrid
// regularization" (ETNA 28, 2008). It counts each degree of freedom that is fitted `weight` times.
ABBA_KERNEL inline double weighted_gcv(const Tikhonov::Sums& s, int k, double weight) {
    return s.residual / square(k + 1 - weight * (k + 1 - s.freedom));
}

// The weight, up to 1, for which that function is stationary at the smallest singular value.
ABBA_KERNEL inline double stationary_weight(const Tikhonov& problem) {
    if (problem.trivial()) return 1;
    const double lambda = problem.singular_values().low;
    const Tikhonov::Sums s = problem.sums(lambda);
    const int k = problem.svd.k;
    double transition = 0;  // the sum of f (1 - f) over the filter factors
    for (int i = 0; i < k; ++i) {
        const double rest = 1 / (1 + square(problem.svd.sigma[i] / lambda));
        transition += rest * (1 - rest);
    }
    const double below = s.slope * (k + 1 - s.freedom) + s.residual * transition;
    return below > 0 ? fmin((k + 1) * s.slope / below, 1.0) : 1;
}

// `weight` is for Rule::wgcv.
template <class Team>
ABBA_KERNEL double classical_rule(Team team, const Tikhonov& problem, const RuleOptions& options,
                                  double weight, double* values) {
    if (options.rule == Rule::fixed) return options.lambda;
    if (problem.trivial()) return 0;
    if (options.rule == Rule::lcurve) {
        // Below the smallest singular value the curve has a false corner at lambda = 0.
        const auto f = [&](double lambda, int) { return -lcurve_curvature(problem.sums(lambda)); };
        const Range range = problem.singular_values();
        Minimum corner = minimize(team, f, range, values);
        // A mild bend among the largest singular values is no corner, and would erase the image.
        const double top = fmax(0.1 * range.high, range.low);
        if (corner.lambda > top && -corner.value < 2)
            corner = minimize(team, f, {range.low, top}, values);
        // Early on the curve has no corner at all, and its end stands in for one. That falls with
        // the square of the steps, also of those whose directions were not kept.
        const double held = problem.svd.k / double(problem.svd.k + problem.discarded);
        return -corner.value > 0 && (corner.lambda < 0.99 * top || -corner.value >= 2)
                   ? corner.lambda
                   : range.low * square(held);
    }
    if (options.rule == Rule::gcv) {
        const auto f = [&](double lambda, int) { return gcv(problem.sums(lambda)); };
        return minimize(team, f, problem.wide_range(), values).lambda;
    }
    if (options.rule == Rule::wgcv) {
        const auto f = [&](double lambda, int) {
            return weighted_gcv(problem.sums(lambda), problem.svd.k, weight);
        };
        return minimize(team, f, problem.wide_range(), values).lambda;
    }
    // Aim just inside the bound, so that rounding cannot keep stop="dp" from seeing it met.
    const double target = square(options.tau * options.noise_norm) * (1 - 1e-7);
    const auto f = [&](double lambda, int slot) {
        return problem.misfit(team, lambda, slot).squared - target;
    };
    return last_feasible(team, f, problem.wide_range(), values);
}

}  // namespace abba
