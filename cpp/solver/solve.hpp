// The hybrid iteration of Bentley, Pasha, Sabate Landman, Yang and Zhang, "Hybrid ABBA-GMRES for
// Unmatched Backprojectors in Large Scale X-Ray Computerized Tomography", for every method and
// every back end. All memory is allocated before the first iteration.
#pragma once

#include "solver/iterate.hpp"
#include "solver/parameter.hpp"

namespace abba {

template <class Backend, class T>
class Solver {
public:
    Solver(Backend& backend, const Problem<T>& problem, const Options& options,
           Krylov<Backend, T>& krylov, Probe<Backend, T>* shared_probe = nullptr)
        : options_(options),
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
        for (int k = 1;; ++k) {
            step();
            const Status status = x.record();
            const bool stopped = observer(status, [this](T* out) { x.preview(out); });
            if (const char* reason = stopping_rule(status)) return finish(reason);
            if (stopped) return finish("callback");
            if (status.invariant) return finish("invariant_subspace");
            if (k == options_.max_iterations) return finish("maxiter");
            if (full()) restart();
        }
    }

    void step() {
        krylov_.extend();  // one A, one B
        projected_.update(krylov_.steps());
        projected_.solve(rule_.choose(projected_, x.status()));
        x.measure();
    }

    bool full() const { return krylov_.steps() == options_.cycle; }

    void restart() {
        rule_.restart(x.status(), x.spare_sinogram());
        x.restart();
    }

private:
    Outcome finish(const char* reason) {
        x.accept();
        return x.outcome(reason);
    }

    const Options& options_;
    Krylov<Backend, T>& krylov_;
    Projected<Backend, T> projected_;
    ParameterRule<Backend, T> rule_;

public:
    Iterate<Backend, T> x;
};

}  // namespace abba
