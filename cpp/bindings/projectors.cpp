// The native projectors, as operators that Python and the solver can both apply.
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include "bindings/host.hpp"
#include "projectors/lanes.hpp"
#include "projectors/volume_projector.hpp"

namespace abba::bindings {

using namespace projectors;
using namespace pybind11::literals;

namespace {

template <class Function>
std::shared_ptr<Operator> make_projection(const Scanner& scanner, Projection projection,
                                          Function apply) {
    const bool forward = projection == Projection::forward;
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

}  // namespace

void bind_projectors(py::module_& module) {
    py::enum_<Projection>(module, "Projection")
        .value("forward", Projection::forward)
        .value("transpose", Projection::transpose)
        .value("pixel", Projection::pixel)
        .value("fbp", Projection::fbp);

    py::class_<Operator, std::shared_ptr<Operator>>(module, "Operator")
        .def("__call__", apply<float>, "vector"_a.noconvert())
        .def("__call__", apply<double>, "vector"_a.noconvert());

    bind_projector<SliceProjector>(module, "SliceProjector");
    bind_projector<VolumeProjector>(module, "VolumeProjector");

    py::class_<Lanes, std::shared_ptr<Lanes>>(module, "Lanes")
        .def(py::init<int>())
        .def("enter", &Lanes::enter, py::call_guard<py::gil_scoped_release>())
        .def("leave", &Lanes::leave, py::call_guard<py::gil_scoped_release>())
        .def("operator", [](std::shared_ptr<Lanes> self, int lane,
                            std::shared_ptr<SliceProjector> projector, Projection projection) {
            return make_projection(projector->scanner, projection, [=](auto* in, auto* out) {
                self->apply(lane, *projector, projection, in, out);
            });
        });
}

}  // namespace abba::bindings
