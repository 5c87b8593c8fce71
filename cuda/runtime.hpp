// Checked calls, the current device, and device memory.
//
// All of our work goes to the legacy default stream. That is the stream DLPack assumes when none is
// named, and it keeps our kernels, cuBLAS and a user's CuPy code in order without events.
#pragma once

#include <cublas_v2.h>
#include <cuda_runtime.h>

#include <cstdint>
#include <memory>
#include <stdexcept>

namespace abba::cuda {

struct OutOfMemory : std::runtime_error {
    using std::runtime_error::runtime_error;
};

void check(cudaError_t status, const char* what);
void check(cublasStatus_t status, const char* what);

// Throws, naming the cause, if there is no usable driver or no device.
int device_count();

// Makes a device current, and puts the caller's back.
class DeviceScope {
public:
    explicit DeviceScope(int device);
    ~DeviceScope();
    DeviceScope(const DeviceScope&) = delete;
    DeviceScope& operator=(const DeviceScope&) = delete;

private:
    int previous_ = 0;
};

// On the current device.
std::shared_ptr<void> allocate_bytes(std::int64_t bytes);
std::shared_ptr<cublasContext> make_cublas();
void finish_our_work();

template <class T>
class Buffer {
public:
    Buffer() = default;
    explicit Buffer(std::int64_t count)
        : memory_(allocate_bytes(count * std::int64_t(sizeof(T)))) {}
    T* data() const { return static_cast<T*>(memory_.get()); }

private:
    std::shared_ptr<void> memory_;
};

}  // namespace abba::cuda
