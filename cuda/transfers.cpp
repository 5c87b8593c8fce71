// Copies between the host and a device. Those that need not wait go through pinned memory.
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <cstring>
#include <map>
#include <mutex>

#include "array.hpp"
#include "bind.hpp"

namespace abba::cuda {
namespace {

namespace py = pybind11;
using std::size_t;

std::shared_ptr<void> allocate_pinned(size_t bytes) {
    void* memory = nullptr;
    const Waiting waiting;
    check(cudaMallocHost(&memory, std::max<size_t>(bytes, 1)), "allocating pinned memory");
    return {memory, on_this_device([](void* own) {
                const Waiting freeing;
                static_cast<void>(cudaFreeHost(own));
            })};
}

// The array's memory, once it is known to match the host's.
void* twin_of(const py::array& host, const Array& array) {
    if (!(host.flags() & py::array::c_style)) throw std::invalid_argument("not contiguous");
    return array.bytes(host.size(), int(host.itemsize()));
}

// Uploads in the default stream, from memory that the caller may change at once. The values wait in
// one pinned half while the other is filled, so the host waits only if it is a whole half ahead.
class Staging {
public:
    static void upload(const Array& array, const py::array& host) {
        static std::mutex mutex;
        static auto& of_device = *new std::map<int, Staging>;
        auto* to = static_cast<char*>(twin_of(host, array));
        const auto* from = static_cast<const char*>(host.data());
        const size_t bytes = host.nbytes();
        const py::gil_scoped_release unlocked;
        const DeviceScope scope(array.device);
        std::unique_lock lock(mutex);
        Staging& own = of_device[array.device];
        lock.unlock();
        own.send(to, from, bytes);
    }

private:
    static constexpr size_t half_bytes = 32 << 20, alignment = 256;

    struct Half {
        std::shared_ptr<void> memory = allocate_pinned(half_bytes);
        Event emptied;
    };

    void send(char* to, const char* from, size_t bytes) {
        const std::lock_guard lock(mutex_);
        for (size_t done = 0; done < bytes;) {
            if (filled_ == half_bytes) {
                filling_.emptied.mark();
                emptying_.emptied.wait();
                std::swap(filling_, emptying_), filled_ = 0;
            }
            const size_t count = std::min(bytes - done, half_bytes - filled_);
            char* staged = static_cast<char*>(filling_.memory.get()) + filled_;
            std::memcpy(staged, from + done, count);
            check(cudaMemcpyAsync(to + done, staged, count, cudaMemcpyHostToDevice, nullptr),
                  "cudaMemcpyAsync");
            done += count, filled_ += (count + alignment - 1) / alignment * alignment;
        }
    }

    std::mutex mutex_;
    Half filling_, emptying_;
    size_t filled_ = 0;
};

void download_into(const Array& array, py::array host) {
    const DeviceScope scope(array.device);
    download(host.mutable_data(), twin_of(host, array), host.nbytes());
}

// A stream for large copies, which go on beside our kernels, and its pinned buffers. Pinning takes
// longer than the copy that it speeds up, so a run's slabs share those.
class SideStream : public std::enable_shared_from_this<SideStream> {
public:
    explicit SideStream(int device) : device_(device) {
        const DeviceScope scope(device);
        cudaStream_t stream = nullptr;
        check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), "creating a stream");
        stream_ = {stream, on_this_device([](cudaStream_t own) {
                       static_cast<void>(cudaStreamDestroy(own));
                   })};
    }

    // Pinned bytes, which come back here with their last view.
    py::array pinned(size_t bytes) {
        auto loan = std::make_unique<Loan>(shared_from_this(), buffer_of(bytes));
        auto* data = static_cast<std::uint8_t*>(loan->buffer.memory.get());
        const py::capsule owner(loan.get(), [](void* own) { delete static_cast<Loan*>(own); });
        static_cast<void>(loan.release());
        return py::array_t<std::uint8_t>(py::ssize_t(bytes), data, owner);
    }

    // No kernel may have been given the array yet. Both return when their copy is done.
    void upload(const Array& fresh, const py::array& host) const {
        copy(twin_of(host, fresh), host.data(), host.nbytes(), cudaMemcpyHostToDevice,
             vacated(fresh.memory));
    }

    void download(const Array& array, const Event& filled, py::array host) const {
        copy(host.mutable_data(), twin_of(host, array), host.nbytes(), cudaMemcpyDeviceToHost,
             filled);
    }

private:
    struct Pinned {
        std::shared_ptr<void> memory;
        size_t bytes;
    };

    struct Loan {
        Loan(std::shared_ptr<SideStream> lender, Pinned buffer)
            : lender(std::move(lender)), buffer(std::move(buffer)) {}
        ~Loan() { lender->idle_.push_back(std::move(buffer)); }  // under Python's lock
        std::shared_ptr<SideStream> lender;
        Pinned buffer;
    };

    Pinned buffer_of(size_t bytes) {
        while (!idle_.empty()) {  // one that is too small is given up
            Pinned idle = std::move(idle_.back());
            idle_.pop_back();
            if (idle.bytes >= bytes) return idle;
        }
        const DeviceScope scope(device_);
        return {allocate_pinned(bytes), bytes};
    }

    void copy(void* to, const void* from, size_t bytes, cudaMemcpyKind kind,
              const Event& after) const {
        const DeviceScope scope(device_);
        const Waiting waiting;
        after.precede(stream_.get());
        check(cudaMemcpyAsync(to, from, bytes, kind, stream_.get()), "cudaMemcpyAsync");
        check(cudaStreamSynchronize(stream_.get()),
              kind == cudaMemcpyHostToDevice ? "an upload" : "a download");
    }

    int device_;
    std::shared_ptr<CUstream_st> stream_;
    std::vector<Pinned> idle_;
};

}  // namespace

void bind_transfers(py::module_& module) {
    py::class_<Event>(module, "Event", py::module_local()).def(py::init([](int device) {
        const DeviceScope scope(device);
        Event now;
        now.mark();
        return now;
    }));
    py::class_<SideStream, std::shared_ptr<SideStream>>(module, "SideStream", py::module_local())
        .def(py::init<int>())
        .def("pinned", &SideStream::pinned)
        .def("upload", &SideStream::upload)
        .def("download", &SideStream::download);
    module.def("upload", Staging::upload);
    module.def("download", download_into);
}

}  // namespace abba::cuda
