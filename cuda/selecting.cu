#include "indexing.cuh"
#include "kernels.hpp"

namespace abba::cuda {

void mix_views(const Array& starts, const Array& indices, const Array& weights, const Array& values,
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

void find_dips(const Array& sinogram, float least, const Array& found) {
    const DeviceScope scope(found.device);
    const int64_t views = sinogram.shape.at(0), columns = sinogram.shape.at(1);
    const auto room = static_cast<unsigned long long>(found.size() - 1);
    require(views > 1);
    const float* values = sinogram.data<float>(views * columns);
    auto* list = found.data<unsigned long long>(found.size());
    check(cudaMemsetAsync(list, 0, sizeof *list, nullptr), "cudaMemsetAsync");
    for_each(views * columns, [=] __device__(int64_t i) {
        const int64_t before = i >= columns ? i - columns : i + columns;
        const int64_t after = i < (views - 1) * columns ? i + columns : i - columns;
        if (!(fminf(values[before], values[after]) - values[i] > least)) return;
        const unsigned long long place = atomicAdd(list, 1ull);
        if (place < room) list[place + 1] = static_cast<unsigned long long>(i);
    });
}

// Each value counts those before it in order. That is quadratic, for lists of about a hundred.
void middle_means(const Array& values, bool of_sizes, const Array& out) {
    const DeviceScope scope(out.device);
    const int64_t columns = out.size(), count = values.size() / columns, quarter = count / 4;
    const float* in = values.data<float>(count * columns);
    float* means = out.floats();
    for_each(columns, [=] __device__(int64_t column) {
        const auto at = [&](int64_t i) {
            return of_sizes ? fabsf(in[i * columns + column]) : in[i * columns + column];
        };
        double total = 0;
        for (int64_t i = 0; i < count; ++i) {
            const float own = at(i);
            int64_t rank = 0;
            for (int64_t j = 0; j < count; ++j) {
                const float other = at(j);
                rank += other < own || (other == own && j < i);
            }
            if (rank >= quarter && rank < count - quarter) total += own;
        }
        means[column] = float(total / double(count - 2 * quarter));
    });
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
