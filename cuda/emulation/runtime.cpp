// Devices, their memory and the default stream. Device memory is mapped without access except
// while queued work runs, so host code that touches it faults.
#include <sanitizer/asan_interface.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <cstring>
#include <ctime>
#include <map>
#include <mutex>
#include <utility>
#include <vector>

#include "cuda_runtime.h"

#define EXPORT extern "C" [[gnu::visibility("default")]]

// Tests read and set this. __init__.py has the same layout.
struct Controls {
    std::int64_t reverse, driver_version, devices, capacity, capability;
    std::int64_t fail_after;  // this many more calls succeed; negative for no failure
    std::int64_t in_use, peak, allocations, downloads, bytes_down, uploads, launches, gemvs;
    std::int64_t waits, side_uploads;  // the second are those on a stream of their own
    std::int64_t side_downloads, bytes_up, ffts, pinnings;
    std::int64_t contexts;  // a bit for each device that has got one
    std::int64_t busy;      // nanoseconds of the device's own work, which a host would not spend
};

struct CUstream_st {
    std::vector<std::function<void()>> queue;
};

namespace {

struct Allocation {
    char* pages;
    std::size_t mapped, bytes;
    int device;
};

Controls controls{0,  CUDART_VERSION,
                  2,  std::int64_t(1) << 30,
                  86, -1,
                  0,  0,
                  0,  0,
                  0,  0,
                  0,  0,
                  0,  0,
                  0,  0,
                  0,  0,
                  0,  0};
std::recursive_mutex mutex;
using Lock = std::lock_guard<std::recursive_mutex>;
auto& allocations = *new std::map<const char*, Allocation>;
auto& queue = *new std::vector<std::function<void()>>;
bool kernel_failed = false;
thread_local int context = 0;  // the current device plus one, or none
const std::size_t page = sysconf(_SC_PAGESIZE);

int open_accesses = 0;

// A call that needs a context makes one on the first device, if the thread has none.
int current_device() {
    const Lock lock(mutex);
    context = std::max(context, 1);
    controls.contexts |= 1 << (context - 1);
    return context - 1;
}

int get_context(void** handle) {
    *handle = reinterpret_cast<void*>(std::intptr_t(context));
    return 0;
}

int set_context(void* handle) {
    context = int(reinterpret_cast<std::intptr_t>(handle));
    return 0;
}

// Counts the processor time of its scope as the device's. It needs the lock.
struct Busy {
    static std::int64_t now() {
        timespec time;
        clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
        return time.tv_sec * 1000000000ll + time.tv_nsec;
    }
    static inline int depth = 0;
    Busy() { controls.busy -= depth++ ? 0 : now(); }
    ~Busy() { controls.busy += --depth ? 0 : now(); }
};

void allow_access(bool allow) {
    const Lock lock(mutex);
    open_accesses += allow ? 1 : -1;
    if (!allow && open_accesses > 0) return;
    for (const auto& [start, a] : allocations)
        mprotect(a.pages, a.mapped, allow ? PROT_READ | PROT_WRITE : PROT_NONE);
}

bool injected_failure() { return controls.fail_after >= 0 && controls.fail_after-- == 0; }

cudaError_t drain() {
    const Lock lock(mutex);
    current_device();
    const Busy busy;
    if (!queue.empty()) {
        allow_access(true);
        for (const auto& work : queue)
            if (!kernel_failed) work();
        allow_access(false);
        queue.clear();
    }
    return std::exchange(kernel_failed, false) ? cudaErrorLaunchFailure : cudaSuccess;
}

cudaError_t copy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind) {
    const Lock lock(mutex);
    if (emulation::on_device(to, bytes) != (kind != cudaMemcpyDeviceToHost) ||
        emulation::on_device(from, bytes) != (kind != cudaMemcpyHostToDevice))
        return cudaErrorInvalidValue;
    if (kind == cudaMemcpyDeviceToHost) ++controls.downloads, controls.bytes_down += bytes;
    if (kind == cudaMemcpyHostToDevice) ++controls.uploads, controls.bytes_up += bytes;
    return emulation::enqueue([=] { std::memcpy(to, from, bytes); });
}

}  // namespace

EXPORT Controls* emulation_controls() { return &controls; }
EXPORT int emulation_drain() { return drain(); }

// Lets another library's "kernels" in. It does not wait for the queue, as their streams would not.
EXPORT void emulation_allow_access(int allow) { allow_access(allow); }

void emulation::count_gemv() { ++controls.gemvs; }
void emulation::count_fft() { ++controls.ffts; }

bool emulation::on_device(const void* pointer, std::size_t bytes) {
    const Lock lock(mutex);
    const auto* first = static_cast<const char*>(pointer);
    auto found = allocations.upper_bound(first);
    if (found == allocations.begin()) return false;
    const auto& [start, allocation] = *--found;
    return allocation.device == current_device() && first + bytes <= start + allocation.bytes;
}

cudaError_t emulation::enqueue(std::function<void()> work) {
    const Lock lock(mutex);
    current_device();
    if (injected_failure()) return cudaErrorLaunchFailure;
    queue.push_back(std::move(work));
    return cudaSuccess;
}

cudaError_t emulation::launch(const cudaLaunchConfig_t& config, std::function<void()> thread) {
    const dim3 grid = config.gridDim, block = config.blockDim;
    if (grid.x < 1 || grid.x > 0x7fffffffu || block.x < 1 || block.x > 1024 ||
        grid.y * grid.z * block.y * block.z != 1 || config.stream || config.dynamicSmemBytes)
        return cudaErrorInvalidConfiguration;
    const Lock lock(mutex);
    ++controls.launches;
    return enqueue([=] { kernel_failed = !run_grid(grid, block, controls.reverse, thread); });
}

