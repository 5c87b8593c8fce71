#include <pybind11/stl.h>

#include "bind.hpp"
#include "fft.hpp"
#include "kernels.hpp"

namespace abba::cuda {

namespace py = pybind11;

void bind_kernels(py::module_& module) {
    py::class_<Fft>(module, "Fft", py::module_local())
        .def(py::init<std::vector<int>, int, int>())
        .def("forward", &Fft::forward)
        .def("inverse", &Fft::inverse);
    py::class_<Lines>(module, "Lines", py::module_local())
        .def(py::init<Array, Array, Array, Array, int, float, float>());
    py::class_<Shrinkage>(module, "Shrinkage", py::module_local())
        .def(py::init<Array, Array, Array, float>());
    module.def("pad_rows", pad_rows);
    module.def("scale_spectra", scale_spectra);
    module.def("crop_rows", crop_rows);
    module.def("pad_image", pad_image);
    module.def("crop_image", crop_image);
    module.def("sample_lines", sample_lines);
    module.def("spread_lines", spread_lines);
    module.def("rebin_offsets", rebin_offsets);
    module.def("rebin_directions", rebin_directions);
    module.def("mix_lines", mix_lines);
    module.def("gather", gather);
    module.def("scatter", scatter);
    module.def("squared_norms", squared_norms);
    module.def("find_bright_readings", find_bright_readings);
    module.def("flat_field", flat_field);
    module.def("take_log", take_log);
    module.def("subtract", subtract);
    module.def("polynomial", polynomial);
    module.def("exponential", exponential);
    module.def("remove_scatter", remove_scatter);
    module.def("add_metal_terms", add_metal_terms);
    module.def("doubt_rays", doubt_rays);
    module.def("bridge_rays", bridge_rays);
    module.def("resample", resample);
    module.def("bin_pixels", bin_pixels);
    module.def("pad_intensity", pad_intensity);
    module.def("crop_intensity", crop_intensity);
    module.def("quantize", quantize);
    module.def("shrink", shrink);
    module.def("restore", restore);
    module.def("halve", halve);
    module.def("add_doubled", add_doubled);
}

}  // namespace abba::cuda
