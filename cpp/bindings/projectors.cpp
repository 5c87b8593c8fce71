// The native projectors, as operators that Python and the solver can both apply.
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include "bindings/host.hpp"
#include "cpu/dispatch.hpp"
#include "projectors/gridding.hpp"
#include "projectors/lanes.hpp"
#include "projectors/rebinning.hpp"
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

// `sample` takes values from a grid, and `spread` is its transpose.
template <class T, class Sampler, class Size>
void bind_sampling(py::class_<Sampler>& sampler, Size grid_size, Size samples_size) {
    const auto sample = [=](const Sampler& self, const HostArray<T>& grid, HostArray<T> samples) {
        const T* from = checked_data(grid, (self.*grid_size)());
        T* to = checked_target(samples, (self.*samples_size)());
        const py::gil_scoped_release unlocked;
        self.sample(from, to);
    };
    const auto spread = [=](const Sampler& self, const HostArray<T>& samples, HostArray<T> grid) {
        const T* from = checked_data(samples, (self.*samples_size)());
        T* to = checked_target(grid, (self.*grid_size)());
        const py::gil_scoped_release unlocked;
        self.spread(from, to);
    };
    sampler.def("sample", sample, "grid"_a.noconvert(), "samples"_a.noconvert());
    sampler.def("spread", spread, "samples"_a.noconvert(), "grid"_a.noconvert());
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
    bind_sampling<float>(gridding, &Gridding::spectrum_size, &Gridding::lines_size);
    bind_sampling<double>(gridding, &Gridding::spectrum_size, &Gridding::lines_size);
}

std::vector<double> copy_of(const HostArray<double>& values) {
    return {values.data(), values.data() + values.size()};
}

void bind_rebinning(py::module_& module) {
    using Values = HostArray<double>;
    py::class_<Rebinning> rebinning(module, "Rebinning");
    rebinning.def(py::init([](int offsets, int directions, const Values& turns,
                              const std::vector<int>& firsts, const Values& weights,
                              const std::vector<std::pair<Values, Values>>& views) {
        std::vector<Rebinning::Column> columns(firsts.size());
        const double* turn = checked_data(turns, int64_t(firsts.size()));
        const double* taps = checked_data(weights, turns.size() * Rebinning::taps);
        for (std::size_t c = 0; c < columns.size(); ++c) {
            columns[c].turn = turn[c], columns[c].first = firsts[c];
            std::copy_n(taps + c * Rebinning::taps, Rebinning::taps, columns[c].weights);
        }
        std::vector<Rebinning::Family> families;
        for (const auto& [places, kernel] : views)
            families.push_back({copy_of(places), copy_of(kernel), int(kernel.shape(1))});
        return Rebinning(offsets, directions, std::move(columns), std::move(families));
    }));
    rebinning.attr("taps") = Rebinning::taps;
    rebinning.attr("steps") = Rebinning::steps;
    bind_sampling<float>(rebinning, &Rebinning::grid_size, &Rebinning::fan_size);
    bind_sampling<double>(rebinning, &Rebinning::grid_size, &Rebinning::fan_size);
}

void bind_tiled(py::module_& module) {
    const auto make = [](const HostArray<double>& rays, int rows, int columns,
                         std::array<int, 3> size, std::array<double, 3> spacing,
                         std::vector<std::array<double, 3>> sources, std::vector<double> places,
                         int side) {
        const auto self = std::make_shared<TiledProjector>(
            Scanner(rays.data(), rays.size() / 18, rows, columns, size, spacing, true),
            std::move(sources), std::move(places), side);
        return make_projection(self->scanner, Projection::fbp,
                               [=](auto* in, auto* out) { self->apply(in, out); });
    };
    module.def("tiled_back_projector", make, "rays"_a, "rows"_a, "columns"_a, "size"_a, "spacing"_a,
               "sources"_a, "places"_a, "side"_a);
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
    bind_rebinning(module);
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
