// The non-uniform part of the Fourier projectors: between a real image and one radial line of
// samples of its spectrum per view. python/abba/_operators/spectrum.py does the FFTs for `sample`.
// It is our own because FINUFFT has no transform of a real image. The back projection gathers a
// strip of the spectrum that is one vector wide, and transforms it while it is in the cache.
#pragma once

#include <map>
#include <mutex>
#include <tuple>
#include <vector>

#include "cpu/fft.hpp"
#include "cpu/memory.hpp"
#include "kernels/table.hpp"

namespace abba::projectors {

using std::int64_t;

class Gridding {
public:
    // The image's pixels along x or y. The middle one has place 0 in a period, which is even.
    struct Axis {
        int period;
        std::vector<double> scales;  // of each pixel, which undo the kernel's taper
    };

    // The spectrum is stored for 0 <= x <= x.period / 2. Sample k of view v lies at k times
    // (steps[2 v], steps[2 v + 1]). `weights` has one row of taps for each tabulated position.
    Gridding(const Axis& x, const Axis& y, const double* steps, int64_t views, int64_t samples,
             const double* weights);

    template <class T>
    void sample(const T* spectrum, T* lines) const;
    // The image that is the sum of each sample's wave and its conjugate.
    template <class T>
    void superpose(const T* lines, T* image) const;

    // In real numbers.
    int64_t spectrum_size() const { return stored_columns() * stride(); }
    int64_t lines_size() const { return lines_size_; }
    int64_t image_size() const { return int64_t(x_.places.size()) * int64_t(y_.places.size()); }

private:
    struct Transform {
        explicit Transform(const Axis& axis);
        template <class T>
        kernels::ImageAxis<T> tables() const;

        cpu::RowFft fft;
        std::vector<int> places;
        std::tuple<std::vector<float>, std::vector<double>> scales;
    };
    using Runs = std::vector<std::vector<kernels::Run>>;

    int64_t stored_columns() const { return width_ / 2 + 1 + 2 * kernels::gridding_margin; }
    int64_t stride() const { return 2 * (int64_t(height_) + 2 * kernels::gridding_margin); }
    void add_line(double dx, double dy, int64_t first, int64_t samples);
    const Runs& strips(int lanes) const;

    int width_, height_;
    int64_t lines_size_;
    Transform x_, y_;
    Runs bands_;  // the runs in each range of x
    std::vector<double> weights_;
    std::tuple<cpu::Buffer<float>, cpu::Buffer<double>> doubled_weights_;
    mutable std::map<int, Runs> strips_;  // for each width, the runs that reach each strip
    mutable std::mutex strips_mutex_;
    mutable cpu::ScratchPool scratch_;
};

}  // namespace abba::projectors
