// The solver on the CPU back end.
#include "bindings/conversions.hpp"
#include "bindings/host.hpp"
#include "cpu/backend.hpp"
#include "solver/run.hpp"

namespace abba::bindings {
namespace {

using namespace pybind11::literals;

// The function gets an array of its own, which it may keep or overwrite.
class PythonOperator final : public Operator {
public:
    PythonOperator(int64_t rows, int64_t columns, py::object function)
        : Operator(rows, columns), function_(std::move(function)) {}

    void apply(const float* in, float* out) const override { call(in, out); }
    void apply(const double* in, double* out) const override { call(in, out); }

private:
    template <class T>
    void call(const T* in, T* out) const {
        const py::gil_scoped_acquire locked;
        const auto product = function_(HostArray<T>(columns, in)).template cast<HostArray<T>>();
        std::copy_n(checked_data(product, rows), rows, out);
    }

    py::object function_;
};

// A probe for the float32 or the float64 solves that are given it.
struct SharedProbe {
    template <class T>
    struct Typed {
        cpu::Backend<T> backend;
        std::optional<Probe<cpu::Backend<T>, T>> probe;
    };

    // Called with the GIL held.
    template <class T>
    Probe<cpu::Backend<T>, T>* get(const Options& options) {
        auto& [backend, probe] = std::get<Typed<T>>(typed);
        if (!probe) probe.emplace(backend, Operators{*A, *B, L.get()}, options);
        return &*probe;
    }

    std::shared_ptr<Operator> A, B, L;
    std::tuple<Typed<float>, Typed<double>> typed{};
};

template <class T>
py::tuple solve(const Operator& A, const Operator& B, const Operator* L, const HostArray<T>& b,
                const std::optional<HostArray<T>>& x0, const std::optional<HostArray<T>>& x_true,
                const std::optional<HostArray<T>>& support,
                const std::optional<HostArray<T>>& roots, const py::object& stage,
                const py::object& watch, SharedProbe* shared) {
    const int64_t n = A.columns;
    if (B.rows != n || B.columns != A.rows || (L && L->columns != n))
        throw std::invalid_argument("the operators do not fit each other");
    Options options = to_options(stage);
    options.zero_start = !x0;
    HostArray<T> x(n);
    if (x0) std::copy_n(checked_data(*x0, n), n, x.mutable_data());
    const Problem<T> problem{{A, B, L},
                             checked_data(b, A.rows),
                             x_true ? checked_data(*x_true, n) : nullptr,
                             x.mutable_data(),
                             support ? checked_data(*support, n) : nullptr,
                             roots ? checked_data(*roots, A.rows) : nullptr};
    auto* probe = shared && can_share_probe(problem, options) ? shared->get<T>(options) : nullptr;
    const Observer<T> observer = to_observer<T>(watch, [n](const std::function<void(T*)>& write) {
        HostArray<T> image(n);
        write(image.mutable_data());
        return image;
    });
    Outcome outcome;
    {
        const py::gil_scoped_release unlocked;
        cpu::Backend<T> backend;
        outcome = run(backend, problem, options, observer, probe);
    }
    return py::make_tuple(x, to_python(outcome));
}

template <class T>
void bind_solve(py::module_& module) {
    module.def("solve", solve<T>, "A"_a, "B"_a, "L"_a, "b"_a.noconvert(), "x0"_a, "x_true"_a,
               "support"_a, "roots"_a, "stage"_a, "watch"_a, "probe"_a);
}

}  // namespace

void bind_solver(py::module_& module) {
    using Shared = std::shared_ptr<Operator>;
    module.def("python_operator", [](int64_t rows, int64_t columns, py::object function) -> Shared {
        return std::make_shared<PythonOperator>(rows, columns, std::move(function));
    });
    py::class_<SharedProbe>(module, "SharedProbe").def(py::init([](Shared A, Shared B, Shared L) {
        return new SharedProbe{A, B, L};
    }));
    bind_solve<float>(module);
    bind_solve<double>(module);
}

}  // namespace abba::bindings
