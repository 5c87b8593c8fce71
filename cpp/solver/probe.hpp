// A second run of the same method on pure noise, z = +-1. It shows how much of any noise the
// method fits at a given lambda, which the projected problem of the data cannot tell.
#pragma once

#include <mutex>

#include "solver/recycling.hpp"

namespace abba {

// The run depends on the operators alone, so solves that never restart can share one.
template <class Backend, class T>
class Probe {
public:
    Probe(Backend& backend, const Operators& operators, const Options& options,
          const T* roots = nullptr)
        : backend_(backend),
          m_(operators.A.rows),
          krylov_(make_krylov<Backend, T>(backend, operators, options, false)),
          signs_(backend.template allocate<T>(m_)),
          coordinates_(backend.template allocate<double>(options.cycle + 1)) {
        random_signs(backend, m_, signs_.data());
        fill(backend, options.cycle + 1, 0.0, coordinates_.data());
        if (roots) leave_out(roots);
    }

    // A ray without weight has no noise.
    void leave_out(const T* roots) {
        T* z = signs_.data();
        backend_.for_each(m_, [=] ABBA_KERNEL(int64_t i) { z[i] = roots[i] > 0 ? z[i] : T(0); });
    }

    Krylov<Backend, T>& krylov() const { return *krylov_; }
    const double* coordinates() const { return coordinates_.data(); }  // Q'z

    void restart(const T* residual) {
        copy(backend_, m_, residual, krylov_->residual());
        krylov_->start();
        locate_signs();
        restarted_ = residual != signs_.data();
    }

    void reach(int steps) {
        const std::lock_guard<std::mutex> lock(mutex_);
        if (krylov_->steps() < 0) restart(signs_.data());
        while (krylov_->steps() < steps) {
            krylov_->extend();
            if (restarted_) locate_signs();  // until then, z is the first vector of the basis
        }
    }

private:
    void locate_signs() {
        const Vectors<T> basis = krylov_->data_basis();
        const int j = basis.count - 1;
        dot(backend_, m_, basis.data + j * basis.stride, signs_.data(), coordinates_.data() + j);
    }

    Backend& backend_;
    int64_t m_;
    std::unique_ptr<Krylov<Backend, T>> krylov_;
    BufferOf<Backend, T> signs_;
    BufferOf<Backend, double> coordinates_;
    bool restarted_ = false;
    std::mutex mutex_;
};

}  // namespace abba
