// The iterate x = x0 + Z y of a Krylov process: forming it, measuring it and moving x0 to it.
// The loops in solve.hpp and prior.hpp decide when.
#pragma once

#include <limits>
#include <stdexcept>
#include <string>

#include "solver/projected.hpp"
#include "solver/stopping.hpp"

namespace abba {

template <class Backend, class T>
class Iterate {
    using Team = typename Backend::Team;

    static constexpr double epsilon = std::numeric_limits<T>::epsilon();

public:
    struct Record {
        Status status;
        double truth, difference, image;  // squared norms
    };

    Iterate(Backend& backend, const Problem<T>& problem, const Options& options,
            Krylov<Backend, T>& krylov, const Projected<Backend, T>& projected)
        : backend_(backend),
          problem_(problem),
          options_(options),
          krylov_(krylov),
          projected_(projected),
          m_(problem.operators.A.rows),
          n_(problem.operators.A.columns),
          record_(backend.template allocate<Record>(1)),
          image_(backend.template allocate<T>(problem.x_true ? n_ : 0)),
          residual_(backend.template allocate<T>(m_)) {
        if (options.stop == Stop::ncp) {
            const int64_t length = options.view_length;
            periodogram_.emplace(backend, m_,
                                 length == m_ ? std::min(length, longest_flat_view) : length);
        }
    }

    // In the memory of the back end. Rules write to it, and record() brings it to the host.
    Status* status() const { return &record_.data()->status; }
    T* spare_sinogram() const { return residual_.data(); }
    int iterations() const { return int(history_.size()); }

    Status begin() {
        Record* record = record_.data();
        fill(backend_, 1, Record{}, record);
        if (problem_.x_true) dot(backend_, n_, problem_.x_true, problem_.x_true, &record->truth);
        if (options_.zero_start) {
            fill(backend_, n_, T(0), problem_.x);
            copy(backend_, m_, problem_.b, krylov_.residual());
        } else {
            true_residual(krylov_.residual());
        }
        krylov_.start();
        backend_.together(inspection());
        return fetch();
    }

    void preview(T* out) {
        copy(backend_, n_, problem_.x, out);
        krylov_.correct(projected_.dense().y, out, true);
    }

    // Adds to status() what takes long vectors.
    void measure() {
        Status* status = this->status();
        if (problem_.x_true) {
            preview(image_.data());
            compare(image_.data(), problem_.x_true, &status->error);
        }
        if (periodogram_) {
            projected_.residual(krylov_, residual_.data());
            const double* power = periodogram_->power(residual_.data());
            const int64_t length = periodogram_->length(), views = m_ / length;
            backend_.together([=] ABBA_KERNEL(Team team) {
                if (team.rank == 0) judge_periodogram(power, length / 2, views, *status);
            });
        }
    }

    Status record() { return history_.emplace_back(fetch()); }

    // x0 += Z y
    void accept() { krylov_.correct(projected_.dense().y, problem_.x, false); }

    void restart() {
        accept();
        true_residual(krylov_.residual());
        krylov_.start();
    }

    // For a caller that has changed x after accept().
    void measure_anew() {
        Record* record = record_.data();
        if (problem_.x_true) compare(problem_.x, problem_.x_true, &record->status.error);
        true_residual(residual_.data());
        dot(backend_, m_, residual_.data(), residual_.data(), &record->difference);
        backend_.together([=] ABBA_KERNEL(Team team) {
            if (team.rank == 0) record->status.residual = sqrt(record->difference);
        });
    }

    // After accept().
    Outcome outcome(const char* reason) {
        Record* record = record_.data();
        dot(backend_, n_, problem_.x, problem_.x, &record->image);
        backend_.together([=] ABBA_KERNEL(Team team) {
            if (team.rank == 0) record->status.finite = is_finite(record->image);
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

    // A team's job. It fills in what the small problem tells of the status.
    struct Inspection {
        Status* status;
        Dense dense;
        Matrix exhaustion;
        const double* symmetry;
        int k;
        bool spanned, ab, recycles;

        template <class Members>
        ABBA_KERNEL void operator()(Members team) const {
            const bool stalled = k > 0 && ab && dense.stalled(team, k, status->lambda, epsilon);
            if (team.rank != 0) return;
            status->residual = k == 0 ? dense.fit(0, 0) : dense.residual_norm(k);
            status->remaining = k == 0 ? dense.hessenberg(0, 0) : fabs(dense.g[k]);
            status->finite = is_finite(status->residual + dense.hessenberg(k, k) +
                                       (k && dense.penalty.data ? dense.penalty(k - 1, k - 1) : 0));
            status->invariant =
                spanned || stalled || exhaustion(k, k) == 0 || dense.hessenberg(k, k) == 0;
            if (symmetry && k > 0) status->scale = symmetry[0], status->skew = symmetry[1];
            // For AB, |B z|^2 is in proportion to z' A B z.
            double squared = 0;
            for (int i = 0; i < k && !(ab && recycles); ++i)
                squared +=
                    dense.y[i] * (ab ? (i ? 0 : dense.fit(0, 0)) - dense.residual[i] : dense.y[i]);
            status->size = sqrt(fabs(squared));
        }
    };

    Inspection inspection() const {
        const int k = krylov_.steps();
        return {status(),
                projected_.dense(),
                krylov_.exhaustion(),
                krylov_.symmetry(),
                k,
                k > n_,
                options_.method == Method::ab,
                options_.recycle > 0};
    }

    // It would be private, but nvcc allows kernel lambdas in public functions only.
    void true_residual(T* out) {
        const T* b = problem_.b;
        problem_.operators.A.apply(problem_.x, out);
        backend_.for_each(m_, [=] ABBA_KERNEL(int64_t i) { out[i] = b[i] - out[i]; });
    }

private:
    Status fetch() {
        const Status status = backend_.fetch(this->status());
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
    Krylov<Backend, T>& krylov_;
    const Projected<Backend, T>& projected_;
    int64_t m_, n_;
    BufferOf<Backend, Record> record_;
    BufferOf<Backend, T> image_, residual_;
    std::optional<typename Backend::Periodogram> periodogram_;
    std::vector<Status> history_;
};

}  // namespace abba
