#include "array.hpp"

#include <functional>
#include <numeric>

namespace abba::cuda {
namespace {

int64_t product(const int64_t* first, const int64_t* last) {
    return std::accumulate(first, last, int64_t(1), std::multiplies<>());
}

}  // namespace

Array::Array(std::vector<int64_t> shape, int itemsize, int device, int code)
    : shape(std::move(shape)), itemsize(itemsize), device(device), code(code) {
    const DeviceScope scope(device);
    memory = allocate_bytes(size() * itemsize);
}

int64_t Array::size() const { return product(shape.data(), shape.data() + shape.size()); }

int64_t size_of(const dlpack::Tensor& tensor) {
    return product(tensor.shape, tensor.shape + tensor.ndim);
}

Array Array::reshape(std::vector<int64_t> new_shape) const {
    Array view = *this;
    view.shape = std::move(new_shape);
    bytes(view.size(), itemsize);
    return view;
}

Array Array::part(int64_t first, int64_t count) const {
    if (first < 0 || count < 0 || first + count > size())
        throw std::invalid_argument("a part lies outside its device array");
    Array view = *this;
    view.memory = {memory, static_cast<char*>(bytes(size(), itemsize)) + first * itemsize};
    view.shape = {count};
    return view;
}

Array Array::narrow(int axis, int64_t first, int64_t count) const {
    if (first < 0 || count < 0 || first + count > shape.at(axis))
        throw std::invalid_argument("a part lies outside its device array");
    Array view = swapaxes(0, 0);
    view.memory = {memory,
                   static_cast<char*>(memory.get()) + first * view.strides[axis] * itemsize};
    view.shape[axis] = count;
    if (contiguous() && (axis == 0 || count == shape[axis])) view.strides.clear();
    return view;
}

Array Array::every(int axis, int64_t step) const {
    if (step < 1) throw std::invalid_argument("a step through a device array must be positive");
    Array view = swapaxes(0, 0);
    view.shape.at(axis) = (shape.at(axis) + step - 1) / step;
    view.strides[axis] *= step;
    return view;
}

Array Array::swapaxes(int a, int b) const {
    Array view = *this;
    for (std::size_t axis = 1; contiguous() && axis <= shape.size(); ++axis)
        view.strides.push_back(product(shape.data() + axis, shape.data() + shape.size()));
    std::swap(view.shape.at(a), view.shape.at(b));
    std::swap(view.strides.at(a), view.strides.at(b));
    return view;
}

Array Array::broadcast_to(std::vector<int64_t> new_shape) const {
    Array view = swapaxes(0, 0);
    for (std::size_t axis = 0; axis < std::max(shape.size(), new_shape.size()); ++axis) {
        if (shape.at(axis) == 1) view.strides[axis] = 0;
        if (shape[axis] != 1 && shape[axis] != new_shape.at(axis))
            throw std::invalid_argument("a device array cannot be broadcast to that shape");
    }
    view.shape = std::move(new_shape);
    return view;
}

dlpack::Tensor Array::tensor() const {
    dlpack::Tensor view{};
    view.data = memory.get();
    view.device_type = dlpack::cuda, view.device_id = device;
    view.ndim = int(shape.size());
    view.code = std::uint8_t(code), view.bits = std::uint8_t(8 * itemsize), view.lanes = 1;
    view.shape = const_cast<int64_t*>(shape.data());
    view.strides = contiguous() ? nullptr : const_cast<int64_t*>(strides.data());
    return view;
}

void* Array::bytes(int64_t expected_size, int expected_itemsize) const {
    if (size() != expected_size || itemsize != expected_itemsize || !contiguous())
        throw std::invalid_argument("a device array has the wrong size, type or layout");
    return memory.get();
}

}  // namespace abba::cuda
