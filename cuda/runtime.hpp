// Checked calls, the current device, and device memory.
//
// All of our work goes to the legacy default stream. That is the stream DLPack assumes when none is
// named, and it keeps our kernels, cuBLAS and a user's CuPy code in order without events.
#pragma once

#include <cublas_v2.h>
#include <cuda_runtime.h>
#include <cufft.h>

#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>

namespace abba::cuda {

struct OutOfMemory : std::runtime_error {
    explicit OutOfMemory(const std::string& what);  // which adds what to change
};

void check(cudaError_t status, const char* what);
void check(cublasStatus_t status, const char* what);
void check(cufftResult status, const char* what);

// Throws, naming the cause, if there is no usable driver or no device.
int device_count();

// Such as 86 for sm_86. Like the two around it, it makes no context.
int capability(int device);
int current_device();

// Makes a device current, and puts the caller's context back. The caller may have none: setting
// its device again would make one there, which takes hundreds of megabytes of that GPU.
class DeviceScope {
public:
    explicit DeviceScope(int device);
    ~DeviceScope();
    DeviceScope(const DeviceScope&) = delete;
    DeviceScope& operator=(const DeviceScope&) = delete;

private:
    void* previous_ = nullptr;
};

// A deleter that runs `release` on the device that is current now. Destructors cannot throw.
template <class Release>
auto on_this_device(Release release) {
    return [release, device = current_device()](auto resource) noexcept {
        try {
            const DeviceScope scope(device);
            release(resource);
        } catch (const std::runtime_error&) {  // at exit, the runtime may be gone before us
        }
    };
}

// Marks the time in which a thread waits for a GPU. `seconds` adds up that in which any did.
struct Waiting {
    Waiting();
    ~Waiting();
    Waiting(const Waiting&) = delete;
    static double seconds();
};

// On the current device. `copy_and_wait` is cudaMemcpy.
void copy_and_wait(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind);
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
