// The native projectors, as operators that Python and the solver can both apply.
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include "bindings/host.hpp"
#include "cpu/dispatch.hpp"
#include "projectors/gridding.hpp"
#include "projectors/lanes.hpp"
#include "projectors/volume_projector.hpp"

namespace abba::bindings {

using namespace projectors;
using namespace pybind11::literals;

namespace {

template <class Function>
std::shared_ptr<Operator> make_projection(const Scanner& scanner, Projection projection,
                                          Function apply) {
    const bool forward = gives_data(projection);
    return std::make_shared<OperatorOf<Function>>(forward ? scanner.samples() : scanner.voxels(),
                                                  forward ? scanner.voxels() : scanner.samples(),
                                                  apply);
}

template <class Projector>
void bind_projector(py::module_& module, const char* name) {
    py::class_<Projector, std::shared_ptr<Projector>>(module, name)
        .def(py::init([](const HostArray<double>& rays, int rows, int columns,
                         std::array<int, 3> size, std::array<double, 3> spacing, bool divergent) {
                 return std::make_shared<Projector>(Scanner(rays.data(), rays.size() / 18, rows,
                                                            columns, size, spacing, divergent));
             }),
             "rays"_a, "rows"_a, "columns"_a, "size"_a, "spacing"_a, "divergent"_a)
        .def("operator", [](std::shared_ptr<Projector> self, Projection projection) {
            return make_projection(self->scanner, projection,
                                   [=](auto* in, auto* out) { self->apply(projection, in, out); });
        });
}

template <class T>
HostArray<T> apply(const Operator& self, const HostArray<T>& in) {
    HostArray<T> out(self.rows);
    const T* from = checked_data(in, self.columns);
    T* to = out.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        self.apply(from, to);
    }
    return out;
}

// For the rows of `in`, as many at a time as the stack kernels carry.
template <class T>
HostArray<T> apply_batch(const SliceProjector& projector, Projection projection,
                         const HostArray<T>& in) {
    const Scanner& scanner = projector.scanner;
    const int64_t count = in.shape(0), lanes = cpu::active_kernels<T>().stack_lanes;
    const int64_t rows = gives_data(projection) ? scanner.samples() : scanner.voxels();
    const int64_t columns = scanner.samples() + scanner.voxels() - rows;
    HostArray<T> out({count, rows});
    const T* from = checked_data(in, count * columns);
    T* to = out.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        for (int64_t first = 0; first < count; first += lanes) {
            std::vector<const T*> sources;
            std::vector<T*> targets;
            for (int64_t i = first; i < std::min(first + lanes, count); ++i)
                sources.push_back(from + i * columns), targets.push_back(to + i * rows);
            projector.apply_stack(projection, sources, targets);
        }
    }
    return out;
}

template <class T>
void bind_gridding_for(py::class_<Gridding>& gridding) {
    const auto sample = [](const Gridding& self, const HostArray<T>& spectrum, HostArray<T> lines) {
        const T* from = checked_data(spectrum, self.spectrum_size());
        T* to = checked_target(lines, self.lines_size());
        const py::gil_scoped_release unlocked;
        self.sample(from, to);
    };
    const auto spread = [](const Gridding& self, const HostArray<T>& lines, HostArray<T> spectrum) {
        const T* from = checked_data(lines, self.lines_size());
        T* to = checked_target(spectrum, self.spectrum_size());
        const py::gil_scoped_release unlocked;
        self.spread(from, to);
    };
    gridding.def("sample", sample, "spectrum"_a.noconvert(), "lines"_a.noconvert());
    gridding.def("spread", spread, "lines"_a.noconvert(), "spectrum"_a.noconvert());
}

void bind_gridding(py::module_& module) {
    using kernels::gridding_steps, kernels::gridding_taps;
    py::class_<Gridding> gridding(module, "Gridding");
    gridding.def(py::init([](int width, int height, const HostArray<double>& steps, int64_t samples,
                             const HostArray<double>& weights) {
        return Gridding(width, height, steps.data(), steps.size() / 2, samples,
                        checked_data(weights, gridding_steps * gridding_taps));
    }));
    gridding.attr("margin") = Gridding::margin;
    gridding.attr("taps") = gridding_taps;
    gridding.attr("steps") = gridding_steps;
    bind_gridding_for<float>(gridding);
    bind_gridding_for<double>(gridding);
}

}  // namespace

void bind_projectors(py::module_& module) {
    py::enum_<Projection>(module, "Projection")
        .value("forward", Projection::forward)
        .value("transpose", Projection::transpose)
        .value("pixel", Projection::pixel)
        .value("fbp", Projection::fbp)
        .value("pixel_transpose", Projection::pixel_transpose)
        .value("fbp_transpose", Projection::fbp_transpose);

    py::class_<Operator, std::shared_ptr<Operator>>(module, "Operator")
        .def("__call__", apply<float>, "vector"_a.noconvert())
        .def("__call__", apply<double>, "vector"_a.noconvert());

    bind_projector<SliceProjector>(module, "SliceProjector");
    bind_projector<VolumeProjector>(module, "VolumeProjector");
    module.def("apply_batch", apply_batch<float>, "projector"_a, "projection"_a,
               "in"_a.noconvert());
    module.def("apply_batch", apply_batch<double>, "projector"_a, "projection"_a,
               "in"_a.noconvert());
    bind_gridding(module);

    py::class_<Lanes, std::shared_ptr<Lanes>>(module, "Lanes")
        .def(py::init<int>())
        .def("enter", &Lanes::enter, py::call_guard<py::gil_scoped_release>())
        .def("leave", &Lanes::leave, py::call_guard<py::gil_scoped_release>())
        .def_static("set_alone", &Lanes::set_alone)
        .def("operator", [](std::shared_ptr<Lanes> self, int lane,
                            std::shared_ptr<SliceProjector> projector, Projection projection) {
            return make_projection(projector->scanner, projection, [=](auto* in, auto* out) {
                self->apply(lane, *projector, projection, in, out);
            });
        });
}

}  // namespace abba::bindings
