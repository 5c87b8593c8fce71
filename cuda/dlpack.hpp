// The binary layout of DLPack's unversioned tensors, which every producer and consumer supports.
#pragma once

#include <cstdint>

namespace abba::dlpack {

enum DeviceType : std::int32_t { cuda = 2, cuda_managed = 13 };
enum TypeCode : std::uint8_t { signed_int = 0, unsigned_int = 1, floating = 2, boolean = 6 };

struct Tensor {
    void* data;
    std::int32_t device_type, device_id;
    std::int32_t ndim;
    std::uint8_t code, bits;
    std::uint16_t lanes;
    std::int64_t* shape;
    std::int64_t* strides;  // in elements; null means C order
    std::uint64_t byte_offset;
};

struct ManagedTensor {
    Tensor tensor;
    void* context;
    void (*deleter)(ManagedTensor*);
};

constexpr const char* capsule_name = "dltensor";  // a consumer renames the capsule that it takes

}  // namespace abba::dlpack
