// The solver on the current device. This is all that code outside nvcc sees of it.
#pragma once

#include "solver/problem.hpp"

namespace abba::cuda {

template <class T>
Outcome solve(const Problem<T>& problem, const Options& options, const Observer<T>& observer);

}  // namespace abba::cuda
