#include "indexing.cuh"
#include "kernels.hpp"

namespace abba::cuda {

void subtract(const Array& values, const Array& offsets) {
    const DeviceScope scope(values.device);
    const Extent extent = extent_of(values);
    const Broadcast offset(offsets, extent);
    float* data = values.floats();
    for_each_in(extent, [=] __device__(int64_t row, int64_t view, int64_t column, int64_t index) {
        data[index] -= offset(row, view, column);
    });
}

void polynomial(const Array& values, const Array& coefficients) {
    const DeviceScope scope(values.device);
    const int degree = int(coefficients.size());
    const float* factors = coefficients.floats();
    float* data = values.floats();
    for_each(values.size(), [=] __device__(int64_t index) {
        float total = 0;
        for (int k = degree - 1; k >= 0; --k) total = (total + factors[k]) * data[index];
        data[index] = total;
    });
}

void exponential(const Array& values, float rate, float highest, const Array& out) {
    const DeviceScope scope(out.device);
    const float* in = values.floats();
    float* result = out.data<float>(values.size());
    for_each(values.size(), [=] __device__(int64_t index) {
        result[index] = expf(rate * fminf(fmaxf(in[index], 0), highest));
    });
}

void remove_scatter(const Array& values, float share, float densest, float slope) {
    const DeviceScope scope(values.device);
    float* data = values.floats();
    for_each(values.size(), [=] __device__(int64_t index) {
        const float within = fminf(data[index], densest);
        const float gain = log1pf(-share) - log1pf(-share * expf(within));
        data[index] = within + gain + slope * (data[index] - within);
    });
}

__device__ inline float sinc(float x) {
    const float angle = 3.14159265f * x;
    return fabsf(angle) < 1e-4f ? 1.f : sinf(angle) / angle;
}

void resample(const Array& values, int axis, const Array& shifts, bool lanczos, const Array& out) {
    const DeviceScope scope(out.device);
    const Extent from = extent_of(values), to = extent_of(out);
    require(from.b == to.b && (axis == 0 ? from.c == to.c : axis == 2 && from.a == to.a));
    const Broadcast shift(shifts, to);
    const int reach = lanczos ? 3 : 1;
    const float* in = values.floats();
    float* moved = out.floats();
    for_each_in(to, [=] __device__(int64_t row, int64_t view, int64_t column, int64_t index) {
        const float whole = floorf(shift(row, view, column)),
                    past = shift(row, view, column) - whole;
        float total = 0, weights = 0;
        for (int tap = 1 - reach; tap <= reach; ++tap) {
            const float distance = float(tap) - past;
            const float weight =
                lanczos ? sinc(distance) * sinc(distance / 3) : 1 - fabsf(distance);
            const int64_t step = int64_t(whole) + tap;
            total += weight * in[axis == 0 ? from.at(clamped(row + step, from.a), view, column)
                                           : from.at(row, view, clamped(column + step, from.c))];
            weights += weight;
        }
        moved[index] = total / weights;
    });
}

void bin_pixels(const Array& values, int rows, int columns, const Array& out) {
    const DeviceScope scope(out.device);
    const Extent from = extent_of(values), to = extent_of(out);
    require(to.a * rows <= from.a && to.b == from.b && to.c * columns <= from.c);
    const float* in = values.floats();
    float* binned = out.floats();
    for_each_in(to, [=] __device__(int64_t row, int64_t view, int64_t column, int64_t index) {
        float total = 0;
        for (int i = 0; i < rows; ++i)
            for (int j = 0; j < columns; ++j)
                total += in[from.at(row * rows + i, view, column * columns + j)];
        binned[index] = total / float(rows * columns);
    });
}

// These two see their values as (views, rows, columns).
void pad_intensity(const Array& values, int64_t top, int64_t left, const Array& padded) {
    const DeviceScope scope(padded.device);
    const Extent from = extent_of(values), to = extent_of(padded);
    require(from.a == to.a);
    const float* in = values.floats();
    float* out = padded.floats();
    for_each_in(to, [=] __device__(int64_t view, int64_t row, int64_t column, int64_t index) {
        out[index] =
            expm1f(-in[from.at(view, clamped(row - top, from.b), clamped(column - left, from.c))]);
    });
}

void crop_intensity(const Array& padded, int64_t top, int64_t left, float darkest,
                    const Array& out) {
    const DeviceScope scope(out.device);
    const Extent from = extent_of(padded), to = extent_of(out);
    require(from.a == to.a && top >= 0 && left >= 0 && top + to.b <= from.b &&
            left + to.c <= from.c);
    const float* in = padded.floats();
    float* values = out.floats();
    for_each_in(to, [=] __device__(int64_t view, int64_t row, int64_t column, int64_t index) {
        values[index] = -log1pf(fmaxf(in[from.at(view, top + row, left + column)], darkest - 1));
    });
}

template <class Stored>
void quantize_to(const Array& values, double offset, double scale, Stored* stored,
                 unsigned long long* clipped) {
    constexpr double largest = Stored(-1);
    const float* in = values.floats();
    for_each(values.size(), [=] __device__(int64_t index) {
        const double steps = (in[index] - offset) / scale;
        if (steps < 0 || steps > largest * (1 + 1e-12)) atomicAdd(clipped, 1ull);
        stored[index] = Stored(rint(fmin(fmax(steps, 0.0), largest)));
    });
}

void quantize(const Array& values, double offset, double scale, const Array& out,
              const Array& clipped) {
    const DeviceScope scope(out.device);
    auto* count = clipped.data<unsigned long long>(1);
    check(cudaMemsetAsync(count, 0, sizeof *count, nullptr), "cudaMemsetAsync");
    if (out.itemsize == 1)
        quantize_to(values, offset, scale, out.data<std::uint8_t>(values.size()), count);
    else
        quantize_to(values, offset, scale, out.data<std::uint16_t>(values.size()), count);
}

}  // namespace abba::cuda
