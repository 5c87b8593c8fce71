// Copies through pinned memory, on streams of their own, so that they go on beside our kernels.
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include "array.hpp"
#include "bind.hpp"

namespace abba::cuda {
namespace {

namespace py = pybind11;

// Pinning takes longer than the copy that it speeds up, so a run's slabs share their buffers.
class PinnedPool : public std::enable_shared_from_this<PinnedPool> {
public:
    explicit PinnedPool(int device) : device_(device) {}

    // Bytes that go back to the pool with their last view.
    py::array take(std::size_t bytes) {
        auto loan = std::make_unique<Loan>(shared_from_this(), buffer_of(bytes));
        auto* data = static_cast<std::uint8_t*>(loan->buffer.memory.get());
        const py::capsule owner(loan.get(), [](void* own) { delete static_cast<Loan*>(own); });
        static_cast<void>(loan.release());
        return py::array_t<std::uint8_t>(py::ssize_t(bytes), data, owner);
    }

private:
    struct Pinned {
        std::shared_ptr<void> memory;
        std::size_t bytes;
    };

    struct Loan {
        Loan(std::shared_ptr<PinnedPool> pool, Pinned buffer)
            : pool(std::move(pool)), buffer(std::move(buffer)) {}
        ~Loan() { pool->idle_.push_back(std::move(buffer)); }  // under Python's lock, as `take` is
        std::shared_ptr<PinnedPool> pool;
        Pinned buffer;
    };

    Pinned buffer_of(std::size_t bytes) {
        while (!idle_.empty()) {  // one that is too small is given up
            Pinned idle = std::move(idle_.back());
            idle_.pop_back();
            if (idle.bytes >= bytes) return idle;
        }
        const DeviceScope scope(device_);
        void* memory = nullptr;
        check(cudaMallocHost(&memory, std::max<std::size_t>(bytes, 1)), "allocating pinned memory");
        return {{memory, on_this_device([](void* p) { static_cast<void>(cudaFreeHost(p)); })},
                bytes};
    }

    int device_;
    std::vector<Pinned> idle_;
};

// It returns when the copy is done, and other threads run meanwhile. It does not wait for the
// default stream, so no kernel may still be at work on the array.
void copy_aside(const Array& array, py::array host, bool up) {
    if (!(host.flags() & py::array::c_style)) throw std::invalid_argument("not contiguous");
    void* device = array.bytes(host.size(), int(host.itemsize()));
    void* to = up ? device : host.mutable_data();
    const void* from = up ? host.data() : device;
    const std::size_t bytes = host.nbytes();
    const py::gil_scoped_release unlocked;
    const DeviceScope scope(array.device);
    cudaStream_t stream = nullptr;
    check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), "creating a stream");
    const std::shared_ptr<CUstream_st> owner(
        stream, [](cudaStream_t own) { static_cast<void>(cudaStreamDestroy(own)); });
    check(cudaMemcpyAsync(to, from, bytes, up ? cudaMemcpyHostToDevice : cudaMemcpyDeviceToHost,
                          stream),
          "cudaMemcpyAsync");
    const Waiting waiting;
    check(cudaStreamSynchronize(stream), up ? "an upload" : "a download");
}

}  // namespace

void bind_transfers(py::module_& module) {
    py::class_<PinnedPool, std::shared_ptr<PinnedPool>>(module, "PinnedPool", py::module_local())
        .def(py::init<int>())
        .def("take", &PinnedPool::take);
    module.def("copy_aside", copy_aside);
}

}  // namespace abba::cuda
