// The denoiser of abba._core.
#include "cpu/denoise.hpp"

#include <pybind11/stl.h>

#include "bindings/host.hpp"
#include "cpu/threads.hpp"

namespace abba::bindings {
namespace {

using Floats = HostArray<float>;
using Stack = std::vector<Floats>;

std::vector<const float*> pointers(const Stack& stack, std::size_t count, std::int64_t size) {
    if (stack.size() != count) throw std::invalid_argument("the stacks differ in their slices");
    std::vector<const float*> found;
    for (const Floats& slice : stack) found.push_back(checked_data(slice, size));
    return found;
}

cpu::Slices to_slices(const Stack& noisy, const Stack& pilot, const std::optional<Floats>& support,
                      int first, Floats& out) {
    if (!out.size() || first < 0 || first + out.shape(0) > py::ssize_t(noisy.size()))
        throw std::invalid_argument("the wanted slices are not among those that are given");
    cpu::Slices slices{int(out.shape(1)), int(out.shape(2)), {}, {}, nullptr, first, {}};
    const std::int64_t pixels = out.shape(1) * out.shape(2);
    slices.noisy = pointers(noisy, noisy.size(), pixels);
    if (!pilot.empty()) slices.pilot = pointers(pilot, noisy.size(), pixels);
    if (support) slices.support = checked_data(*support, pixels);
    for (py::ssize_t z = 0; z < out.shape(0); ++z) slices.out.push_back(out.mutable_data(z));
    return slices;
}

// `limits` and `variances` have the shape of a block, (z, x, y).
void shrink(const Stack& noisy, const Stack& pilot, const std::optional<Floats>& support, int first,
            Floats& out, const Stack& levels, const Floats& limits, const Floats& variances,
            float scale) {
    const cpu::Slices slices = to_slices(noisy, pilot, support, first, out);
    const int depth = int(limits.shape(0)), side = int(limits.shape(1));
    if (depth > int(noisy.size())) throw std::invalid_argument("a block is deeper than the stack");
    const std::int64_t cells = cpu::ceil_div(slices.height, cpu::level_cell) *
                               cpu::ceil_div(slices.width, cpu::level_cell);
    const cpu::Shrinkage shrinkage{depth,
                                   side,
                                   pointers(levels, noisy.size(), cells),
                                   checked_data(limits, depth * side * side),
                                   checked_data(variances, limits.size()),
                                   scale};
    const py::gil_scoped_release unlocked;
    cpu::shrink(slices, shrinkage);
}

void restore(const Stack& noisy, const Stack& pilot, const std::optional<Floats>& support,
             int first, Floats& out, const std::vector<float>& along_z,
             const std::vector<float>& across) {
    const cpu::Slices slices = to_slices(noisy, pilot, support, first, out);
    if (pilot.empty() || along_z.size() % 2 == 0 || across.size() % 2 == 0)
        throw std::invalid_argument("a pilot and an odd number of taps are needed");
    const py::gil_scoped_release unlocked;
    cpu::restore(slices, along_z, across);
}

Floats halve(const Stack& fine) {
    if (fine.empty() || fine[0].ndim() != 2) throw std::invalid_argument("slices are needed");
    const py::ssize_t count = py::ssize_t(fine.size());
    const py::ssize_t height = fine[0].shape(0), width = fine[0].shape(1);
    const std::vector<const float*> slices = pointers(fine, fine.size(), height * width);
    Floats coarse({count, (height + 1) / 2, (width + 1) / 2});
    float* out = coarse.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        cpu::halve(slices, int(height), int(width), out);
    }
    return coarse;
}

void add_doubled(const Floats& plus, const Floats& minus, const std::optional<Floats>& support,
                 Floats& fine) {
    const std::int64_t count = fine.shape(0), height = fine.shape(1), width = fine.shape(2);
    const std::int64_t halved = count * ((height + 1) / 2) * ((width + 1) / 2);
    const float *added = checked_data(plus, halved), *taken = checked_data(minus, halved);
    const float* mask = support ? checked_data(*support, height * width) : nullptr;
    float* out = fine.mutable_data();
    const py::gil_scoped_release unlocked;
    cpu::add_doubled(added, taken, mask, int(count), int(height), int(width), out);
}

}  // namespace

void bind_denoiser(py::module_& module) {
    using namespace py::literals;
    module.attr("level_cell") = cpu::level_cell;
    module.def("shrink", shrink, "noisy"_a, "pilot"_a, "support"_a, "first"_a, "out"_a.noconvert(),
               "levels"_a, "limits"_a, "variances"_a, "scale"_a);
    module.def("restore", restore, "noisy"_a, "pilot"_a, "support"_a, "first"_a,
               "out"_a.noconvert(), "along_z"_a, "across"_a);
    module.def("halve", halve, "fine"_a);
    module.def("add_doubled", add_doubled, "plus"_a, "minus"_a, "support"_a, "fine"_a.noconvert());
}

}  // namespace abba::bindings
