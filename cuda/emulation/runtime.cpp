// Devices, their memory and the default stream. Device memory is mapped without access except
// while queued work runs, so host code that touches it faults.
#include <Python.h>
#include <sanitizer/asan_interface.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <cstring>
#include <ctime>
#include <deque>
#include <map>
#include <mutex>
#include <utility>
#include <vector>

#include "cuda_runtime.h"

#define EXPORT extern "C" [[gnu::visibility("default")]]

// Tests read and set this. __init__.py has the same layout.
struct Controls {
    std::int64_t reverse, driver_version, devices, capacity, capability;
    std::int64_t fail_after;     // this many more calls succeed; negative for no failure
    std::int64_t faulty_kernel;  // its number, or negative for none
    std::int64_t fault;  // 0 if that kernel does nothing; otherwise what it adds to a float's bits
    std::int64_t in_use, peak, allocations, downloads, bytes_down, uploads, launches, gemvs;
    std::int64_t waits, side_uploads;  // the second are those on a stream of their own
    std::int64_t side_downloads, bytes_up, ffts, pinnings;
    std::int64_t contexts;  // a bit for each device that has got one
    std::int64_t busy;      // nanoseconds of the device's own work, which a host would not spend
    std::int64_t locked_waits;  // those in which the host held Python's lock
    std::int64_t atomics;
};

struct CUstream_st {
    std::vector<std::function<void()>> queue;
};

struct CUevent_st {
    std::int64_t place = 0;  // how much of the default stream's work comes before it
};

