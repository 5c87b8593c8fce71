#include "runtime.hpp"

#include <cstdio>
#include <string>

namespace abba::cuda {
namespace {

// Destructors cannot throw. At exit the runtime may be gone before our last array.
void check_quietly(cudaError_t status, const char* what) {
    if (status != cudaSuccess && status != cudaErrorCudartUnloading)
        std::fprintf(stderr, "abba: %s failed: %s\n", what, cudaGetErrorString(status));
}

std::string version_text(int version) {
    return std::to_string(version / 1000) + "." + std::to_string(version % 1000 / 10);
}

}  // namespace

void check(cudaError_t status, const char* what) {
    if (status == cudaSuccess) return;
    static_cast<void>(cudaGetLastError());  // or the next library to ask would take it for its own
    const std::string message = std::string(what) + " failed: " + cudaGetErrorString(status);
    if (status == cudaErrorMemoryAllocation) throw OutOfMemory(message);
    throw std::runtime_error(message);
}

void check(cublasStatus_t status, const char* what) {
    if (status == CUBLAS_STATUS_SUCCESS) return;
    const std::string message = std::string(what) + " failed: " + cublasGetStatusString(status);
    if (status == CUBLAS_STATUS_ALLOC_FAILED) throw OutOfMemory(message);
    throw std::runtime_error(message);
}

int device_count() {
    int driver = 0, count = 0;
    check(cudaDriverGetVersion(&driver), "cudaDriverGetVersion");
    if (driver == 0)
        throw std::runtime_error("abba has a CUDA build, but no NVIDIA driver is installed");
    const cudaError_t status = cudaGetDeviceCount(&count);
    if (status == cudaErrorInsufficientDriver)
        throw std::runtime_error("the NVIDIA driver is for CUDA " + version_text(driver) +
                                 ", too old for this build's " + version_text(CUDART_VERSION));
    if (status == cudaErrorNoDevice || (status == cudaSuccess && count == 0))
        throw std::runtime_error(
            "the NVIDIA driver shows no CUDA device; check CUDA_VISIBLE_DEVICES");
    check(status, "cudaGetDeviceCount");
    return count;
}

DeviceScope::DeviceScope(int device) {
    check(cudaGetDevice(&previous_), "cudaGetDevice");
    check(cudaSetDevice(device), "cudaSetDevice");
}

DeviceScope::~DeviceScope() { check_quietly(cudaSetDevice(previous_), "cudaSetDevice"); }

std::shared_ptr<void> allocate_bytes(std::int64_t bytes) {
    if (bytes == 0) return nullptr;
    void* memory = nullptr;
    check(cudaMalloc(&memory, std::size_t(bytes)),
          ("allocating " + std::to_string(bytes) + " bytes on the GPU").c_str());
    return {memory, [](void* p) { check_quietly(cudaFree(p), "cudaFree"); }};
}

std::shared_ptr<cublasContext> make_cublas() {
    cublasHandle_t handle = nullptr;
    check(cublasCreate(&handle), "cublasCreate");
    std::shared_ptr<cublasContext> owner(handle, [](cublasHandle_t h) {
        if (cublasDestroy(h) != CUBLAS_STATUS_SUCCESS)
            std::fputs("abba: cublasDestroy failed\n", stderr);
    });
    check(cublasSetPointerMode(handle, CUBLAS_POINTER_MODE_HOST), "cublasSetPointerMode");
    return owner;
}

void finish_our_work() { check(cudaStreamSynchronize(nullptr), "cudaStreamSynchronize"); }

}  // namespace abba::cuda
