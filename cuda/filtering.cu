#include "indexing.cuh"
#include "kernels.hpp"

namespace abba::cuda {

void pad_rows(const Array& values, const Array& weights, const Array& more_weights, int64_t left,
              const Array& padded) {
    const DeviceScope scope(padded.device);
    const Extent from = extent_of(values), to = extent_of(padded);
    require(from.a == to.a && from.b == to.b && left >= 0 && left + from.c <= to.c);
    const Broadcast in(values, from), first(weights, from), second(more_weights, from);
    float* out = padded.floats();
    for_each_in(to, [=] __device__(int64_t view, int64_t row, int64_t place, int64_t index) {
        const int64_t column = place - left;
        out[index] =
            column < 0 || column >= from.c
                ? 0.f
                : in(view, row, column) * first(view, row, column) * second(view, row, column);
    });
}

void scale_spectra(const Array& spectra, const Array& response) {
    const DeviceScope scope(spectra.device);
    const int64_t length = response.size();
    require(spectra.size() % (2 * length) == 0);
    const float* factors = response.floats();
    float* values = spectra.floats();
    for_each(spectra.size(), [=] __device__(int64_t i) { values[i] *= factors[i / 2 % length]; });
}

void crop_rows(const Array& padded, int64_t top, const Array& out) {
    const DeviceScope scope(out.device);
    const Extent from = extent_of(padded), to = extent_of(out);
    require(from.a == to.a && to.c <= from.c);
    const float* in = padded.floats();
    const Broadcast values(out, to);
    for_each_in(to, [=] __device__(int64_t view, int64_t row, int64_t column, int64_t) {
        values(view, row, column) = in[from.at(view, clamped(row - top, from.b), column)];
    });
}

}  // namespace abba::cuda