namespace {

struct KernelRecord {
    const char* name;
    std::int64_t launches;
};

auto& kernels() {
    static auto& all = *new std::vector<KernelRecord>;
    return all;
}

struct Allocation {
    char* pages;
    std::size_t mapped, bytes;
    int device;
};

Controls controls = [] {
    Controls first{};
    first.driver_version = CUDART_VERSION, first.capability = 86;
    first.devices = 2, first.capacity = std::int64_t(1) << 30;
    first.fail_after = first.faulty_kernel = -1;
    return first;
}();
std::recursive_mutex mutex;
using Lock = std::lock_guard<std::recursive_mutex>;
auto& allocations = *new std::map<const char*, Allocation>;
auto& queue = *new std::deque<std::function<void()>>;
std::int64_t queued = 0, done = 0;  // of the default stream's work, from the start
bool kernel_failed = false;
thread_local int context = 0;      // the current device plus one, or none
thread_local bool is_dry = false;  // this thread's kernels and FFTs are counted, and not run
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

// Runs the default stream's work up to this place, and no further.
void run_until(std::int64_t place) {
    const Busy busy;
    if (done >= place) return;
    allow_access(true);
    for (; done < place; ++done, queue.pop_front())
        if (!kernel_failed) queue.front()();
    allow_access(false);
}

cudaError_t status_so_far() {
    return std::exchange(kernel_failed, false) ? cudaErrorLaunchFailure : cudaSuccess;
}

cudaError_t drain() {
    const Lock lock(mutex);
    current_device();
    run_until(queued);
    return status_so_far();
}

// Runs the work, and then adds the fault to the bits of each float32 that it has changed. A float64
// changes by eight times as much. Small whole numbers look like no float, and stay as they are.
void run_slightly_wrong(const std::function<void()>& work) {
    std::map<const char*, std::vector<std::uint32_t>> before;
    for (const auto& [start, allocation] : allocations) {
        const auto* words = reinterpret_cast<const std::uint32_t*>(start);
        before[start].assign(words, words + allocation.bytes / 4);
    }
    work();
    for (const auto& [start, old] : before) {
        auto* words = reinterpret_cast<std::uint32_t*>(const_cast<char*>(start));
        for (std::size_t i = 0; i < old.size(); ++i)
            if (const unsigned exponent = words[i] >> 23 & 0xff; words[i] != old[i])
                words[i] += exponent > 0 && exponent < 0xfe ? std::uint32_t(controls.fault) : 0;
    }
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

std::int64_t& atomic_additions = controls.atomics;

EXPORT Controls* emulation_controls() { return &controls; }
EXPORT int emulation_kernel_count() { return int(kernels().size()); }
EXPORT const char* emulation_kernel_name(int number) { return kernels().at(number).name; }
EXPORT int emulation_kernel_launches(int number) { return int(kernels().at(number).launches); }
EXPORT void emulation_set_dry(int on) { is_dry = on; }
EXPORT int emulation_drain() { return drain(); }

// Lets another library's "kernels" in. It does not wait for the queue, as their streams would not.
EXPORT void emulation_allow_access(int allow) { allow_access(allow); }

void emulation::count_gemv() { ++controls.gemvs; }
bool emulation::count_fft() { return ++controls.ffts, !is_dry; }

void emulation::count_wait() {
    const Lock lock(mutex);
    ++controls.waits;
    controls.locked_waits += PyGILState_Check();
}

int emulation::register_kernel(const char* name) {
    kernels().push_back({name, 0});
    return int(kernels().size()) - 1;
}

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
    queue.push_back(std::move(work)), ++queued;
    return cudaSuccess;
}

cudaError_t emulation::launch(const cudaLaunchConfig_t& config, int kernel,
                              std::function<void()> thread) {
    const dim3 grid = config.gridDim, block = config.blockDim;
    if (grid.x < 1 || grid.x > 0x7fffffffu || block.x < 1 || block.x > 1024 ||
        grid.y * grid.z * block.y * block.z != 1 || config.stream || config.dynamicSmemBytes)
        return cudaErrorInvalidConfiguration;
    const Lock lock(mutex);
    ++controls.launches, ++kernels()[kernel].launches;
    const auto run = [=] { kernel_failed = !run_grid(grid, block, controls.reverse, thread); };
    if (is_dry) return cudaSuccess;
    if (kernel != controls.faulty_kernel) return enqueue(run);
    return controls.fault ? enqueue([=] { run_slightly_wrong(run); }) : cudaSuccess;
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

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int) {
    std::strcpy(properties->name, "emulated on the host");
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
    controls.locked_waits += PyGILState_Check();
    if (injected_failure()) return cudaErrorLaunchFailure;  // of an earlier kernel
    if (controls.in_use + std::int64_t(bytes) > controls.capacity) return cudaErrorMemoryAllocation;
    const std::size_t padded = (bytes + 255) / 256 * 256,
                      mapped = (padded + page - 1) / page * page;
    auto* pages = static_cast<char*>(
        mmap(nullptr, mapped + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    if (pages == MAP_FAILED) return cudaErrorMemoryAllocation;
    char* start = pages + mapped - padded;
    std::memset(pages, 0xff, mapped);
    mprotect(pages + mapped, page, PROT_NONE);
    if (!open_accesses) mprotect(pages, mapped, PROT_NONE);
    ASAN_POISON_MEMORY_REGION(pages, mapped);
    ASAN_UNPOISON_MEMORY_REGION(start, bytes);
    allocations[start] = {pages, mapped, bytes, current_device()};
    ++controls.allocations;
    controls.peak = std::max(controls.peak, controls.in_use += bytes);
    *pointer = start;
    return cudaSuccess;
}

// It does not wait, as NVIDIA does not promise to. So work that is still queued on it faults.
cudaError_t cudaFree(void* pointer) {
    const Lock lock(mutex);
    const Busy busy;
    controls.locked_waits += PyGILState_Check();
    const auto found = allocations.find(static_cast<char*>(pointer));
    if (found == allocations.end()) return cudaErrorInvalidValue;
    const Allocation& allocation = found->second;
    ASAN_UNPOISON_MEMORY_REGION(allocation.pages, allocation.mapped);
    munmap(allocation.pages, allocation.mapped + page);
    controls.in_use -= allocation.bytes;
    allocations.erase(found);
    return cudaSuccess;
}

cudaError_t cudaMemcpy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind) {
    const cudaError_t status = copy(to, from, bytes, kind);
    emulation::count_wait();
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
    emulation::count_wait();
    if (!stream) return drain();
    const Busy busy;
    allow_access(true);
    for (const auto& work : std::exchange(stream->queue, {})) work();
    allow_access(false);
    return status_so_far();
}

cudaError_t cudaDeviceSynchronize() { return cudaStreamSynchronize(nullptr); }

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned) {
    current_device();
    *event = new CUevent_st;
    return cudaSuccess;
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
    delete event;
    return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
    if (stream) return cudaErrorInvalidValue;
    const Lock lock(mutex);
    event->place = queued;
    return cudaSuccess;
}

// It counts as a wait only if the event has not been reached.
cudaError_t cudaEventSynchronize(cudaEvent_t event) {
    const Lock lock(mutex);
    if (event->place > done) emulation::count_wait();
    run_until(event->place);
    return status_so_far();
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned) {
    const Lock lock(mutex);
    if (stream) stream->queue.push_back([place = event->place] { run_until(place); });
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
    controls.locked_waits += PyGILState_Check();
    *pointer = new char[bytes];
    return cudaSuccess;
}

cudaError_t cudaFreeHost(void* pointer) {
    current_device();
    delete[] static_cast<char*>(pointer);
    return cudaSuccess;
}
