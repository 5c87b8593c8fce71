// The hybrid iteration of Bentley, Pasha, Sabate Landman, Yang and Zhang, "Hybrid ABBA-GMRES for
// Unmatched Backprojectors in Large Scale X-Ray Computerized Tomography", for every method and
// every back end. All memory is allocated before the first iteration.
#pragma once

#include <limits>
#include <stdexcept>
#include <string>

#include "solver/noise.hpp"
#include "solver/reweighted.hpp"
#include "solver/rules.hpp"
#include "solver/stopping.hpp"

namespace abba {

template <class Backend, class T>
class Solver {
    using Team = typename Backend::Team;

public:
    struct Record {
        Status status;
        double truth, difference, image;  // squared norms
        double values[search_slots];
    };

    Solver(Backend& backend, const Problem<T>& problem, const Options& options,
           Probe<Backend, T>* shared_probe = nullptr)
        : backend_(backend),
          problem_(problem),
          options_(options),
          m_(problem.operators.A.rows),
          n_(problem.operators.A.columns),
          record_(backend.template allocate<Record>(1)),
          krylov_(reweighted() ? std::make_unique<Reweighted<Backend, T>>(backend, problem, options)
                               : make_krylov<Backend, T>(backend, problem.operators, options,
                                                         problem.x_true != nullptr)),
          projected_(backend, *krylov_, options.cycle, needs()),
          image_(backend.template allocate<T>(problem.x_true || reweighted() ? n_ : 0)),
          residual_(backend.template allocate<T>(m_)) {
        if (options.estimate_noise) noise_.emplace(backend, problem, options, shared_probe);
        if (options.stop == Stop::ncp) {
            const int64_t length = options.view_length;
            periodogram_.emplace(backend, m_,
                                 length == m_ ? std::min(length, longest_flat_view) : length);
        }
    }

    Outcome run(const Observer<T>& observer) {
        const Status start = begin();
        if (start.invariant && !reweighted())
            return {
                {}, start.residual == 0 ? "zero_residual" : "invariant_subspace", start.residual};
        Stopping stopping_rule(options_, start);
        const std::function<void(T*)> image = [this](T* out) { preview(out); };
        for (int iteration = 1;; ++iteration) {
            krylov_->extend();  // one A, one B
            projected_.update(krylov_->steps());
            choose_lambda();
            projected_.solve(&record_.data()->status.lambda);
            const Status status = history_.emplace_back(measure());

            const bool full = krylov_->steps() == options_.cycle || status.invariant;
            const bool stopped = observer(status, image);
            // Reweighting changes the problem, so only the ends of its rounds are comparable.
            if (full || !reweighted())
                if (const char* reason = stopping_rule(status)) return finish(reason);
            if (stopped) return finish("callback");
            if (status.invariant && !reweighted()) return finish("invariant_subspace");
            if (iteration == options_.max_iterations) return finish("maxiter");
            if (full) restart();
        }
    }

    // The rest would be private, but nvcc allows kernel lambdas in public functions only.

    Status begin() {
        Record* record = record_.data();
        fill(backend_, 1, Record{}, record);
        if (problem_.x_true) dot(backend_, n_, problem_.x_true, problem_.x_true, &record->truth);
        if (options_.zero_start) {
            fill(backend_, n_, T(0), problem_.x);
            copy(backend_, m_, problem_.b, krylov_->residual());
        } else {
            true_residual(krylov_->residual());
        }
        krylov_->start();
        return report(0);
    }

    void restart() {
        krylov_->correct(projected_.dense().y, problem_.x, false);
        if (noise_) noise_->restart(&record_.data()->status.lambda, residual_.data());
        true_residual(krylov_->residual());
        krylov_->start();
    }

    void choose_lambda() {
        Record* record = record_.data();
        const Tikhonov problem = projected_.tikhonov();
        const Options options = options_;
        const bool automatic = options.rule == Rule::automatic;
        if (!automatic)
            backend_.together([=] ABBA_KERNEL(Team team) {
                const double lambda = classical_rule(team, problem, options, record->values);
                if (team.rank == 0) record->status.lambda = lambda;
            });
        if (noise_)
            noise_->update(krylov_->steps(), problem, automatic, record->values, &record->status);
    }

    Status measure() {
        Record* record = record_.data();
        if (problem_.x_true || reweighted()) preview(image_.data());
        if (problem_.x_true) compare(image_.data(), problem_.x_true, &record->status.error);
        if (reweighted()) compare(problem_.x, image_.data(), &record->status.change);
        if (periodogram_) {
            projected_.residual(*krylov_, residual_.data());
            const double* power = periodogram_->power(residual_.data());
            const int64_t length = periodogram_->length(), views = m_ / length;
            backend_.together([=] ABBA_KERNEL(Team team) {
                if (team.rank == 0) judge_periodogram(power, length / 2, views, record->status);
            });
        }
        return report(krylov_->steps());
    }

