// Beck and Teboulle's FISTA (SIAM J. Imaging Sci. 2, 2009), with a filtered back projector for A':
//
//     x <- prox(y + t F (b - A y)),    y = x + momentum (x - the x before).
//
// F A is near the identity, so t starts at 1. The prox is variation.hpp, or the user's denoiser,
// which comes as the operator L, or else the two in turn. F (b - A y) is linear in y, so it follows
// from its values at the last two x, and a step costs one A and one F.
//
// The prox is inexact and lags behind its input, the more so the heavier its weight. With momentum
// near 1, the parts of the image that the data hardly see then swing ever wider. That shows as a
// change of x that grows again, and each time it does, the momentum's limit is lowered.
#pragma once

#include <algorithm>
#include <optional>
#include <stdexcept>
#include <utility>

#include "solver/stopping.hpp"
#include "solver/variation.hpp"

namespace abba {

template <class Backend, class T>
class Fista {
public:
    Fista(Backend& backend, const Problem<T>& problem, const Options& options)
        : backend_(backend),
          problem_(problem),
          options_(options),
          m_(problem.operators.A.rows),
          n_(problem.operators.A.columns),
          sums_(backend.template allocate<Sums>(1)),
          residual_(backend.template allocate<T>(m_)),
          images_(backend.template allocate<T>(4 * n_)),
          before_(images_.data()),
          slope_(before_ + n_),
          slope_before_(slope_ + n_),
          target_(slope_before_ + n_) {
        if (!problem.operators.L || options.proximal.denoised_from > 0)
            variation_.emplace(backend, options, problem.support);
    }

    Outcome run(const Observer<T>& observer) {
        const Sums start = begin();
        Status status{};
        status.residual = sqrt(start.residual);
        const bool may_be_zero = options_.proximal.low <= 0 && options_.proximal.high >= 0;
        if (start.data == 0 && start.image == 0 && may_be_zero) return {{}, "zero_residual", 0};
        Stopping stopping_rule(options_, status);
        const double hopeless = diverged * sqrt(fmax(start.data, start.residual));
        std::vector<Status> history;
        const auto finish = [&](const char* reason) {
            return Outcome{std::move(history), reason, status.residual};
        };
        double t = 1, least_change = infinity;
        int longest_run = std::numeric_limits<int>::max();
        for (int k = 1, run = 0;; ++k, ++run) {
            std::swap(slope_, slope_before_);
            problem_.operators.B.apply(residual_.data(), slope_);
            // A part of the image that the step overshoots soon dominates the change of x.
            if (const double gain = k > 2 ? measure_gain() : 0; t * gain > overshoot)
                t = 1 / gain, run = 0;
            const bool denoises = problem_.operators.L && k >= options_.proximal.denoised_from;
            if (!denoises && run >= shortest_swing && status.change > swinging * least_change)
                longest_run = std::min(run, longest_run) / 2, run = 0;
            least_change = run > 1 ? fmin(least_change, status.change) : infinity;
            const int counted = std::min(run, longest_run);
            const bool carries = options_.proximal.momentum && counted > 1;
            advance(t, carries ? (counted - 1.0) / (counted + 2) : 0, denoises);
            history.push_back(status = measure());
            const bool stopped =
                observer(status, {[this](T* out) { copy(backend_, n_, problem_.x, out); }});
            if (status.residual > hopeless) return finish("diverged");
            if (const char* reason = stopping_rule(status)) return finish(reason);
            if (stopped) return finish("callback");
            if (k == options_.max_iterations) return finish("maxiter");
        }
    }

    // The rest would be private, but nvcc allows kernel lambdas in public functions only.

    // Squared norms, and the inner product that gives the gain.
    struct Sums {
        double data, truth, residual, image, change, error, gain;
    };

    Sums begin() {
        Sums* sums = sums_.data();
        fill(backend_, 1, Sums{}, sums);
        fill(backend_, 4 * n_, T(0), images_.data());
        dot(backend_, m_, problem_.b, problem_.b, &sums->data);
        if (problem_.x_true) dot(backend_, n_, problem_.x_true, problem_.x_true, &sums->truth);
        if (options_.zero_start) {
            fill(backend_, n_, T(0), problem_.x);
            copy(backend_, m_, problem_.b, residual_.data());
        } else {
            subtract_projection();
        }
        dot(backend_, m_, residual_.data(), residual_.data(), &sums->residual);
        dot(backend_, n_, problem_.x, problem_.x, &sums->image);
        return backend_.fetch(sums);
    }

