#include "backend.cuh"
#include "solve.hpp"
#include "solver/run.hpp"

namespace abba::cuda {

template <class T>
Outcome solve(const Problem<T>& problem, const Options& options, const Observer<T>& observer) {
    Backend<T> backend(options.cycle + 1);
    return run(backend, problem, options, observer);
}

template Outcome solve(const Problem<float>&, const Options&, const Observer<float>&);
template Outcome solve(const Problem<double>&, const Options&, const Observer<double>&);

}  // namespace abba::cuda