    Status report(int k) {
        Status* status = &record_.data()->status;
        const Dense dense = projected_.dense();
        const Matrix exhaustion = krylov_->exhaustion();
        const double* weight = nullptr;
        if (reweighted()) weight = &static_cast<Reweighted<Backend, T>&>(*krylov_).scales()->weight;
        const bool spanned = k > n_;
        const bool may_stall = k > 0 && options_.method == Method::ab;
        const double epsilon = std::numeric_limits<T>::epsilon();
        backend_.together([=] ABBA_KERNEL(Team team) {
            const bool stalled = may_stall && dense.stalled(team, k, status->lambda, epsilon);
            if (team.rank != 0) return;
            status->residual = k == 0 ? dense.fit(0, 0) : dense.residual_norm(k);
            status->finite = is_finite(status->residual + dense.hessenberg(k, k) +
                                       (k && dense.penalty.data ? dense.penalty(k - 1, k - 1) : 0));
            status->invariant =
                spanned || stalled || exhaustion(k, k) == 0 || dense.hessenberg(k, k) == 0;
            if (weight) status->lambda = *weight;
        });
        return fetch();
    }

    Outcome finish(const char* reason) {
        T* x = problem_.x;
        Record* record = record_.data();
        krylov_->correct(projected_.dense().y, x, false);
        dot(backend_, n_, x, x, &record->image);
        const bool clip = options_.prior.nonneg;
        if (clip) {
            // The penalty leaves negative values that are small, but not zero.
            backend_.for_each(n_, [=] ABBA_KERNEL(int64_t i) { x[i] = x[i] < 0 ? T(0) : x[i]; });
            if (problem_.x_true) compare(x, problem_.x_true, &record->status.error);
            true_residual(residual_.data());
            dot(backend_, m_, residual_.data(), residual_.data(), &record->difference);
        }
        backend_.together([=] ABBA_KERNEL(Team team) {
            if (team.rank != 0) return;
            record->status.finite = is_finite(record->image);
            if (clip) record->status.residual = sqrt(record->difference);
        });
        const double residual = (history_.back() = fetch()).residual;
        return {std::move(history_), reason, residual};
    }

    // *out = |p - q| / |q|
    void compare(const T* p, const T* q, double* out) {
        Record* record = record_.data();
        double* scale = &record->truth;
        if (q != problem_.x_true) dot(backend_, n_, q, q, scale = &record->image);
        backend_.sum(
            n_, [=] ABBA_KERNEL(int64_t i) { return square(double(p[i]) - q[i]); },
            &record->difference);
        backend_.together([=] ABBA_KERNEL(Team team) {
            if (team.rank == 0) *out = sqrt(record->difference / (*scale > 0 ? *scale : 1));
        });
    }

    void true_residual(T* out) {
        const T* b = problem_.b;
        problem_.operators.A.apply(problem_.x, out);
        backend_.for_each(m_, [=] ABBA_KERNEL(int64_t i) { out[i] = b[i] - out[i]; });
    }

private:
    bool reweighted() const { return options_.method == Method::reweighted; }

    Needs needs() const {
        if (options_.estimate_noise || options_.rule == Rule::dp)
            return options_.method == Method::ab ? Needs::spectrum : Needs::misfit;
        const bool plain = options_.rule == Rule::fixed && options_.lambda == 0;
        return plain ? Needs::nothing : Needs::spectrum;
    }

    void preview(T* out) {
        copy(backend_, n_, problem_.x, out);
        krylov_->correct(projected_.dense().y, out, true);
    }

    Status fetch() {
        const Status status = backend_.fetch(&record_.data()->status);
        if (!status.finite)
            throw std::domain_error(
                "NaN or Inf appeared after " + std::to_string(history_.size()) +
                " iterations: b or x0 holds such values, an operator returned them, or the "
                "products overflow; check the operators, or rescale the problem");
        return status;
    }

    Backend& backend_;
    const Problem<T>& problem_;
    const Options& options_;
    int64_t m_, n_;
    BufferOf<Backend, Record> record_;
    std::unique_ptr<Krylov<Backend, T>> krylov_;
    Projected<Backend, T> projected_;
    BufferOf<Backend, T> image_, residual_;
    std::optional<NoiseEstimate<Backend, T>> noise_;
    std::optional<typename Backend::Periodogram> periodogram_;
    std::vector<Status> history_;
};

}  // namespace abba
