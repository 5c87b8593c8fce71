// The native projectors, as operators that Python and the solver can both apply.
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include "bindings/host.hpp"
#include "cpu/dispatch.hpp"
#include "projectors/lanes.hpp"
#include "projectors/tiled_projector.hpp"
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
HostArray<T> backproject_tiles(const TiledProjector& self, const HostArray<T>& padded,
                               const std::optional<HostArray<bool>>& support) {
    const auto [nx, ny, nz] = self.scanner.size;
    HostArray<T> image = empty_array<T>(self.scanner.voxels());
    const T* from = checked_data(padded, self.layout().size);
    const bool* mask = support ? checked_data(*support, int64_t(nx) * ny) : nullptr;
    T* to = image.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        self.apply(from, mask, to);
    }
    return image;
}

void bind_tiled(py::module_& module) {
    const auto make = [](const HostArray<double>& rays, int rows, int columns,
                         std::array<int, 3> size, std::array<double, 3> spacing,
                         std::vector<std::array<double, 3>> sources, std::vector<double> places,
                         int side) {
        return TiledProjector(
            Scanner(rays.data(), rays.size() / 18, rows, columns, size, spacing, true),
            std::move(sources), std::move(places), side);
    };
    const auto layout = [](const TiledProjector& self) {
        const auto [size, first, view_stride, column_stride] = self.layout();
        return std::tuple(size, first, view_stride, column_stride);
    };
    py::class_<TiledProjector>(module, "TiledProjector")
        .def(py::init(make), "rays"_a, "rows"_a, "columns"_a, "size"_a, "spacing"_a, "sources"_a,
             "places"_a, "side"_a)
        .def("layout", layout)
        .def("apply", backproject_tiles<float>, "padded"_a.noconvert(), "support"_a)
        .def("apply", backproject_tiles<double>, "padded"_a.noconvert(), "support"_a);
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
    bind_tiled(module);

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
