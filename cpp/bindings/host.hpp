// What the parts of abba._core share.
#pragma once

#include <pybind11/numpy.h>

#include "cpu/memory.hpp"
#include "cpu/rows.hpp"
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

// A flat array that is not initialized, and may have the memory of an earlier one.
template <class T>
HostArray<T> empty_array(std::int64_t size) {
    auto buffer = std::make_unique<cpu::Buffer<T>>(size);
    const py::capsule owner(buffer.get(),
                            [](void* own) { delete static_cast<cpu::Buffer<T>*>(own); });
    return HostArray<T>(size, buffer.release()->data(), owner);
}

// An array with three axes as the core reads it, or writes it if T is not const.
template <class T>
cpu::Rows<T> as_rows(py::array_t<std::remove_const_t<T>>& array) {
    if (array.ndim() != 3) throw std::invalid_argument("an array must have three axes");
    cpu::Rows<T> rows{};
    if constexpr (std::is_const_v<T>)
        rows.values = array.data();
    else
        rows.values = array.mutable_data();
    for (int axis = 0; axis < 3; ++axis) {
        if (array.strides(axis) % py::ssize_t(sizeof(T)))
            throw std::invalid_argument("an array is not aligned");
        rows.shape[axis] = array.shape(axis);
        rows.strides[axis] = array.strides(axis) / py::ssize_t(sizeof(T));
    }
    return rows;
}

void bind_checkpoint(py::module_& module);
void bind_denoiser(py::module_& module);
void bind_fourier(py::module_& module);
void bind_projectors(py::module_& module);
void bind_rows(py::module_& module);
void bind_solver(py::module_& module);

}  // namespace abba::bindings
