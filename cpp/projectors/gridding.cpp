#include "projectors/gridding.hpp"

#include <algorithm>
#include <cmath>

#include "cpu/dispatch.hpp"
#include "cpu/threads.hpp"

namespace abba::projectors {

using namespace kernels;

namespace {

constexpr int band_width = 32;  // wider than the taps, so that only neighbouring bands overlap

// How many steps from `at` stay within [low, high].
double steps_within(double at, double step, double low, double high) {
    return step == 0 ? HUGE_VAL : std::floor(((step > 0 ? high : low) - at) / step) + 1;
}

int64_t fixed_point(double cells) { return std::llround(std::ldexp(cells, cell_bits)); }

template <class T>
cpu::Buffer<T> doubled(const double* weights) {
    cpu::Buffer<T> table(gridding_steps * gridding_width);
    for (int step = 0; step < gridding_steps; ++step)
        for (int i = 0; i < gridding_width; ++i)
            table.data()[step * gridding_width + i] =
                i < 2 * gridding_taps ? T(weights[step * gridding_taps + i / 2]) : 0;
    return table;
}

}  // namespace

Gridding::Gridding(int width, int height, const double* steps, int64_t views, int64_t samples,
                   const double* weights)
    : width_(width),
      height_(height),
      lines_size_(2 * views * samples),
      bands_(width / 2 / band_width + 1),
      weights_(doubled<float>(weights), doubled<double>(weights)) {
    for (int64_t v = 0; v < views; ++v)
        add_line(steps[2 * v], steps[2 * v + 1], v * samples, samples);
}

// A run ends where the line wraps round, or leaves its band.
void Gridding::add_line(double dx, double dy, int64_t first, int64_t samples) {
    constexpr double shift = margin - (gridding_taps / 2 - 1);
    for (int64_t k = 0; k < samples;) {
        const double wrapped = std::remainder(double(k) * dx, width_);
        const double sign = wrapped < 0 ? -1 : 1, x = sign * wrapped;
        double y = sign * double(k) * dy;
        y -= height_ * std::floor(y / height_);
        const int band = int(x) / band_width, low = band * band_width;
        const double inside =
            std::min(steps_within(x, sign * dx, low, std::min(low + band_width, width_ / 2)),
                     steps_within(y, sign * dy, 0, height_));
        const int count = int(std::clamp(inside, 1.0, double(samples - k)));
        bands_[band].push_back({fixed_point(x + shift), fixed_point(y + shift),
                                fixed_point(sign * dx), fixed_point(sign * dy), first + k, count,
                                sign < 0});
        k += count;
    }
}

template <class T>
void Gridding::sample(const T* spectrum, T* lines) const {
    const auto kernel = cpu::active_kernels<T>().sample_runs;
    const Cells<T> cells{const_cast<T*>(spectrum), stride(),
                         std::get<cpu::Buffer<T>>(weights_).data()};
    cpu::parallel_for(int64_t(bands_.size()), [&](int64_t band) {
        kernel(bands_[band].data(), int64_t(bands_[band].size()), cells, lines);
    });
}

// First the even bands and then the odd, so that no two threads add to one cell.
template <class T>
void Gridding::spread(const T* lines, T* spectrum) const {
    const auto kernel = cpu::active_kernels<T>().spread_runs;
    const Cells<T> cells{spectrum, stride(), std::get<cpu::Buffer<T>>(weights_).data()};
    for (const int parity : {0, 1})
        cpu::parallel_for((int64_t(bands_.size()) + 1 - parity) / 2, [&](int64_t task) {
            const auto& runs = bands_[2 * task + parity];
            kernel(runs.data(), int64_t(runs.size()), lines, cells);
        });
}

template void Gridding::sample(const float*, float*) const;
template void Gridding::sample(const double*, double*) const;
template void Gridding::spread(const float*, float*) const;
template void Gridding::spread(const double*, double*) const;

}  // namespace abba::projectors
