// The part of SliceProjector that carries many slices in the SIMD lanes.
#include <algorithm>
#include <limits>
#include <numeric>

#include "cpu/threads.hpp"
#include "projectors/slice_projector.hpp"

namespace abba::projectors {

using cpu::ceil_div;
using cpu::parallel_for;
using cpu::Scratch;

template <class T>
void SliceProjector::Call<T>::forward_stack(const T* const* images, T* const* sinograms) const {
    const int64_t L = kernels.lanes, S = kernels.stack_lanes;
    const int64_t nx = scanner.size[0], ny = scanner.size[1];
    const int64_t stride = ((nx + 4) | 1) * S;  // two pixels of zeros all around
    const Scratch<T> stack(scratch, (ny + 4) * stride);
    parallel_for(ny + 4, [&](int64_t row) {
        T* line = stack.data() + row * stride;
        const int64_t filled = row >= 2 && row < ny + 2 ? nx : 0;
        std::fill_n(line, 2 * S, T(0));
        if (filled) kernels.interleave(images, (row - 2) * nx, nx, line + 2 * S);
        std::fill(line + (2 + filled) * S, line + stride, T(0));
    });
    T* corner = stack.data() + 2 * stride + 2 * S;
    parallel_for(S, [&](int64_t s) {
        if (s == 0 || sinograms[s] != sinograms[s - 1])
            std::fill_n(sinograms[s], scanner.samples(), T(0));
    });

    // The sums of a chunk stay in L2 while the whole image streams past them.
    const int64_t chunk = (384 << 10) / (L * S * int64_t(sizeof(T)));
    const int64_t chunks[2] = {ceil_div(plan.sweeps[0].count(), chunk),
                               ceil_div(plan.sweeps[1].count(), chunk)};
    parallel_for(chunks[0] + chunks[1], [&](int64_t task) {
        const int s = task >= chunks[0];
        const Sweep<T>& sweep = plan.sweeps[s];
        const int64_t index = task - s * chunks[0], first = sweep.count() * index / chunks[s];
        const auto bundles = sweep.range(first, sweep.count() * (index + 1) / chunks[s], int(L));
        // The same detector columns in neighbouring views cross nearly the same pixels.
        std::vector<int64_t> order(bundles.count);
        std::iota(order.begin(), order.end(), 0);
        const auto place = [&](int64_t b) {
            return bundles.bundles[b].first_ray % scanner.columns / L;
        };
        std::stable_sort(order.begin(), order.end(),
                         [&](int64_t a, int64_t b) { return place(a) < place(b); });

        const Scratch<T> sums(scratch, chunk * L * S);
        std::fill_n(sums.data(), bundles.count * L * S, T(0));
        const int64_t line_stride = s == 0 ? stride : S, pixel_stride = s == 0 ? S : stride;
        for (int line = 0; line < sweep.lines; line += kernels::stack_band_lines)
            kernels.joseph_stack(
                bundles, order.data(),
                {corner + line * line_stride, line_stride, pixel_stride, line,
                 std::min(line + kernels::stack_band_lines, sweep.lines), sweep.width},
                sums.data());
        for (int64_t b = 0; b < bundles.count; ++b) {
            const kernels::Bundle& bundle = bundles.bundles[order[b]];
            T* total = sums.data() + b * L * S;
            for (int l = 0; l < bundle.rays; ++l) {
                const T length = plan.lengths[bundle.first_ray + l];
                for (int64_t i = 0; i < S; ++i) total[l * S + i] *= length;
            }
            kernels.deinterleave(total, bundle.first_ray, bundle.rays, sinograms);
        }
    });
}

template <class T>
void SliceProjector::Call<T>::back_stack(Projection projection, const T* const* sinograms,
                                         T* const* images) const {
    const int views = int(scanner.views.size()), columns = scanner.columns;
    const int64_t S = kernels.stack_lanes, stride = ((columns + 3) | 1) * S;
    const Scratch<T> stack(scratch, views * stride);
    parallel_for(views, [&](int64_t v) {
        T* samples = stack.data() + v * stride + S;
        std::fill_n(samples - S, S, T(0));
        kernels.interleave(sinograms, v * columns, columns, samples);
        std::fill(samples + columns * S, samples - S + stride, T(0));
        if (projection == Projection::fbp) return;
        for (int64_t c = 0; c < columns; ++c) {
            const T weight = plan.weights[v * columns + c];
            for (int64_t i = 0; i < S; ++i) samples[c * S + i] *= weight;
        }
    });

    constexpr int side = 32;
    const int nx = scanner.size[0], ny = scanner.size[1];
    const int64_t across = ceil_div(nx, side);
    parallel_for(across * ceil_div(ny, side), [&](int64_t task) {
        const Scratch<T> pixels(scratch, side * side * S);
        std::fill_n(pixels.data(), side * side * S, T(0));
        const int x = int(task % across) * side, y = int(task / across) * side;
        const kernels::Region<T> region{
            pixels.data(), side * S, x, y, std::min(side, nx - x), std::min(side, ny - y)};
        kernels.backproject_stack(maps(projection), {stack.data() + S, stride, views, columns},
                                  region);
        for (int64_t r = 0; r < region.height; ++r)
            kernels.deinterleave(pixels.data() + r * region.stride, (y + r) * nx + x, region.width,
                                 images);
    });
}

template <class T>
void SliceProjector::Call<T>::transpose_stack(const T* const* sinograms, T* const* images) const {
    const int64_t S = kernels.stack_lanes, columns = scanner.columns;
    const int64_t nx = scanner.size[0], ny = scanner.size[1], stride = ((nx + 4) | 1) * S;
    const Scratch<T> rays(scratch, scanner.samples() * S), stack(scratch, (ny + 4) * stride);
    parallel_for(int64_t(scanner.views.size()), [&](int64_t v) {
        T* values = rays.data() + v * columns * S;
        kernels.interleave(sinograms, v * columns, columns, values);
        for (int64_t c = 0; c < columns; ++c)
            for (int64_t i = 0; i < S; ++i) values[c * S + i] *= plan.lengths[v * columns + c];
    });
    parallel_for(ny + 4, [&](int64_t y) { std::fill_n(stack.data() + y * stride, stride, T(0)); });
    T* corner = stack.data() + 2 * stride + 2 * S;
    // A ray writes only to the line that it samples, so tasks own bands of lines.
    for (int s = 0; s < 2; ++s) {
        const Sweep<T>& sweep = plan.sweeps[s];
        const int64_t line_stride = s == 0 ? stride : S, pixel_stride = s == 0 ? S : stride;
        parallel_for(ceil_div(sweep.lines, kernels::stack_band_lines), [&](int64_t band) {
            const int line = int(band) * kernels::stack_band_lines;
            kernels.joseph_stack_transpose(
                sweep.range(0, sweep.count(), kernels.lanes),
                {corner + line * line_stride, line_stride, pixel_stride, line,
                 std::min(line + kernels::stack_band_lines, sweep.lines), sweep.width},
                rays.data());
        });
    }
    parallel_for(ny,
                 [&](int64_t y) { kernels.deinterleave(corner + y * stride, y * nx, nx, images); });
}

template <class T>
void SliceProjector::Call<T>::spread_stack(Projection projection, const T* const* images,
                                           T* const* sinograms) const {
    constexpr int block = kernels::stack_view_block;
    const int views = int(scanner.views.size()), columns = scanner.columns;
    const int nx = scanner.size[0], ny = scanner.size[1];
    const int64_t S = kernels.stack_lanes, stride = ((columns + 3) | 1) * S, row = (nx | 1) * S;
    const Scratch<T> pixels(scratch, ny * row);
    parallel_for(
        ny, [&](int64_t y) { kernels.interleave(images, y * nx, nx, pixels.data() + y * row); });
    parallel_for(ceil_div(views, block), [&](int64_t task) {
        const int first = int(task) * block;
        const Scratch<T> sums(scratch, block * stride);
        std::fill_n(sums.data(), block * stride, T(0));
        kernels.spread_stack(maps(projection), {nullptr, stride, views, columns}, first,
                             {pixels.data(), row, 0, 0, nx, ny}, sums.data() + S);
        for (int64_t v = first; v < std::min(first + block, views); ++v) {
            T* samples = sums.data() + (v - first) * stride + S;
            for (int64_t c = 0; c < columns && projection == Projection::pixel_transpose; ++c)
                for (int64_t i = 0; i < S; ++i) samples[c * S + i] *= plan.weights[v * columns + c];
            kernels.deinterleave(samples, v * columns, columns, sinograms);
        }
    });
}

template <class T>
void SliceProjector::apply_stack(Projection projection, std::vector<const T*> in,
                                 std::vector<T*> out) const {
    const Call<T> call = begin<T>(true);
    const std::size_t lanes = call.kernels.stack_lanes;
    const bool indexable = (scanner.size[0] + 5.0) * (scanner.size[1] + 5.0) * double(lanes) <
                           std::numeric_limits<int>::max();
    // A stack costs the same however few of its lanes are in use. One slice alone is slow to
    // scatter.
    const bool scatters =
        projection == Projection::transpose || projection >= Projection::pixel_transpose;
    if (in.size() <= (scatters ? 2 : lanes / 2) || in.size() > lanes || !indexable) {
        for (std::size_t s = 0; s < in.size(); ++s) apply(projection, in[s], out[s]);
        return;
    }
    // Spare lanes repeat the last slice, and so write the same values to the same place.
    in.resize(lanes, in.back());
    out.resize(lanes, out.back());
    if (projection == Projection::forward)
        call.forward_stack(in.data(), out.data());
    else if (projection == Projection::transpose)
        call.transpose_stack(in.data(), out.data());
    else if (scatters)
        call.spread_stack(projection, in.data(), out.data());
    else
        call.back_stack(projection, in.data(), out.data());
}

template void SliceProjector::apply_stack(Projection, std::vector<const float*>,
                                          std::vector<float*>) const;
template void SliceProjector::apply_stack(Projection, std::vector<const double*>,
                                          std::vector<double*>) const;

}  // namespace abba::projectors
