// The shared solver on the current device. Only solve.cu needs nvcc for it.
#pragma once

#include <memory>

#include "solver/problem.hpp"

namespace abba::cuda {

// The run on pure noise that the slices of a stack share. It is made by the first that needs it.
struct SharedProbe {
    Operators operators;
    std::shared_ptr<void> state;
};

template <class T>
Outcome solve(const Problem<T>& problem, const Options& options, const Observer<T>& observer,
              SharedProbe* shared);

}  // namespace abba::cuda
