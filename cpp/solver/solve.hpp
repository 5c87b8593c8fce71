// The hybrid iteration of Bentley, Pasha, Sabate Landman, Yang and Zhang, "Hybrid ABBA-GMRES for
// Unmatched Backprojectors in Large Scale X-Ray Computerized Tomography", for every method and
// every back end. All memory is allocated before the first iteration.
#pragma once

#include "solver/iterate.hpp"
#include "solver/parameter.hpp"

namespace abba {

// How many directions are held before a restart, and how many of them it keeps.
struct Period {
    explicit Period(const Options& options)
        : options(options), held(options.cycle), kept(options.recycle) {}

    // Once a cycle hardly moves the residual, a short one with the last two solutions will do.
    void adapt(double residual) {
        const bool idle = options.adaptive && std::abs(residual - last) < 1e-3 * residual;
        kept = idle ? std::min(2, options.recycle) : options.recycle;
        held = idle ? std::min(kept + 4, options.cycle) : options.cycle;
        last = residual;
    }

    const Options& options;
    int held, kept;
    double last = HUGE_VAL;
};

template <class Backend, class T>
class Solver {
public:
    Solver(Backend& backend, const Problem<T>& problem, const Options& options,
           Krylov<Backend, T>& krylov, Probe<Backend, T>* shared_probe = nullptr)
        : backend_(backend),
          options_(options),
          period_(options),
          krylov_(krylov),
          projected_(backend, krylov, options.cycle, ParameterRule<Backend, T>::needs(options)),
          rule_(backend, problem, options, shared_probe),
          x(backend, problem, options, krylov, projected_) {}

    Outcome run(const Observer<T>& observer) {
        const Status start = x.begin();
        if (start.invariant)
            return {
                {}, start.residual == 0 ? "zero_residual" : "invariant_subspace", start.residual};
        Stopping stopping_rule(options_, start);
        OnDemand<T> on_demand{[this](T* out) { x.preview(out); }};
        if (options_.method != Method::fa)
            on_demand.snapshot = [this] { return snapshot_of(backend_, krylov_); };
        for (int k = 1;; ++k) {
            step();
            const Status status = x.record();
            const bool stopped = observer(status, on_demand);
            if (const char* reason = stopping_rule(status)) return finish(reason);
            if (stopped) return finish("callback");
            if (status.invariant) return finish("invariant_subspace");
            if (k == options_.max_iterations) return finish("maxiter");
            if (full()) options_.recycle ? recycle(status) : restart();
        }
    }

    void step() {
        krylov_.extend();  // one A, one B
        projected_.update(krylov_.steps(), rule_.probe(krylov_.steps()));
        backend_.together(rule_.choice(krylov_, projected_, x.status()),
                          projected_.solution(&x.status()->lambda), x.inspection());
        x.measure();
    }

    bool full() const { return krylov_.steps() == period_.held; }

    void restart() {
        rule_.restart(x.status(), x.spare_sinogram());
        x.restart();
    }

private:
    void recycle(const Status& status) {
        period_.adapt(status.residual);
        const double* lambda = options_.rule == Rule::automatic ? &x.status()->lambda : nullptr;
        rule_.recycle(period_.kept, lambda);
        projected_.recycle(krylov_, period_.kept, lambda);
    }

    Outcome finish(const char* reason) {
        x.accept();
        return x.outcome(reason);
    }

    Backend& backend_;
    const Options& options_;
    Period period_;
    Krylov<Backend, T>& krylov_;
    Projected<Backend, T> projected_;
    ParameterRule<Backend, T> rule_;

public:
    Iterate<Backend, T> x;
};

}  // namespace abba
