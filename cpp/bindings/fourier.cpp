// The parts of the ramp filter and of the Fourier projectors that abba._core has.
#include <pybind11/stl.h>

#include <complex>

#include "bindings/host.hpp"
#include "cpu/fft.hpp"
#include "projectors/gridding.hpp"
#include "projectors/rebinning.hpp"

namespace abba::bindings {

using namespace projectors;
using namespace pybind11::literals;

namespace {

// Binds a method that reads one array and fills another. The two members give their sizes.
template <class T, class Class>
void bind_map(py::class_<Class>& bound, const char* name, void (Class::*map)(const T*, T*) const,
              int64_t (Class::*in_size)() const, int64_t (Class::*out_size)() const) {
    const auto apply = [=](const Class& self, const HostArray<T>& in, HostArray<T> out) {
        const T* from = checked_data(in, (self.*in_size)());
        T* to = checked_target(out, (self.*out_size)());
        const py::gil_scoped_release unlocked;
        (self.*map)(from, to);
    };
    bound.def(name, apply, py::arg().noconvert(), py::arg().noconvert());
}

template <class T>
void convolve(const cpu::RowFft& self, py::array_t<T> in, int left, const HostArray<T>& response,
              py::array_t<T> out) {
    const auto from = as_rows<const T>(in);
    const auto to = as_rows<T>(out);
    const T* factors = checked_data(response, self.length / 2 + 1);
    const py::gil_scoped_release unlocked;
    self.convolve(from, left, factors, to);
}

template <class T>
void spectra(const cpu::RowFft& self, py::array_t<T> in, const std::optional<HostArray<T>>& weights,
             const HostArray<float>& factors, HostArray<T> out) {
    const auto from = as_rows<const T>(in);
    const int samples = int(factors.shape(1) / 2);
    const T* shares = weights ? checked_data(*weights, in.size()) : nullptr;
    const float* own = checked_data(factors, 2 * from.count() * samples);
    T* to = checked_target(out, factors.size());
    const py::gil_scoped_release unlocked;
    self.spectra(from, shares, own, samples, to);
}

template <class T>
void bind_methods(py::class_<cpu::RowFft>& fft, py::class_<Gridding>& gridding,
                  py::class_<Rebinning>& rebinning) {
    fft.def("convolve", convolve<T>, "rows"_a.noconvert(), "left"_a, "response"_a.noconvert(),
            "out"_a.noconvert());
    fft.def("spectra", spectra<T>, "rows"_a.noconvert(), "weights"_a.noconvert(),
            "factors"_a.noconvert(), "out"_a.noconvert());
    bind_map<T>(gridding, "sample", &Gridding::sample<T>, &Gridding::spectrum_size,
                &Gridding::lines_size);
    bind_map<T>(gridding, "superpose", &Gridding::superpose<T>, &Gridding::lines_size,
                &Gridding::image_size);
    bind_map<T>(rebinning, "sample", &Rebinning::sample<T>, &Rebinning::grid_size,
                &Rebinning::fan_size);
    bind_map<T>(rebinning, "spread", &Rebinning::spread<T>, &Rebinning::fan_size,
                &Rebinning::grid_size);
}

using Values = HostArray<double>;

std::vector<double> copy_of(const Values& values) {
    return {values.data(), values.data() + values.size()};
}

std::unique_ptr<Gridding> make_gridding(int width, const Values& x_scales, int height,
                                        const Values& y_scales, const Values& steps,
                                        int64_t samples, const Values& weights) {
    return std::make_unique<Gridding>(
        Gridding::Axis{width, copy_of(x_scales)}, Gridding::Axis{height, copy_of(y_scales)},
        steps.data(), steps.size() / 2, samples,
        checked_data(weights, kernels::gridding_steps * kernels::gridding_taps));
}

Rebinning make_rebinning(int offsets, int directions, const Values& turns,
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
}

}  // namespace

void bind_fourier(py::module_& module) {
    py::class_<cpu::RowFft> fft(module, "RowFft");
    fft.def(py::init<int>());

    py::class_<Gridding> gridding(module, "Gridding");
    gridding.def(py::init(&make_gridding));
    gridding.attr("margin") = kernels::gridding_margin;
    gridding.attr("taps") = kernels::gridding_taps;
    gridding.attr("steps") = kernels::gridding_steps;

    py::class_<Rebinning> rebinning(module, "Rebinning");
    rebinning.def(py::init(&make_rebinning));
    rebinning.attr("taps") = Rebinning::taps;
    rebinning.attr("steps") = Rebinning::steps;

    bind_methods<float>(fft, gridding, rebinning);
    bind_methods<double>(fft, gridding, rebinning);
}

}  // namespace abba::bindings
