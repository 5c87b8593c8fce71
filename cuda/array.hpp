// Arrays on a device. All views share ownership of the memory, so none can dangle.
#pragma once

#include <type_traits>
#include <vector>

#include "dlpack.hpp"
#include "memory.hpp"

namespace abba::cuda {

using std::int64_t;

struct Array {
    Array(std::vector<int64_t> shape, int itemsize, int device, int code = dlpack::floating);

    int64_t size() const;
    bool contiguous() const { return strides.empty(); }
    Array reshape(std::vector<int64_t> new_shape) const;
    Array part(int64_t first, int64_t count) const;  // of the flat array
    Array narrow(int axis, int64_t first, int64_t count) const;
    Array every(int axis, int64_t step) const;
    Array swapaxes(int a, int b) const;
    Array broadcast_to(std::vector<int64_t> new_shape) const;  // along its axes of length one
    dlpack::Tensor tensor() const;                             // which points into this array

    // Checked, because Python hands these in.
    void* bytes(int64_t expected_size, int expected_itemsize) const;
    template <class T>
    T* data(int64_t expected_size) const {
        if (std::is_floating_point_v<T> != (code == dlpack::floating))
            throw std::invalid_argument("a device array has the wrong type");
        return static_cast<T*>(bytes(expected_size, sizeof(T)));
    }
    float* floats() const { return data<float>(size()); }

    Memory memory;
    std::vector<int64_t> shape, strides;  // no strides means C order
    int itemsize, device, code;
};

int64_t size_of(const dlpack::Tensor& tensor);

// The rest run on the current device.

// Copies `size` real numbers of any type and layout, in C order, and multiplies them by as many
// `factors` if those are given. It does not wait, so both must outlive the default stream's work.
template <class T>
void convert(const dlpack::Tensor& from, T* to, int64_t size,
             const dlpack::Tensor* factors = nullptr);

template <class T>
double norm(const T* values, int64_t size);

}  // namespace abba::cuda
