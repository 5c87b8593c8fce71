// DLPack capsules, both ways.
#pragma once

#include <pybind11/pybind11.h>

#include "array.hpp"

namespace abba::cuda {

namespace py = pybind11;

// The consumer becomes one more owner of the memory.
inline py::capsule to_capsule(const Array& array) {
    struct Export {
        Array array;
        dlpack::ManagedTensor managed;
    };
    auto owner = std::make_unique<Export>(Export{array, {}});
    Array& kept = owner->array;
    const auto axes = std::int32_t(kept.shape.size());
    kept.shape.resize(std::max(axes, 3), 1);  // some ASTRA versions read three sizes of any tensor
    owner->managed = {
        {kept.memory.get(), dlpack::cuda, kept.device, axes, std::uint8_t(kept.code),
         std::uint8_t(8 * kept.itemsize), 1, kept.shape.data(),
         kept.contiguous() ? nullptr : kept.strides.data(), 0},
        owner.get(),
        [](dlpack::ManagedTensor* self) { delete static_cast<Export*>(self->context); }};
    PyObject* capsule = PyCapsule_New(&owner->managed, dlpack::capsule_name, [](PyObject* self) {
        if (!PyCapsule_IsValid(self, dlpack::capsule_name)) return;
        auto* managed =
            static_cast<dlpack::ManagedTensor*>(PyCapsule_GetPointer(self, dlpack::capsule_name));
        managed->deleter(managed);
    });
    if (!capsule) throw py::error_already_set();
    static_cast<void>(owner.release());
    return py::reinterpret_steal<py::capsule>(capsule);
}

// Only borrowed: the capsule stays unconsumed, and frees the tensor when Python drops it.
inline const dlpack::Tensor& tensor_in(const py::object& capsule) {
    void* pointer = PyCapsule_GetPointer(capsule.ptr(), dlpack::capsule_name);
    if (!pointer) throw py::error_already_set();
    const dlpack::Tensor& tensor = static_cast<dlpack::ManagedTensor*>(pointer)->tensor;
    if (tensor.device_type != dlpack::cuda && tensor.device_type != dlpack::cuda_managed)
        throw std::invalid_argument("an array is not in a GPU's memory");
    return tensor;
}

}  // namespace abba::cuda
