// The small problem  min |H y - beta e1|^2 + lambda^2 |R_L y|^2,  always in float64.
#pragma once

#include <optional>

#include "solver/krylov.hpp"
#include "solver/tikhonov.hpp"
#include "solver/triangular.hpp"

namespace abba {

// Everything in it points into the memory of the back end.
struct Dense {
    Matrix hessenberg, fit, penalty;  // as in Krylov
    Matrix R;                         // of H = Q_H R
    double *cosine, *sine, *g;        // the rotations that make Q_H, and Q_H' beta e1
    double *t, *x, *f;                // as in NewColumn
    double *y, *residual, *work;      // the residual is rho e1 - F y
    double* previous;                 // y, as the step before left it

    ABBA_KERNEL void rotate_in(int k) const {
        const int j = k - 1;
        if (j == 0) g[0] = hessenberg(0, 0);
        double upper = hessenberg(0, k);
        for (int i = 0; i < j; ++i) {
            const double lower = hessenberg(i + 1, k);
            R(i, j) = cosine[i] * upper + sine[i] * lower;
            upper = cosine[i] * lower - sine[i] * upper;
        }
        const double length = R(j, j) = hypot(upper, hessenberg(k, k));
        cosine[j] = length > 0 ? upper / length : 1;
        sine[j] = length > 0 ? hessenberg(k, k) / length : 0;
        g[k] = -sine[j] * g[j];
        g[j] *= cosine[j];
    }

    template <class Team>
    ABBA_KERNEL void standard_form(Team team, int k) const {
        for (int i = team.rank; i <= k; i += team.size) {
            t[i] = f[i] = 0;
            x[i] = work[i] = i == k - 1;
        }
        if (penalty.data) {
            // A direction that L annihilates is penalized a little, to keep R_L invertible.
            const double least = 1e-6 * (penalty(0, 0) > 0 ? penalty(0, 0) : 1);
            const auto inverse = [&](int j) { return 1 / fmax(penalty(j, j), least); };
            back_substitute(team, penalty, k, inverse, work, x);
        }
        team.sync();
        const int first = penalty.data ? 0 : k - 1;
        add_product(team, R, first, k, 1, 1, x, 1, t);
        add_product(team, Matrix{&fit(0, 1), fit.stride}, first, k, 2, 1, x, 1, f);
    }

    // Rough extreme singular values of H, if its last column is what makes it ill-conditioned.
    template <class Team>
    ABBA_KERNEL Range extremes(Team team, int k) const {
        for (int i = team.rank; i < k; i += team.size) work[i] = i == k - 1;
        back_substitute(team, R, k, [&](int j) { return 1 / R(j, j); }, work, x);
        double gain = 0, largest = 0;
        for (int j = 0; j < k; ++j) {
            gain += square(x[j]);
            largest = fmax(largest, fmax(R(j, j), fabs(R(j, k - 1))));
        }
        return {is_finite(gain) ? 1 / sqrt(gain) : 0, largest};
    }

    template <class Team>
    ABBA_KERNEL void solve(Team team, int k, const Tikhonov& tikhonov, double lambda,
                           double negligible, bool spanned) const {
        // In an invariant subspace H can be singular. Unless lambda covers that, the last
        // direction, which then adds nothing, is left out.
        int used = k;
        if (spanned || hessenberg(k, k) == 0) {
            const Range sigma = extremes(team, k);
            if (fmax(sigma.low, lambda) <= negligible * sigma.high) used = k - 1, lambda = 0;
        }
        for (int i = team.rank; i <= k; i += team.size) {
            previous[i] = i < k - 1 ? y[i] : 0;
            y[i] = 0;
            residual[i] = i == 0 ? fit(0, 0) : 0;
            if (i < k) work[i] = lambda > 0 ? tikhonov.coefficient(i, lambda) : g[i];
        }
        team.sync();
        if (lambda > 0) {
            add_product(team, tikhonov.svd.x, 0, k, k, 0, work, 1, y);
            team.sync();
        } else {
            const auto inverse = [&](int j) { return R(j, j) > 0 ? 1 / R(j, j) : 0; };
            back_substitute(team, R, used, inverse, work, y);
        }
        add_product(team, Matrix{&fit(0, 1), fit.stride}, 0, k, 2, 1, y, -1, residual);
        team.sync();
    }

    // AB is singular if there are more data than pixels. Near the least-squares solution R turns
    // singular too, and without lambda a step then gains less than its rounding errors cost. Those
    // are in proportion to the residual, so a small one is no reason to stop.
    template <class Team>
    ABBA_KERNEL bool stalled(Team team, int k, double lambda, double epsilon) const {
        if (square(g[k] / hessenberg(0, 0)) < 1e3 * epsilon) return false;
        const Range sigma = extremes(team, k);
        return sigma.low < 10 * sqrt(epsilon) * sigma.high && lambda < sigma.low &&
               fabs(cosine[k - 1]) < fmax(2 * sqrt(epsilon), epsilon * sigma.high / sigma.low);
    }