const char* cudaGetErrorString(cudaError_t status) {
    return status == cudaErrorMemoryAllocation ? "out of memory"
           : status == cudaErrorLaunchFailure  ? "unspecified launch failure"
                                               : "invalid argument";
}

cudaError_t cudaGetLastError() { return cudaSuccess; }

cudaError_t cudaDriverGetVersion(int* version) {
    *version = int(controls.driver_version);
    return cudaSuccess;
}

cudaError_t cudaGetDeviceCount(int* count) {
    if (controls.driver_version < CUDART_VERSION) return cudaErrorInsufficientDriver;
    *count = int(controls.devices);
    return *count ? cudaSuccess : cudaErrorNoDevice;
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr which, int device) {
    if (device < 0 || device >= controls.devices) return cudaErrorInvalidDevice;
    const int capability = int(controls.capability);
    *value = which == cudaDevAttrComputeCapabilityMajor ? capability / 10 : capability % 10;
    return cudaSuccess;
}

cudaError_t cudaGetDriverEntryPointByVersion(const char* name, void** address, unsigned,
                                             unsigned long long) {
    *address = !std::strcmp(name, "cuCtxGetCurrent")   ? reinterpret_cast<void*>(get_context)
               : !std::strcmp(name, "cuCtxSetCurrent") ? reinterpret_cast<void*>(set_context)
                                                       : nullptr;
    return cudaSuccess;
}

cudaError_t cudaGetDevice(int* device) {
    *device = std::max(context - 1, 0);
    return cudaSuccess;
}

cudaError_t cudaSetDevice(int device) {
    if (device < 0 || device >= controls.devices) return cudaErrorInvalidDevice;
    context = device + 1;
    current_device();
    return cudaSuccess;
}

cudaError_t cudaMemGetInfo(std::size_t* free, std::size_t* total) {
    current_device();
    *total = controls.capacity;
    *free = controls.capacity - controls.in_use;
    return cudaSuccess;
}

// Aligned to 256 bytes, filled with NaN, and followed by a page that is never accessible.
cudaError_t cudaMalloc(void** pointer, std::size_t bytes) {
    const Lock lock(mutex);
    const Busy busy;
    if (controls.in_use + std::int64_t(bytes) > controls.capacity || injected_failure())
        return cudaErrorMemoryAllocation;
    const std::size_t padded = (bytes + 255) / 256 * 256,
                      mapped = (padded + page - 1) / page * page;
    auto* pages = static_cast<char*>(
        mmap(nullptr, mapped + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    if (pages == MAP_FAILED) return cudaErrorMemoryAllocation;
    char* start = pages + mapped - padded;
    std::memset(pages, 0xff, mapped);
    mprotect(pages, mapped + page, PROT_NONE);
    ASAN_POISON_MEMORY_REGION(pages, mapped);
    ASAN_UNPOISON_MEMORY_REGION(start, bytes);
    allocations[start] = {pages, mapped, bytes, current_device()};
    ++controls.allocations;
    controls.peak = std::max(controls.peak, controls.in_use += bytes);
    *pointer = start;
    return cudaSuccess;
}

cudaError_t cudaFree(void* pointer) {
    const Lock lock(mutex);
    const Busy busy;
    const cudaError_t status = drain();
    const auto found = allocations.find(static_cast<char*>(pointer));
    if (found == allocations.end()) return cudaErrorInvalidValue;
    const Allocation& allocation = found->second;
    ASAN_UNPOISON_MEMORY_REGION(allocation.pages, allocation.mapped);
    munmap(allocation.pages, allocation.mapped + page);
    controls.in_use -= allocation.bytes;
    allocations.erase(found);
    return status;
}

cudaError_t cudaMemcpy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind) {
    const cudaError_t status = copy(to, from, bytes, kind);
    ++controls.waits;
    return status == cudaSuccess ? drain() : status;
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
    if (!stream) return copy(to, from, bytes, kind);
    const Lock lock(mutex);
    const bool up = kind == cudaMemcpyHostToDevice;
    if (kind == cudaMemcpyDeviceToDevice || !emulation::on_device(up ? to : from, bytes))
        return cudaErrorInvalidValue;
    ++(up ? controls.side_uploads : controls.side_downloads);
    (up ? controls.bytes_up : controls.bytes_down) += bytes;
    stream->queue.push_back([=] { std::memcpy(to, from, bytes); });
    return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* to, int value, std::size_t bytes, cudaStream_t stream) {
    if (stream || !emulation::on_device(to, bytes)) return cudaErrorInvalidValue;
    return emulation::enqueue([=] { std::memset(to, value, bytes); });
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
    const Lock lock(mutex);
    ++controls.waits;
    if (!stream) return drain();
    const Busy busy;
    allow_access(true);
    for (const auto& work : std::exchange(stream->queue, {})) work();
    allow_access(false);
    return cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags) {
    if (flags != cudaStreamNonBlocking) return cudaErrorInvalidValue;
    *stream = new CUstream_st;
    return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
    delete stream;
    return cudaSuccess;
}

cudaError_t cudaMallocHost(void** pointer, std::size_t bytes) {
    current_device();
    ++controls.pinnings;
    *pointer = new char[bytes];
    return cudaSuccess;
}

cudaError_t cudaFreeHost(void* pointer) {
    current_device();
    delete[] static_cast<char*>(pointer);
    return cudaSuccess;
}
