// The parts of abba._cuda that have files of their own.
#pragma once

#include <pybind11/pybind11.h>

namespace abba::cuda {

void bind_kernels(pybind11::module_& module);
void bind_transfers(pybind11::module_& module);

}  // namespace abba::cuda
