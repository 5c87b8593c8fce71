// The twins of `without_metal` and `_Bridge` in python/abba/_corrections/metal.py.
#include "indexing.cuh"
#include "kernels.hpp"

namespace abba::cuda {

// The mean of a ray and those in the two columns beside it.
__device__ inline float with_neighbours(const float* line, int64_t column, int64_t columns) {
    return (line[clamped(column - 1, columns)] + line[column] +
            line[clamped(column + 1, columns)]) /
           3;
}

void add_metal_terms(const Array& values, const Array& shadow, float mixed, float square,
                     float cube) {
    const DeviceScope scope(values.device);
    const float* metal = shadow.data<float>(values.size());
    float* data = values.floats();
    for_each(values.size(), [=] __device__(int64_t index) {
        const float p = data[index], m = metal[index];
        data[index] = p + m * (mixed * p + m * (square + cube * m));
    });
}

void doubt_rays(const Array& values, const Array& shadow, float starved, float fade,
                const Array& doubts) {
    const DeviceScope scope(values.device);
    const int64_t columns = extent_of(values).c;
    const float *data = values.floats(), *metal = shadow.data<float>(values.size());
    float* doubt = doubts.data<float>(values.size());
    for_each(values.size(), [=] __device__(int64_t index) {
        const int64_t column = index % columns;
        const float excess = with_neighbours(data + index - column, column, columns) / starved - 1;
        doubt[index] = metal[index] > 0 ? fminf(fmaxf((excess / fade + 1) / 2, 0), 1) : 0;
    });
}

void bridge_rays(const Array& values, const Array& shadow, float linear, const Array& doubts,
                 const Array& out) {
    const DeviceScope scope(out.device);
    const int64_t size = values.size(), columns = extent_of(values).c;
    const float *data = values.floats(), *metal = shadow.data<float>(size);
    const float* doubt = doubts.data<float>(size);
    float* bridged = out.data<float>(size);
    for_each(size, [=] __device__(int64_t index) {
        bridged[index] = data[index];
        if (doubt[index] == 0) return;
        const int64_t column = index % columns, line = index - column;
        int64_t before = column, after = column;
        while (before > 0 && doubt[line + before] >= 0.5f) --before;
        while (after < columns - 1 && doubt[line + after] >= 0.5f) ++after;
        const auto without_metal = [&](int64_t at) {
            return with_neighbours(data + line, at, columns) -
                   linear * with_neighbours(metal + line, at, columns);
        };
        const float way = after > before ? float(column - before) / float(after - before) : 0;
        const float straight = (1 - way) * without_metal(before) + way * without_metal(after);
        bridged[index] += doubt[index] * (straight + linear * metal[index] - data[index]);
    });
}

}  // namespace abba::cuda