    ABBA_KERNEL double residual_norm(int k) const {
        double total = 0;
        for (int i = 0; i <= k; ++i) total += square(residual[i]);
        return sqrt(total);
    }
};

// How much of the SVD a rule needs: none, sigma and V, or F V as well.
enum class Needs { nothing, spectrum, misfit };

template <class Backend, class T>
class Projected {
public:
    Projected(Backend& backend, const Krylov<Backend, T>& krylov, int cycle, Needs needs)
        : backend_(backend),
          with_fit_(needs == Needs::misfit),
          pixels_(krylov.pixels()),
          stride_(cycle + 1),
          memory_(backend.template allocate<double>(stride_ * (cycle + 10 + 2 * search_slots))) {
        const auto column = [&](int index) { return memory_.data() + index * stride_; };
        dense_ = {krylov.hessenberg(), krylov.fit(),
                  krylov.penalty(),    {column(10 + 2 * search_slots), stride_},
                  column(0),           column(1),
                  column(2),           column(3),
                  column(4),           column(5),
                  column(6),           column(7),
                  column(8),           column(9)};
        if (needs != Needs::nothing) svd_.emplace(backend, cycle);
    }

    const Dense& dense() const { return dense_; }
    int steps() const { return k_; }

    // Takes in column k of H, here and in `other` if that is given. k = 1 starts afresh.
    void update(int k, Projected* other = nullptr) {
        const Growth own = grow(k), second = other ? other->grow(k) : Growth{};
        backend_.together(own, second);
        const int64_t split = own.step.rotation.count;
        backend_.for_each(split + second.step.rotation.count,
                          Rotations{own.step.rotation, second.step.rotation});
    }

    // Keeps `count` directions of the process that this problem belongs to.
    void recycle(Krylov<Backend, T>& krylov, int count, const double* lambda) {
        discarded_ += k_ - count;
        krylov.recycle({dense_.y, dense_.previous, tikhonov(), lambda, count});
        for (int k = 1; k <= count; ++k) update(k);
    }

    Tikhonov tikhonov() const {
        return {svd_ ? svd_->spectrum() : Spectrum{},
                dense_.hessenberg.data,
                dense_.g + k_,
                dense_.fit.data,
                {memory_.data() + 10 * stride_, stride_},
                discarded_};
    }

    // The jobs of a team, and of a grid. One with k = 0 does nothing.

    struct Growth {
        Dense dense;
        int k;
        bool decompose;
        typename Backend::Svd::Step step;

        template <class Team>
        ABBA_KERNEL void operator()(Team team) const {
            if (k > 0 && team.rank == 0) dense.rotate_in(k);
            if (!decompose) return;
            dense.standard_form(team, k);
            team.sync();
            step.extension(team);
        }
    };

    struct Rotations {
        typename Backend::Svd::Rotation first, second;

        ABBA_KERNEL void operator()(int64_t i) const {
            i < first.count ? first(i) : second(i - first.count);
        }
    };

    struct Solution {
        Dense dense;
        Tikhonov problem;
        const double* lambda;
        int k;
        bool spanned;

        template <class Team>
        ABBA_KERNEL void operator()(Team team) const {
            if (k > 0)
                dense.solve(team, k, problem, problem.svd.k ? *lambda : 0, negligible<T>, spanned);
        }
    };

    Solution solution(const double* lambda) const {
        return {dense_, tikhonov(), lambda, k_, k_ > pixels_};
    }

    // out = b - A x, from the data basis.
    void residual(const Krylov<Backend, T>& krylov, T* out) const {
        const Vectors<T> basis = krylov.data_basis();
        fill(backend_, basis.length, T(0), out);
        backend_.combine(basis, dense_.residual, 1, out);
    }

private:
    Growth grow(int k) {
        k_ = k;
        const NewColumn column{k, dense_.t, dense_.x, with_fit_ ? dense_.f : nullptr, dense_.g};
        return {dense_, k, svd_.has_value(),
                svd_ ? svd_->extend(column) : typename Backend::Svd::Step{}};
    }

    Backend& backend_;
    bool with_fit_;
    int k_ = 0, discarded_ = 0;
    int64_t pixels_, stride_;
    BufferOf<Backend, double> memory_;
    Dense dense_;
    std::optional<typename Backend::Svd> svd_;
};

}  // namespace abba
