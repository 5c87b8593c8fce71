#include "projectors/rebinning.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "cpu/threads.hpp"

namespace abba::projectors {

namespace {

constexpr int band_width = 24;  // offsets; wider than the taps, so only neighbouring bands overlap
constexpr int apart = 13;       // views; a load would wait for a store that it overlaps

template <class T>
using Kernels = std::vector<std::vector<T>>;

template <class T>
Kernels<T> kernels_of(const std::vector<Rebinning::Family>& families) {
    Kernels<T> kernels;
    for (const auto& family : families)
        kernels.emplace_back(family.kernel.begin(), family.kernel.end());
    return kernels;
}

double wrapped(double place, int period) { return place - period * std::floor(place / period); }

}  // namespace

// The work on one band's columns. Each has a line of values over a whole turn of directions. In
// its second half, the rays are those of the first half at the opposite offset.
template <class T>
class Rebinning::Band {
public:
    Band(const Rebinning& plan, const Kernels<T>& kernels, const std::vector<int>& columns)
        : plan_(plan),
          kernels_(kernels),
          columns_(columns),
          half_(plan.directions_),
          turn_(2 * half_),
          line_(2 * turn_ + plan.margin_),
          rays_(columns.size() * plan.views_) {}

    void sample(const T* grid, T* fan) {
        for (std::size_t c = 0; c < columns_.size(); ++c) {
            const Column& column = plan_.columns_[columns_[c]];
            std::fill_n(line_.data(), turn_, T(0));
            each_offset(column, grid, [&](T* __restrict line, const T* __restrict row, T weight) {
                for (int64_t j = 0; j < half_; ++j) line[j] += weight * row[j];
            });
            for (std::size_t j = turn_; j < line_.size(); ++j) line_[j] = line_[j - turn_];
            each_ray(c, [](T& ray, const T* line, const T* kernel, int width) {
                T sums[taps] = {};
                for (int first = 0; first < width; first += taps)
                    for (int t = 0; t < taps; ++t) sums[t] += kernel[first + t] * line[first + t];
                ray = ((sums[0] + sums[4]) + (sums[2] + sums[6])) +
                      ((sums[1] + sums[5]) + (sums[3] + sums[7]));
            });
        }
        each_value(fan, [](T& own, T& in_fan) { in_fan = own; });
    }

    void spread(const T* fan, T* grid) {
        each_value(fan, [](T& own, T in_fan) { own = in_fan; });
        for (std::size_t c = 0; c < columns_.size(); ++c) {
            std::fill(line_.begin(), line_.end(), T(0));
            each_ray(c, [](T ray, T* __restrict line, const T* __restrict kernel, int width) {
                for (int first = 0; first < width; first += taps)
                    for (int t = 0; t < taps; ++t) line[first + t] += ray * kernel[first + t];
            });
            for (int64_t j = int64_t(line_.size()) - 1; j >= turn_; --j)
                line_[j - turn_] += line_[j];
            each_offset(plan_.columns_[columns_[c]], grid,
                        [&](const T* __restrict line, T* __restrict row, T weight) {
                            for (int64_t j = 0; j < half_; ++j) row[j] += weight * line[j];
                        });
        }
    }

private:
    template <class Value, class Task>
    void each_value(Value* fan, Task task) {
        const int64_t views = plan_.views_, width = int64_t(plan_.columns_.size());
        for (int64_t v = 0; v < views; ++v)
            for (std::size_t c = 0; c < columns_.size(); ++c)
                task(rays_[c * views + v], fan[v * width + columns_[c]]);
    }

    template <class Value, class Task>
    void each_offset(const Column& column, Value* grid, Task task) {
        for (int t = 0; t < taps; ++t) {
            const int64_t own = column.first + t, opposite = plan_.offsets_ - 1 - own;
            task(line_.data(), grid + own * half_, T(column.weights[t]));
            task(line_.data() + half_, grid + opposite * half_, T(column.weights[t]));
        }
    }

    template <class Task>
    void each_ray(std::size_t c, Task task) {
        const double turn = plan_.columns_[columns_[c]].turn;
        T* rays = rays_.data() + c * plan_.views_;
        for (std::size_t f = 0; f < kernels_.size(); ++f) {
            const Family& family = plan_.families_[f];
            const int64_t count = int64_t(family.places.size());
            for (int first = 0; first < apart; ++first)
                for (int64_t v = first; v < count; v += apart) {
                    const auto place = std::uint64_t(int64_t((family.places[v] + turn) * steps));
                    task(rays[v], line_.data() + place / steps,
                         kernels_[f].data() + place % steps * family.width, family.width);
                }
            rays += count;
        }
    }

    const Rebinning& plan_;
    const Kernels<T>& kernels_;
    const std::vector<int>& columns_;
    const int64_t half_, turn_;
    std::vector<T> line_, rays_;  // the latter is stored (column, view)
};

Rebinning::Rebinning(int offsets, int directions, std::vector<Column> columns,
                     std::vector<Family> families)
    : offsets_(offsets),
      directions_(directions),
      columns_(std::move(columns)),
      families_(std::move(families)),
      bands_(offsets / 2 / band_width + 1) {
    for (Family& family : families_) {
        if (family.width % taps || int64_t(family.kernel.size()) != int64_t(steps) * family.width)
            throw std::invalid_argument("a kernel has the wrong shape");
        for (double& place : family.places) place = wrapped(place, 2 * directions);
        views_ += int64_t(family.places.size());
        margin_ = std::max(margin_, family.width + 1);
    }
    for (std::size_t c = 0; c < columns_.size(); ++c) {
        Column& column = columns_[c];
        if (column.first < 0 || column.first + taps > offsets)
            throw std::invalid_argument("a column lies beyond the grid");
        column.turn = wrapped(column.turn, 2 * directions);
        bands_[std::abs(2 * column.first + taps - offsets) / 2 / band_width].push_back(int(c));
    }
}

template <class T>
void Rebinning::sample(const T* grid, T* fan) const {
    const auto kernels = kernels_of<T>(families_);
    cpu::parallel_for(int64_t(bands_.size()), [&](int64_t band) {
        Band<T>(*this, kernels, bands_[band]).sample(grid, fan);
    });
}

// First the even bands and then the odd, so that no two threads add to one offset.
template <class T>
void Rebinning::spread(const T* fan, T* grid) const {
    const auto kernels = kernels_of<T>(families_);
    for (const int parity : {0, 1})
        cpu::parallel_for((int64_t(bands_.size()) + 1 - parity) / 2, [&](int64_t task) {
            Band<T>(*this, kernels, bands_[2 * task + parity]).spread(fan, grid);
        });
}

template void Rebinning::sample(const float*, float*) const;
template void Rebinning::sample(const double*, double*) const;
template void Rebinning::spread(const float*, float*) const;
template void Rebinning::spread(const double*, double*) const;

}  // namespace abba::projectors
