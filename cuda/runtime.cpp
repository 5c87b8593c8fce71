#include "runtime.hpp"

#include <Python.h>

#include <chrono>
#include <map>
#include <mutex>
#include <string>
#include <vector>

namespace abba::cuda {
namespace {

std::string version_text(int version) {
    return std::to_string(version / 1000) + "." + std::to_string(version % 1000 / 10);
}

// From the driver, through the runtime, so that the module loads where there is no driver.
template <class Argument>
auto driver_function(const char* name) {
    void* address = nullptr;
#if CUDART_VERSION >= 12050
    check(cudaGetDriverEntryPointByVersion(name, &address, 12000, cudaEnableDefault), name);
#else
    check(cudaGetDriverEntryPoint(name, &address, cudaEnableDefault), name);
#endif
    if (!address) throw std::runtime_error(std::string("the NVIDIA driver lacks ") + name);
    return reinterpret_cast<int (*)(Argument)>(address);
}

void* current_context() {
    static const auto get = driver_function<void**>("cuCtxGetCurrent");
    void* context = nullptr;
    return get(&context) == 0 ? context : nullptr;
}

auto context_setter() {
    static const auto set = driver_function<void*>("cuCtxSetCurrent");
    return set;
}

using Clock = std::chrono::steady_clock;
std::mutex waiting_mutex;
int threads_waiting = 0;
Clock::time_point waiting_since;
std::chrono::duration<double> waited{};

std::string driver_too_old(int driver) {
    const std::string remedy = CUDART_VERSION >= 13000
                                   ? "install a driver of 580 or later, or build abba with CUDA 12"
                                   : "install a driver of 525 or later";
    return "the NVIDIA driver is for CUDA " + version_text(driver) + ", too old for this build's " +
           version_text(CUDART_VERSION) + "; " + remedy + " (see the manual's page on GPUs)";
}

}  // namespace

OutOfMemory::OutOfMemory(const std::string& what)
    : std::runtime_error(what +
                         "; end other programs on this GPU, or use fewer rows at a time "
                         "(--slab-rows), bin the data (--bin 2), or pass --device cpu") {}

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

void check(cufftResult status, const char* what) {
    if (status == CUFFT_SUCCESS) return;
    const std::string message = std::string(what) + " failed: error " + std::to_string(status);
    if (status == CUFFT_ALLOC_FAILED) throw OutOfMemory(message);
    throw std::runtime_error(message);
}

int device_count() {
    int driver = 0, count = 0;
    check(cudaDriverGetVersion(&driver), "cudaDriverGetVersion");
    if (driver == 0)
        throw std::runtime_error("abba has a CUDA build, but no NVIDIA driver is installed");
    const cudaError_t status = cudaGetDeviceCount(&count);
    if (status == cudaErrorInsufficientDriver) throw std::runtime_error(driver_too_old(driver));
    if (status == cudaErrorNoDevice || (status == cudaSuccess && count == 0))
        throw std::runtime_error(
            "the NVIDIA driver shows no CUDA device; check CUDA_VISIBLE_DEVICES");
    check(status, "cudaGetDeviceCount");
    return count;
}

int capability(int device) {
    int major = 0, minor = 0;
    check(cudaDeviceGetAttribute(&major, cudaDevAttrComputeCapabilityMajor, device),
          "a GPU's kind");
    check(cudaDeviceGetAttribute(&minor, cudaDevAttrComputeCapabilityMinor, device),
          "a GPU's kind");
    return 10 * major + minor;
}

std::string model(int device) {
    cudaDeviceProp properties{};
    check(cudaGetDeviceProperties(&properties, device), "a GPU's name");
    return properties.name;
}

int current_device() {
    int device = 0;
    if (current_context()) check(cudaGetDevice(&device), "cudaGetDevice");
    return device;
}

DeviceScope::DeviceScope(int device) : previous_(current_context()) {
    context_setter();  // so that the destructor need not look for it
    check(cudaSetDevice(device), "cudaSetDevice");
}

DeviceScope::~DeviceScope() { context_setter()(previous_); }

WaitClock::WaitClock() {
    const std::lock_guard lock(waiting_mutex);
    if (threads_waiting++ == 0) waiting_since = Clock::now();
}

WaitClock::~WaitClock() {
    const std::lock_guard lock(waiting_mutex);
    if (--threads_waiting == 0) waited += Clock::now() - waiting_since;
}

double WaitClock::seconds() {
    const std::lock_guard lock(waiting_mutex);
    return waited.count();
}

Waiting::Waiting() {
    if (Py_IsInitialized() && PyGILState_Check()) python_thread_ = PyEval_SaveThread();
}

Waiting::~Waiting() {
    if (python_thread_) PyEval_RestoreThread(static_cast<PyThreadState*>(python_thread_));
}

Event::Event() {
    cudaEvent_t event = nullptr;
    check(cudaEventCreateWithFlags(&event, cudaEventDisableTiming), "creating an event");
    event_ = {event,
              on_this_device([](cudaEvent_t own) { static_cast<void>(cudaEventDestroy(own)); })};
}

void Event::mark() { check(cudaEventRecord(event_.get(), nullptr), "cudaEventRecord"); }

void Event::precede(cudaStream_t stream) const {
    check(cudaStreamWaitEvent(stream, event_.get(), 0), "cudaStreamWaitEvent");
}

void Event::wait() const {
    const Waiting waiting;
    check(cudaEventSynchronize(event_.get()), "cudaEventSynchronize");
}

void download(void* to, const void* from, std::size_t bytes) {
    const Waiting waiting;
    check(cudaMemcpy(to, from, bytes, cudaMemcpyDeviceToHost), "cudaMemcpy");
}

void finish_our_work() {
    const Waiting waiting;
    check(cudaStreamSynchronize(nullptr), "cudaStreamSynchronize");
}

std::shared_ptr<cublasContext> borrow_cublas() {
    static std::mutex mutex;
    static auto& idle = *new std::map<int, std::vector<cublasHandle_t>>;  // by device
    const int device = current_device();
    cublasHandle_t handle = nullptr;
    if (const std::lock_guard lock(mutex); !idle[device].empty()) {
        handle = idle[device].back();
        idle[device].pop_back();
    }
    if (!handle) {
        const Waiting waiting;
        check(cublasCreate(&handle), "cublasCreate");
        check(cublasSetPointerMode(handle, CUBLAS_POINTER_MODE_HOST), "cublasSetPointerMode");
    }
    return {handle, [device](cublasHandle_t own) {
                const std::lock_guard lock(mutex);
                idle[device].push_back(own);
            }};
}

}  // namespace abba::cuda