    void advance(double t, double momentum, bool denoises) {
        T *x = problem_.x, *before = before_, *target = target_;
        const T *g = slope_, *g_before = slope_before_, *support = problem_.support;
        const T step = T(t), ahead = T(momentum);
        backend_.for_each(n_, [=] ABBA_KERNEL(int64_t i) {
            const T factor = support[i] > 0 ? support[i] : T(0);
            const T slope = factor * (g[i] + ahead * (g[i] - g_before[i]));
            target[i] = x[i] + ahead * (x[i] - before[i]) + step * slope;
            before[i] = x[i];
        });
        if (!denoises) return variation_->apply(target, t, x);
        problem_.operators.L->apply(target, x);
        if (variation_) {
            copy(backend_, n_, x, target);
            return variation_->apply(target, t * options_.proximal.late_share, x);
        }
        const Bounds<T> bounds(options_.proximal);
        backend_.for_each(n_, [=] ABBA_KERNEL(int64_t i) {
            // A denoiser's NaN must stay, so that it is reported.
            const T held = x[i] < bounds.low ? bounds.low : x[i] > bounds.high ? bounds.high : x[i];
            x[i] = support[i] > 0 ? held : T(0);
        });
    }

    Status measure() {
        Sums* sums = sums_.data();
        const T *x = problem_.x, *before = before_, *truth = problem_.x_true;
        subtract_projection();
        dot(backend_, m_, residual_.data(), residual_.data(), &sums->residual);
        dot(backend_, n_, x, x, &sums->image);
        backend_.sum(
            n_, [=] ABBA_KERNEL(int64_t i) { return square(x[i] - before[i]); }, &sums->change);
        if (truth)
            backend_.sum(
                n_, [=] ABBA_KERNEL(int64_t i) { return square(x[i] - truth[i]); }, &sums->error);
        const Sums s = backend_.fetch(sums);
        if (!(std::isfinite(s.residual) && std::isfinite(s.image)))
            throw std::domain_error(
                "NaN or Inf appeared: an operator returned such values, or the products overflow; "
                "check the operators, or rescale the problem");
        Status status{};
        status.residual = sqrt(s.residual);
        status.change = sqrt(s.change / (s.image > 0 ? s.image : 1));
        status.error = sqrt(s.error / (s.truth > 0 ? s.truth : 1));
        return status;
    }

    // d' F A d / d' d, for the last change d of x.
    double measure_gain() {
        Sums* sums = sums_.data();
        const T *x = problem_.x, *before = before_, *g = slope_, *g_before = slope_before_;
        const T* support = problem_.support;
        backend_.sum(
            n_,
            [=] ABBA_KERNEL(int64_t i) {
                return double(x[i] - before[i]) * (support[i] * (g_before[i] - g[i]));
            },
            &sums->gain);
        const Sums s = backend_.fetch(sums);
        // A change near rounding error says nothing about F A.
        return s.change > std::numeric_limits<T>::epsilon() * s.image ? s.gain / s.change : 0;
    }

    void subtract_projection() {
        const T* b = problem_.b;
        T* r = residual_.data();
        problem_.operators.A.apply(problem_.x, r);
        backend_.for_each(m_, [=] ABBA_KERNEL(int64_t i) { r[i] = b[i] - r[i]; });
    }

private:
    static constexpr double overshoot = 1.25;  // with full momentum, 4/3 is the limit of stability
    static constexpr double diverged = 1.5;    // times the residual of no image at all
    static constexpr double swinging = 1.5;    // times the least change since the momentum began
    static constexpr int shortest_swing = 8;   // steps; before, the momentum itself adds as much
    static constexpr double infinity = std::numeric_limits<double>::infinity();

    Backend& backend_;
    const Problem<T>& problem_;
    const Options& options_;
    int64_t m_, n_;
    BufferOf<Backend, Sums> sums_;
    BufferOf<Backend, T> residual_, images_;
    T *before_, *slope_, *slope_before_, *target_;
    std::optional<Variation<Backend, T>> variation_;
};

}  // namespace abba
