#include "projectors/slice_projector.hpp"

#include <algorithm>

#include "cpu/dispatch.hpp"
#include "cpu/threads.hpp"
#include "projectors/spread.hpp"

namespace abba::projectors {

using cpu::ceil_div;
using cpu::parallel_for;
using cpu::round_up;
using cpu::Scratch;
using kernels::band_lines;

namespace {

// A band of zero-padded lines, small enough to stay in L2 while all its rays pass through.
template <class T>
class BandBuffer {
public:
    BandBuffer(cpu::ScratchPool& pool, const Sweep<T>& sweep, int lanes)
        : sweep_(sweep),
          margin_(3 * lanes),
          // An odd number of cache lines, so that lines do not compete for the same cache sets.
          stride_((ceil_div(sweep.width + 2 * margin_, 16) | 1) * 16),
          memory_(pool, band_lines * stride_) {}

    void clear() { std::fill_n(memory_.data(), band_lines * stride_, T(0)); }

    kernels::Band<T> band(int64_t index) const {
        const int first = int(index) * band_lines;
        return {memory_.data() + margin_,
                stride_,
                1,
                first,
                std::min(first + band_lines, sweep_.lines),
                sweep_.width};
    }

private:
    const Sweep<T>& sweep_;
    int64_t margin_, stride_;
    Scratch<T> memory_;
};

// Enough tasks to even out threads that run at different speeds.
int64_t wanted_tasks() { return cpu::thread_count() == 1 ? 1 : 4 * cpu::thread_count(); }

}  // namespace

template <class T>
void SliceProjector::Call<T>::forward(const T* image, T* sinogram) const {
    const int L = kernels.lanes, nx = scanner.size[0];
    // A task covers some of the lines (a part) for some of the bundles (a chunk). Each chunk copies
    // its bands anew and each part has sums of its own, so a large image is cut into parts instead.
    const int64_t parts = std::clamp<int64_t>(scanner.voxels() / scanner.samples(), 1, 8);
    const int64_t chunks = ceil_div(wanted_tasks(), 2 * parts);
    const int64_t part_size = (plan.sweeps[0].count() + plan.sweeps[1].count()) * L;
    const Scratch<T> sums(scratch, parts * part_size);
    const auto sums_of = [&](int s, int64_t part, int64_t bundle) {
        return sums.data() + part * part_size + (s * plan.sweeps[0].count() + bundle) * L;
    };

    parallel_for(2 * parts * chunks, [&](int64_t task) {
        const int s = int(task % 2);
        const Sweep<T>& sweep = plan.sweeps[s];
        const int64_t part = task / 2 / chunks, chunk = task / 2 % chunks;
        const int64_t first = sweep.count() * chunk / chunks,
                      last = sweep.count() * (chunk + 1) / chunks;
        std::fill(sums_of(s, part, first), sums_of(s, part, last), T(0));
        const int64_t bands = ceil_div(sweep.lines, band_lines);
        const int64_t first_band = bands * part / parts, last_band = bands * (part + 1) / parts;
        if (first == last || first_band == last_band) return;
        BandBuffer<T> buffer(scratch, sweep, L);
        buffer.clear();
        for (int64_t b = first_band; b < last_band; ++b) {
            const kernels::Band<T> band = buffer.band(b);
            const int lines = band.last_line - band.first_line;
            if (s == 1)
                kernels.transpose(image + band.first_line, nx, sweep.width, lines, band.pixels,
                                  band.line_stride);
            else
                for (int64_t i = 0; i < lines; ++i)
                    std::copy_n(image + (band.first_line + i) * nx, nx,
                                band.pixels + i * band.line_stride);
            kernels.joseph(sweep.range(first, last, L), band, sums_of(s, part, first));
        }
    });

    std::fill_n(sinogram, scanner.samples(), T(0));
    parallel_for(2, [&](int64_t s) {
        const Sweep<T>& sweep = plan.sweeps[s];
        T* total = sums_of(int(s), 0, 0);
        for (int64_t part = 1; part < parts; ++part)
            for (int64_t i = 0; i < sweep.count() * L; ++i) total[i] += total[part * part_size + i];
        for (const kernels::Bundle& bundle : sweep.bundles) {
            for (int l = 0; l < bundle.rays; ++l)
                sinogram[bundle.first_ray + l] = total[l] * plan.lengths[bundle.first_ray + l];
            total += L;
        }
    });
}

template <class T>
void SliceProjector::Call<T>::transpose(const T* sinogram, T* image) const {
    const int L = kernels.lanes;
    const int64_t nx = scanner.size[0];
    std::fill_n(image, scanner.voxels(), T(0));
    for (int s = 0; s < 2; ++s) {
        const Sweep<T>& sweep = plan.sweeps[s];
        const Scratch<T> values(scratch, sweep.count() * L);
        for (int64_t b = 0; b < sweep.count(); ++b) {
            const int64_t ray = sweep.bundles[b].first_ray;
            for (int l = 0; l < L; ++l)
                values.data()[b * L + l] =
                    l < sweep.bundles[b].rays ? sinogram[ray + l] * plan.lengths[ray + l] : T(0);
        }
        const int64_t line_step = s == 0 ? nx : 1, pixel_step = s == 0 ? 1 : nx;
        parallel_for(ceil_div(sweep.lines, band_lines), [&](int64_t b) {
            BandBuffer<T> buffer(scratch, sweep, L);
            buffer.clear();
            const kernels::Band<T> band = buffer.band(b);
            kernels.joseph_transpose(sweep.range(0, sweep.count(), L), band, values.data());
            for (int64_t p = 0; p < sweep.width; ++p)
                for (int64_t i = band.first_line; i < band.last_line; ++i)
                    image[i * line_step + p * pixel_step] +=
                        band.pixels[(i - band.first_line) * band.line_stride + p];
        });
    }
}

template <class T>
void SliceProjector::Call<T>::back(Projection projection, const T* sinogram, T* image) const {
    const int views = int(scanner.views.size()), columns = scanner.columns;
    const int64_t margin = 3 * kernels.lanes, stride = (ceil_div(columns + margin, 16) | 1) * 16;
    const Scratch<T> padded(scratch, margin + views * stride);
    T* samples = padded.data() + margin;
    std::fill_n(padded.data(), margin, T(0));
    constexpr int64_t block = 64;
    parallel_for(ceil_div(views, block), [&](int64_t task) {
        for (int64_t v = task * block; v < std::min<int64_t>((task + 1) * block, views); ++v) {
            const T *from = sinogram + v * columns, *weights = plan.weights.data() + v * columns;
            T* to = samples + v * stride;
            if (projection == Projection::fbp)
                std::copy_n(from, columns, to);
            else
                for (int c = 0; c < columns; ++c) to[c] = from[c] * weights[c];
            std::fill(to + columns, to + stride, T(0));
        }
    });

    constexpr int width = 128, height = kernels::region_rows;
    const int nx = scanner.size[0], ny = scanner.size[1];
    const int64_t across = ceil_div(nx, width);
    parallel_for(across * ceil_div(ny, height), [&](int64_t task) {
        alignas(64) T pixels[height * width] = {};
        const int x = int(task % across) * width, y = int(task / across) * height;
        const kernels::Region<T> region{
            pixels, width, x, y, std::min(width, nx - x), std::min(height, ny - y)};
        kernels.backproject(maps(projection), {samples, stride, views, columns}, region);
        for (int64_t r = 0; r < region.height; ++r)
            std::copy_n(pixels + r * width, region.width, image + (y + r) * nx + x);
    });
}

template <class T>
SliceProjector::Call<T> SliceProjector::begin(bool stack) const {
    const auto& kernels = cpu::active_kernels<T>();
    const std::lock_guard<std::mutex> lock(mutex_);
    const int window = stack ? 2 * kernels.lanes - 1 : kernels.window;  // a stack needs none
    auto& plan = std::get<Plans<T>>(plans_)[{kernels.lanes, window}];
    if (!plan) plan = std::make_unique<SlicePlan<T>>(scanner, kernels.lanes, window);
    return {scanner, kernels, *plan, scratch_};
}

template <class T>
void SliceProjector::apply(Projection projection, const T* in, T* out) const {
    if (projection >= Projection::pixel_transpose)
        return spread(scanner, projection, depth_power(projection), in, out);
    const Call<T> call = begin<T>(false);
    if (projection == Projection::forward)
        call.forward(in, out);
    else if (projection == Projection::transpose)
        call.transpose(in, out);
    else
        call.back(projection, in, out);
}

template SliceProjector::Call<float> SliceProjector::begin(bool) const;
template SliceProjector::Call<double> SliceProjector::begin(bool) const;
template void SliceProjector::apply(Projection, const float*, float*) const;
template void SliceProjector::apply(Projection, const double*, double*) const;

}  // namespace abba::projectors
