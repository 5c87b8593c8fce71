// The non-uniform part of the Fourier projectors: between the spectrum of a real image and one
// radial line of samples per view. python/abba/_operators/fourier.py does the FFTs around it.
#pragma once

#include <tuple>
#include <vector>

#include "cpu/memory.hpp"
#include "kernels/table.hpp"

namespace abba::projectors {

using std::int64_t;

class Gridding {
public:
    static constexpr int margin = 8;  // cells around the spectrum, which repeat it by its symmetry

    // The spectrum has periods `width` (even) and `height`, and is stored for 0 <= x <= width / 2.
    // Sample k of view v lies at k times (steps[2 v], steps[2 v + 1]). `weights` has one row of
    // taps for each tabulated position.
    Gridding(int width, int height, const double* steps, int64_t views, int64_t samples,
             const double* weights);

    template <class T>
    void sample(const T* spectrum, T* lines) const;
    template <class T>
    void spread(const T* lines, T* spectrum) const;

    // In real numbers.
    int64_t spectrum_size() const { return (width_ / 2 + 1 + 2 * margin) * stride(); }
    int64_t lines_size() const { return lines_size_; }

private:
    int64_t stride() const { return 2 * (int64_t(height_) + 2 * margin); }
    void add_line(double dx, double dy, int64_t first, int64_t samples);

    int width_, height_;
    int64_t lines_size_;
    std::vector<std::vector<kernels::Run>> bands_;  // the runs in each range of x
    std::tuple<cpu::Buffer<float>, cpu::Buffer<double>> weights_;
};

}  // namespace abba::projectors
