// From the options to the loop that serves them. Both back ends enter here.
#pragma once

#include "solver/filtered.hpp"
#include "solver/fista.hpp"
#include "solver/prior.hpp"
#include "solver/weighted.hpp"

namespace abba {

template <class Backend, class T>
Outcome run_method(Backend& backend, const Problem<T>& problem, const Options& options,
                   const Observer<T>& observer, Probe<Backend, T>* shared_probe) {
    if (options.method == Method::fista)
        return Fista<Backend, T>(backend, problem, options).run(observer);
    if (options.method == Method::reweighted)
        return PriorLoop<Backend, T>(backend, problem, options).run(observer);
    if (options.method == Method::fa) {
        ArnoldiFA<Backend, T> arnoldi(backend, problem, options);
        return Solver<Backend, T>(backend, problem, options, arnoldi).run(observer);
    }
    const auto krylov =
        make_krylov<Backend, T>(backend, problem.operators, options, problem.x_true != nullptr);
    return Solver<Backend, T>(backend, problem, options, *krylov, shared_probe).run(observer);
}

template <class Backend, class T>
Outcome run(Backend& backend, const Problem<T>& problem, const Options& options,
            const Observer<T>& observer, Probe<Backend, T>* shared_probe = nullptr) {
    if (!problem.roots) return run_method(backend, problem, options, observer, shared_probe);
    Weighted<Backend, T> weighted(backend, problem);
    return run_method<Backend, T>(backend, weighted.problem(), options, observer, nullptr);
}

}  // namespace abba
