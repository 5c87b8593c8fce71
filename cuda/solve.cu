#include "backend.cuh"
#include "solve.hpp"
#include "solver/run.hpp"

namespace abba::cuda {

template <class T>
struct ProbeState {
    ProbeState(const Operators& operators, const Options& options)
        : backend(options.cycle + 1), probe(backend, operators, options) {}

    Backend<T> backend;
    Probe<Backend<T>, T> probe;
};

template <class T>
Outcome solve(const Problem<T>& problem, const Options& options, const Observer<T>& observer,
              SharedProbe* shared) {
    Probe<Backend<T>, T>* probe = nullptr;
    if (shared && can_share_probe(problem, options)) {
        if (!shared->state)
            shared->state = std::make_shared<ProbeState<T>>(shared->operators, options);
        probe = &static_cast<ProbeState<T>*>(shared->state.get())->probe;
    }
    Backend<T> backend(options.cycle + 1);
    return run(backend, problem, options, observer, probe);
}

template Outcome solve(const Problem<float>&, const Options&, const Observer<float>&, SharedProbe*);
template Outcome solve(const Problem<double>&, const Options&, const Observer<double>&,
                       SharedProbe*);

}  // namespace abba::cuda
