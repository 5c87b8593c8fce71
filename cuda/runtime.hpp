// Checked calls, the current device, waits and events.
//
// All of our kernels go to the legacy default stream. That is the stream DLPack assumes when none
// is named, and it keeps our kernels, cuBLAS and a user's CuPy code in order. Any other stream is
// ordered against it by an `Event`.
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

// Such as 86 for sm_86. None of these four makes a context.
int capability(int device);
std::string model(int device);  // such as "NVIDIA H100"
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
struct WaitClock {
    WaitClock();
    ~WaitClock();
    WaitClock(const WaitClock&) = delete;
    static double seconds();
};

// Goes around every call that may wait for a GPU. Python's other threads run meanwhile.
class Waiting {
public:
    Waiting();
    ~Waiting();

private:
    WaitClock clock_;
    void* python_thread_ = nullptr;
};

// The rest is for the current device.

// A point in the default stream's work. Until it is marked, it counts as reached.
class Event {
public:
    Event();
    void mark();                              // at the end of the work that is queued now
    void precede(cudaStream_t stream) const;  // that stream's later work waits, but the host not
    void wait() const;

private:
    std::shared_ptr<CUevent_st> event_;
};

// It waits for all of our kernels.
void download(void* to, const void* from, std::size_t bytes);
void finish_our_work();

// Making a handle takes milliseconds, so one that is dropped is kept for the next caller.
std::shared_ptr<cublasContext> borrow_cublas();

}  // namespace abba::cuda
