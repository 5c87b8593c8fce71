// What the parts of abba._core share.
#pragma once

#include <pybind11/numpy.h>

#include "solver/operator.hpp"

namespace abba::bindings {

namespace py = pybind11;

template <class T>
using HostArray = py::array_t<T, py::array::c_style>;

// Python has checked sizes and explained any mismatch; this only keeps a slip from reading wild.
template <class T>
const T* checked_data(const HostArray<T>& array, std::int64_t size) {
    if (array.size() != size) throw std::invalid_argument("an array has the wrong size");
    return array.data();
}

template <class T>
T* checked_target(HostArray<T>& array, std::int64_t size) {
    checked_data(array, size);
    return array.mutable_data();
}

void bind_checkpoint(py::module_& module);
void bind_denoiser(py::module_& module);
void bind_projectors(py::module_& module);
void bind_solver(py::module_& module);

}  // namespace abba::bindings
