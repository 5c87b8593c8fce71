// abba._cuda: the CUDA back end. python/abba/_cuda.pyi lists what it exports.
#include "bind.hpp"
#include "bindings/conversions.hpp"
#include "capsule.hpp"
#include "solve.hpp"

namespace abba::cuda {
namespace {

using namespace pybind11::literals;

// Calls `f` with the array's typed data, on its device.
template <class Function>
auto with_data(const Array& array, Function f) {
    const DeviceScope scope(array.device);
    return array.itemsize == 4 ? f(array.data<float>(array.size()))
                               : f(array.data<double>(array.size()));
}

// From a DLPack capsule, or from one of our own arrays, whose memory is never freed too soon.
template <class T>
void take(const py::object& source, T* to, int64_t size) {
    if (py::isinstance<Array>(source))
        return convert(source.cast<const Array&>().tensor(), to, size);
    convert(tensor_in(source), to, size);
    finish_our_work();  // the owner may reuse its memory as soon as we return
}

void assign(const Array& array, const py::object& source) {
    with_data(array, [&](auto* data) { take(source, data, array.size()); });
}

void fill_bytes(const Array& array, int byte) {
    with_data(array, [&](auto* data) {
        check(cudaMemsetAsync(data, byte, array.size() * array.itemsize, nullptr),
              "cudaMemsetAsync");
    });
}

void multiply(const Array& values, const Array& factors, const Array& out) {
    const dlpack::Tensor second = factors.tensor();
    with_data(out, [&](auto* data) { convert(values.tensor(), data, out.size(), &second); });
}

Array copy_of(const py::object& capsule, int itemsize) {
    const dlpack::Tensor& tensor = tensor_in(capsule);
    const bool fits_float32 = tensor.bits <= (tensor.code == dlpack::floating ? 32 : 16);
    const Array copy({size_of(tensor)},
                     itemsize       ? itemsize
                     : fits_float32 ? 4
                                    : 8,
                     tensor.device_id);
    assign(copy, capsule);
    return copy;
}

// A consumer names the stream on which it will use the array.
void hand_to(const Array& array, std::intptr_t stream) {
    constexpr std::intptr_t ours = 1, unordered = -1;
    if (stream == ours) return;
    lend_to_another_stream(array.memory);
    if (stream == unordered) return;
    const DeviceScope scope(array.device);
    Event filled;
    filled.mark();
    filled.precede(reinterpret_cast<cudaStream_t>(stream));
}

// The function, with a first argument that is the device on which it runs.
template <class Result, class... Arguments>
auto on_a_device(Result (*function)(Arguments...)) {
    return [function](int device, Arguments... arguments) {
        const DeviceScope scope(device);
        return function(arguments...);
    };
}

// Python sees only `exchange`, which it may keep or overwrite, and never the solver's own memory.
class PythonOperator final : public Operator {
public:
    PythonOperator(int64_t rows, Array exchange, py::object function)
        : Operator(rows, exchange.size()),
          exchange_(std::move(exchange)),
          function_(std::move(function)) {}

    void apply(const float* in, float* out) const override { call(in, out); }
    void apply(const double* in, double* out) const override { call(in, out); }

private:
    template <class T>
    void call(const T* in, T* out) const {
        check(cudaMemcpyAsync(exchange_.data<T>(columns), in, columns * sizeof(T),
                              cudaMemcpyDeviceToDevice, nullptr),
              "cudaMemcpyAsync");
        const py::gil_scoped_acquire locked;
        const py::object product = function_(exchange_);
        check(cudaSetDevice(exchange_.device), "cudaSetDevice");  // Python may have changed it
        take(product, out, rows);
    }

