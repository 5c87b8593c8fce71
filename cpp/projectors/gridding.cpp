#include "projectors/gridding.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "cpu/dispatch.hpp"
#include "cpu/threads.hpp"

namespace abba::projectors {

using namespace kernels;

namespace {

constexpr int band_width = 16;  // columns of the spectrum that one task samples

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

// The rows of taps, with `lanes` zeros before each and after the last.
template <class T>
std::vector<T> spaced(const std::vector<double>& weights, int lanes) {
    std::vector<T> table(gridding_steps * (gridding_taps + lanes) + lanes);
    for (int step = 0; step < gridding_steps; ++step)
        for (int i = 0; i < gridding_taps; ++i)
            table[step * (gridding_taps + lanes) + lanes + i] =
                T(weights[step * gridding_taps + i]);
    return table;
}

// The samples of a run whose first tap lies in the columns from `low` up to `high`.
Run part_between(const Run& run, int64_t low, int64_t high) {
    constexpr int64_t cell = int64_t(1) << cell_bits;
    const auto samples_before = [&](int64_t distance) {
        if (distance <= 0) return int64_t(0);
        const int64_t count = run.dx ? cpu::ceil_div(distance, std::abs(run.dx)) : run.count;
        return std::min<int64_t>(count, run.count);
    };
    const int64_t first = samples_before(run.dx < 0 ? run.x - high * cell + 1 : low * cell - run.x);
    const int64_t stop = samples_before(run.dx < 0 ? run.x - low * cell + 1 : high * cell - run.x);
    Run part = run;
    part.x += first * run.dx, part.y += first * run.dy;
    part.first += first, part.count = int(stop - first);
    return part;
}

}  // namespace

Gridding::Transform::Transform(const Axis& axis) : fft(axis.period) {
    const int size = int(axis.scales.size());
    if (axis.period % 2 || axis.period < std::max(size, 4 * gridding_margin))
        throw std::invalid_argument("a period of the spectrum is odd or too short");
    for (int pixel = 0; pixel < size; ++pixel) {
        places.push_back(
            fft.tables<float>().places[(size / 2 - pixel + axis.period) % axis.period]);
        std::get<0>(scales).push_back(float(axis.scales[pixel]));
    }
    std::get<1>(scales) = axis.scales;
}

template <class T>
ImageAxis<T> Gridding::Transform::tables() const {
    return {fft.tables<T>(), int(places.size()), places.data(),
            std::get<std::vector<T>>(scales).data()};
}

Gridding::Gridding(const Axis& x, const Axis& y, const double* steps, int64_t views,
                   int64_t samples, const double* weights)
    : width_(x.period),
      height_(y.period),
      lines_size_(2 * views * samples),
      x_(x),
      y_(y),
      bands_(width_ / 2 / band_width + 1),
      weights_(weights, weights + gridding_steps * gridding_taps),
      doubled_weights_(doubled<float>(weights), doubled<double>(weights)) {
    for (int64_t v = 0; v < views; ++v)
        add_line(steps[2 * v], steps[2 * v + 1], v * samples, samples);
}

// A run ends where the line wraps round, or leaves its band.
void Gridding::add_line(double dx, double dy, int64_t first, int64_t samples) {
    constexpr double shift = gridding_margin - (gridding_taps / 2 - 1);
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
    const Cells<T> cells{spectrum, stride(), std::get<cpu::Buffer<T>>(doubled_weights_).data()};
    cpu::parallel_for(int64_t(bands_.size()), [&](int64_t band) {
        kernel(bands_[band].data(), int64_t(bands_[band].size()), cells, lines);
    });
}

const Gridding::Runs& Gridding::strips(int lanes) const {
    const std::lock_guard<std::mutex> lock(strips_mutex_);
    Runs& strips = strips_[lanes];
    if (!strips.empty()) return strips;
    Runs found(cpu::ceil_div(stored_columns(), lanes));
    cpu::parallel_for(int64_t(found.size()), [&](int64_t strip) {
        const int64_t low = strip * lanes - (gridding_taps - 1), high = (strip + 1) * lanes;
        const int64_t first_band = std::max<int64_t>(low - gridding_margin, 0) / band_width;
        const int64_t stop = std::min<int64_t>(high / band_width + 1, bands_.size());
        for (int64_t band = first_band; band < stop; ++band)
            for (const Run& run : bands_[band])
                if (const Run part = part_between(run, low, high); part.count > 0)
                    found[strip].push_back(part);
    });
    return strips = std::move(found);
}

template <class T>
void Gridding::superpose(const T* lines, T* image) const {
    const auto& kernels = cpu::active_kernels<T>();
    const int lanes = kernels.lanes;
    const Runs& runs = strips(lanes);
    const std::vector<T> weights = spaced<T>(weights_, lanes);
    const ImageAxis<T> x = x_.tables<T>(), y = y_.tables<T>();
    const int64_t columns = int64_t(runs.size()) * lanes;
    const cpu::Scratch<T> memory(scratch_, 2 * columns * cpu::round_up(y.size, lanes));
    const MixedDomain<T> mixed{memory.data(), columns};
    const int64_t longest = 2 * lanes * (std::max(width_, height_) + 2 * gridding_margin);
    cpu::parallel_for(int64_t(runs.size()), [&](int64_t index) {
        const cpu::Scratch<T> cells(scratch_, longest);
        const Strip<T> strip{runs[index].data(), int64_t(runs[index].size()), int(index) * lanes,
                             weights.data() + lanes};
        kernels.superpose_strip(strip, lines, y, cells.data(), mixed);
    });
    cpu::parallel_for(cpu::ceil_div(y.size, 2 * lanes), [&](int64_t index) {
        const cpu::Scratch<T> rows(scratch_, longest);
        kernels.superpose_rows(mixed, int(index) * 2 * lanes, y, x, rows.data(), image);
    });
}

template void Gridding::sample(const float*, float*) const;
template void Gridding::sample(const double*, double*) const;
template void Gridding::superpose(const float*, float*) const;
template void Gridding::superpose(const double*, double*) const;

}  // namespace abba::projectors
