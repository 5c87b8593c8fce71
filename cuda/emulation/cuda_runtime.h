// Stands in for the CUDA runtime, so that cuda/ compiles and runs on the host. It has only what
// abba uses. Names, values and argument rules are those of NVIDIA's documentation.
#pragma once

#include <math.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <tuple>

#define CUDART_VERSION 13000
#define __global__
#define __device__
#define __host__
#define ABBA_OLDEST_CAPABILITY 75
#define __shared__ static  // blocks run one after another
#define __launch_bounds__(...)

enum cudaError_t {
    cudaSuccess = 0,
    cudaErrorInvalidValue = 1,
    cudaErrorMemoryAllocation = 2,
    cudaErrorCudartUnloading = 4,
    cudaErrorInvalidConfiguration = 9,
    cudaErrorInsufficientDriver = 35,
    cudaErrorNoDevice = 100,
    cudaErrorInvalidDevice = 101,
    cudaErrorLaunchFailure = 719,
};

enum cudaMemcpyKind {
    cudaMemcpyHostToDevice = 1,
    cudaMemcpyDeviceToHost = 2,
    cudaMemcpyDeviceToDevice = 3,
};

enum cudaDeviceAttr { cudaDevAttrComputeCapabilityMajor = 75, cudaDevAttrComputeCapabilityMinor };
constexpr unsigned long long cudaEnableDefault = 0;

struct cudaDeviceProp {
    char name[256];
};

using cudaEvent_t = struct CUevent_st*;
constexpr unsigned cudaEventDisableTiming = 2;

using cudaStream_t = struct CUstream_st*;
constexpr unsigned cudaStreamNonBlocking = 1;

struct dim3 {
    unsigned x, y, z;
    constexpr dim3(unsigned x = 1, unsigned y = 1, unsigned z = 1) : x(x), y(y), z(z) {}
};

struct cudaLaunchConfig_t {
    dim3 gridDim, blockDim;
    std::size_t dynamicSmemBytes;
    cudaStream_t stream;
};

extern dim3 threadIdx, blockIdx, blockDim, gridDim;
extern std::int64_t& atomic_additions;  // a count for the tests

void __syncthreads();
double __shfl_xor_sync(unsigned mask, double value, int lane_mask);

inline int atomicMax(int* address, int value) {
    const int old = *address;
    if (value > old) *address = value;
    return old;
}

inline unsigned atomicInc(unsigned* address, unsigned most) {
    const unsigned old = *address;
    *address = old >= most ? 0 : old + 1;
    return old;
}

template <class T>
T atomicAdd(T* address, T value) {
    const T old = *address;
    *address += value;
    ++atomic_additions;
    return old;
}

inline void __threadfence() {}
inline float rsqrtf(float value) { return 1 / sqrtf(value); }

const char* cudaGetErrorString(cudaError_t);
cudaError_t cudaGetLastError();
cudaError_t cudaDriverGetVersion(int*);
cudaError_t cudaGetDeviceCount(int*);
cudaError_t cudaDeviceGetAttribute(int*, cudaDeviceAttr, int device);
cudaError_t cudaGetDriverEntryPointByVersion(const char*, void**, unsigned, unsigned long long);
cudaError_t cudaGetDevice(int*);
cudaError_t cudaSetDevice(int);
cudaError_t cudaMemGetInfo(std::size_t* free, std::size_t* total);
cudaError_t cudaMalloc(void**, std::size_t);
cudaError_t cudaFree(void*);
cudaError_t cudaMemcpy(void*, const void*, std::size_t, cudaMemcpyKind);
cudaError_t cudaMemcpyAsync(void*, const void*, std::size_t, cudaMemcpyKind, cudaStream_t);
cudaError_t cudaMemsetAsync(void*, int, std::size_t, cudaStream_t);
cudaError_t cudaStreamSynchronize(cudaStream_t);
cudaError_t cudaMallocHost(void**, std::size_t);
cudaError_t cudaFreeHost(void*);
cudaError_t cudaStreamCreateWithFlags(cudaStream_t*, unsigned flags);
cudaError_t cudaStreamDestroy(cudaStream_t);
cudaError_t cudaDeviceSynchronize();
cudaError_t cudaGetDeviceProperties(cudaDeviceProp*, int device);
cudaError_t cudaEventCreateWithFlags(cudaEvent_t*, unsigned flags);
cudaError_t cudaEventDestroy(cudaEvent_t);
cudaError_t cudaEventRecord(cudaEvent_t, cudaStream_t);
cudaError_t cudaEventSynchronize(cudaEvent_t);
cudaError_t cudaStreamWaitEvent(cudaStream_t, cudaEvent_t, unsigned flags);

namespace emulation {

cudaError_t launch(const cudaLaunchConfig_t&, int kernel, std::function<void()> thread);

// Every kernel that the module could launch has a number from the start, so that a test can spoil
// each in turn. Kernels with the same parameters share one.
int register_kernel(const char* name);

template <class... Parameters>
struct Kernel {
    static const char* name() { return __PRETTY_FUNCTION__; }
    static inline const int number = register_kernel(name());
};

// Runs one kernel. Returns false if its threads disagree about a barrier or a shuffle.
bool run_grid(dim3 grid, dim3 block, bool reverse, const std::function<void()>& thread);

// Work runs only when the host waits for it, so a missing synchronization gives wrong numbers.
cudaError_t enqueue(std::function<void()> work);

// Whether all these bytes lie in one allocation of the current device.
bool on_device(const void* pointer, std::size_t bytes);

void count_gemv();
bool count_fft();   // returns whether it is to be run
void count_wait();  // of the host for a device

}  // namespace emulation

template <class... Parameters, class... Arguments>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t* config, void (*kernel)(Parameters...),
                               Arguments&&... arguments) {
    static_assert((sizeof(Parameters) + ...) <= 4096, "a kernel takes at most 4 KiB of arguments");
    static_assert((std::is_trivially_copy_constructible_v<Parameters> && ...));
    const int number = emulation::Kernel<Parameters...>::number;
    return emulation::launch(
        *config, number,
        [kernel, copies = std::tuple<Parameters...>(arguments...)] { std::apply(kernel, copies); });
}