    Array exchange_;
    py::object function_;
};

template <class T>
py::tuple solve_in(const Operators& operators, const Array& b, const Array* x0, const Array* x_true,
                   const Array* support, const Array* roots, const py::object& stage,
                   const py::object& watch, SharedProbe* probe) {
    const int64_t n = operators.A.columns;
    const int device = b.device;
    const DeviceScope scope(device);
    Options options = bindings::to_options(stage);
    options.zero_start = !x0;
    const Array x({n}, sizeof(T), device);
    if (x0)
        check(cudaMemcpyAsync(x.data<T>(n), x0->data<T>(n), n * sizeof(T), cudaMemcpyDeviceToDevice,
                              nullptr),
              "cudaMemcpyAsync");
    const Problem<T> problem{operators,
                             b.data<T>(operators.A.rows),
                             x_true ? x_true->data<T>(n) : nullptr,
                             x.data<T>(n),
                             support ? support->data<T>(n) : nullptr,
                             roots ? roots->data<T>(operators.A.rows) : nullptr};
    const auto report = bindings::to_observer<T>(watch, [=](const std::function<void(T*)>& write) {
        const DeviceScope inner(device);
        const Array image({n}, sizeof(T), device);
        write(image.data<T>(n));
        return image;
    });
    // Python may leave another device current.
    const Observer<T> observer = [&](const Status& status, OnDemand<T> on_demand) {
        if (on_demand.snapshot)
            on_demand.snapshot = [device, take = on_demand.snapshot] {
                const DeviceScope inner(device);
                return take();
            };
        const bool stop = report(status, on_demand);
        check(cudaSetDevice(device), "cudaSetDevice");
        return stop;
    };
    if (options.choose)
        options.choose = [device, choose = options.choose](const Snapshot& snapshot) {
            const double lambda = choose(snapshot);
            check(cudaSetDevice(device), "cudaSetDevice");
            return lambda;
        };
    Outcome outcome;
    {
        const py::gil_scoped_release unlocked;
        outcome = solve(problem, options, observer, probe);
    }
    return py::make_tuple(x, bindings::to_python(outcome));
}

// A `DeviceScope` that Python ends.
struct Scope {
    std::unique_ptr<DeviceScope> held;
};

void bind_array(py::module_& module) {
    py::class_<Array>(module, "DeviceArray", py::module_local())
        .def(py::init<std::vector<int64_t>, int, int, int>(), "shape"_a, "itemsize"_a, "device"_a,
             "code"_a = int(dlpack::floating))
        .def_readonly("code", &Array::code)
        .def_property_readonly("address",
                               [](const Array& self) { return std::uintptr_t(self.memory.get()); })
        .def("every", &Array::every)
        .def("narrow", &Array::narrow)
        .def_property_readonly("shape",
                               [](const Array& self) { return py::tuple(py::cast(self.shape)); })
        .def_readonly("itemsize", &Array::itemsize)
        .def_readonly("device", &Array::device)
        .def_property_readonly("contiguous", &Array::contiguous)
        .def("reshape", &Array::reshape)
        .def("part", &Array::part)
        .def("broadcast_to", &Array::broadcast_to)
        .def("swapaxes", &Array::swapaxes)
        .def("assign", assign)
        .def("norm",
             [](const Array& self) {
                 return with_data(self, [&](auto* data) { return norm(data, self.size()); });
             })
        .def("poison", [](const Array& self) { fill_bytes(self, 0xff); })
        .def("clear", [](const Array& self) { fill_bytes(self, 0); })
        .def("__dlpack_device__",
             [](const Array& self) { return py::make_tuple(int(dlpack::cuda), self.device); })
        .def(
            "__dlpack__",
            [](const Array& self, std::optional<std::intptr_t> stream, const py::kwargs& rest) {
                if (rest.contains("copy") && py::bool_(rest["copy"]))
                    throw py::buffer_error("a DeviceArray is shared, never copied");
                if (stream) hand_to(self, *stream);
                return to_capsule(self);
            },
            "stream"_a = py::none());
}

}  // namespace
}  // namespace abba::cuda

PYBIND11_MODULE(_cuda, module) {
    using namespace abba;
    using namespace abba::cuda;
    py::register_local_exception<OutOfMemory>(module, "OutOfMemory", PyExc_MemoryError);
    bind_array(module);
    py::class_<PythonOperator>(module, "PythonOperator", py::module_local())
        .def(py::init<int64_t, Array, py::object>());

    py::class_<SharedProbe>(module, "SharedProbe", py::module_local())
        .def(py::init([](const PythonOperator& A, const PythonOperator& B) {
                 return SharedProbe{{A, B, nullptr}, nullptr};
             }),
             py::keep_alive<1, 2>(), py::keep_alive<1, 3>());
    bind_transfers(module);
    bind_kernels(module);

    module.def("device_count", device_count);
    module.def("copy_of", copy_of);
    module.def("free_memory", on_a_device(free_memory));
    module.def("release_idle_memory", on_a_device(release_idle_memory));
    module.def("make_room", on_a_device(make_room));
    module.def("keep_idle_memory", keep_idle_memory);
    module.def("poison_new_memory", poison_new_memory);
    module.def("synchronize", on_a_device(finish_our_work));
    module.def("current_device", current_device);
    module.def("seconds_waited", WaitClock::seconds);
    module.def("waiting_for", [](const py::function& work) {
        const WaitClock clock;
        work();
    });
    module.def("capability", capability);
    module.def("model", model);
    module.attr("oldest_capability") = ABBA_OLDEST_CAPABILITY;
    py::class_<Scope>(module, "DeviceScope", py::module_local())
        .def(py::init([](int device) { return Scope{std::make_unique<DeviceScope>(device)}; }))
        .def("end", [](Scope& self) { self.held.reset(); });
    module.def("set_device", [](int device) { check(cudaSetDevice(device), "cudaSetDevice"); });
    module.def("multiply", multiply);
    module.def("solve", [](const PythonOperator& A, const PythonOperator& B,
                           const PythonOperator* L, const Array& b, const Array* x0,
                           const Array* x_true, const Array* support, const Array* roots,
                           const py::object& stage, const py::object& watch, SharedProbe* probe) {
        const auto run = b.itemsize == 4 ? solve_in<float> : solve_in<double>;
        return run({A, B, L}, b, x0, x_true, support, roots, stage, watch, probe);
    });
}
