#include "indexing.cuh"
#include "kernels.hpp"

namespace abba::cuda {

void mix_lines(const Array& starts, const Array& indices, const Array& weights, const Array& values,
               float keep, const Array& out) {
    const DeviceScope scope(out.device);
    const Extent from = extent_of(values), to = extent_of(out);
    require(from.a == to.a && from.c == to.c);
    const int64_t *start = starts.data<int64_t>(to.b + 1),
                  *view = indices.data<int64_t>(weights.size());
    const float *weight = weights.floats(), *in = values.floats();
    float* mixed = out.floats();
    for_each_in(to, [=] __device__(int64_t row, int64_t line, int64_t column, int64_t index) {
        float total = keep == 0 ? 0 : keep * mixed[index];
        for (int64_t k = start[line]; k < start[line + 1]; ++k)
            total += weight[k] * in[from.at(row, clamped(view[k], from.b), column)];
        mixed[index] = total;
    });
}

void gather(const Array& values, const Array& indices, const Array& out) {
    const DeviceScope scope(out.device);
    const int64_t size = values.size(), *at = indices.data<int64_t>(out.size());
    const float* from = values.floats();
    float* to = out.floats();
    for_each(out.size(), [=] __device__(int64_t i) { to[i] = from[clamped(at[i], size)]; });
}

void scatter(const Array& values, const Array& indices, const Array& from) {
    const DeviceScope scope(values.device);
    const int64_t size = values.size(), *at = indices.data<int64_t>(from.size());
    const float* given = from.floats();
    float* to = values.floats();
    for_each(from.size(), [=] __device__(int64_t i) { to[clamped(at[i], size)] = given[i]; });
}

void squared_norms(const Array& values, const Array& out) {
    const DeviceScope scope(out.device);
    const int count = int(out.size());
    const int64_t length = values.size() / count;
    const float* in = values.data<float>(count * length);
    const Summation sum(count);
    sum.several(
        length, count, [=] __device__(int row, int64_t i) { return square(in[row * length + i]); },
        Summation::Nothing{}, out.data<double>(count));
}

}  // namespace abba::cuda
