// A spectrum is stored as cuFFT has it: (y, x) for 0 <= x <= width / 2. The other half is its
// conjugate mirror image.
#include "indexing.cuh"
#include "kernels.hpp"

namespace abba::cuda {

constexpr int taps = 6;

struct Complex {
    float real, imaginary;
    __device__ Complex conjugate() const { return {real, -imaginary}; }
    __device__ Complex operator*(Complex other) const {
        return {real * other.real - imaginary * other.imaginary,
                real * other.imaginary + imaginary * other.real};
    }
    __device__ void add(float weight, Complex other) {
        real += weight * other.real, imaginary += weight * other.imaginary;
    }
};

// The cells around the samples of all lines.
struct Cells {
    Cells(const Lines& lines, const Array& spectrum, const Array& views)
        : count(lines.steps.size() / 2),
          steps(lines.steps.data<double>(2 * count)),
          weights(lines.weights.floats()),
          factors(reinterpret_cast<const Complex*>(lines.factors.floats())),
          values(reinterpret_cast<Complex*>(spectrum.floats())),
          positions(int(lines.weights.size() / taps)),
          samples(int(lines.factors.size() / (2 * count))),
          period(lines.period),
          height(int(spectrum.shape.at(0))),
          stored(int(spectrum.shape.at(1) / 2)),
          width(2 * (stored - 1)) {
        require(lines.weights.shape.at(1) == taps && period % 2 == 0 &&
                views.size() == count * (period + 2));
    }

    // Calls visit(x, y, weight) for each cell around this sample.
    template <class Visit>
    __device__ void around(int64_t view, int sample, Visit visit) const {
        const double x = sample * steps[2 * view], y = sample * steps[2 * view + 1];
        const double left = floor(x), top = floor(y);
        const float* along_x = weights + taps * clamped(int((x - left) * positions), positions);
        const float* along_y = weights + taps * clamped(int((y - top) * positions), positions);
        const int first = wrapped(int(left) + 1 - taps / 2, width);
        int row = wrapped(int(top) + 1 - taps / 2, height);
        for (int j = 0; j < taps; ++j, row = row + 1 < height ? row + 1 : 0)
            for (int i = 0; i < taps; ++i)
                visit(first + i < width ? first + i : first + i - width, row,
                      along_x[i] * along_y[j]);
    }

    __device__ Complex& own(int x, int y) const { return values[int64_t(y) * stored + x]; }
    __device__ Complex& mirrored(int x, int y) const {
        return own(x ? width - x : 0, y ? height - y : 0);
    }

    __device__ Complex sampled(int64_t view, int sample) const {
        Complex total{};
        around(view, sample, [&](int x, int y, float weight) {
            total.add(weight, x < stored ? own(x, y) : mirrored(x, y).conjugate());
        });
        return total * factors[view * samples + sample];
    }

    int64_t count;
    const double* steps;
    const float* weights;
    const Complex* factors;
    Complex* values;
    int positions, samples, period, height, stored, width;
};

// A line may go on beyond a view's own band. Its samples there are aliased.
void sample_lines(const Lines& lines, const Array& spectrum, const Array& views) {
    const DeviceScope scope(views.device);
    const Cells cells(lines, spectrum, views);
    auto* out = reinterpret_cast<Complex*>(views.floats());
    const int harmonics = cells.period / 2 + 1;
    for_each(cells.count * harmonics, [=] __device__(int64_t index) {
        const int64_t view = index / harmonics;
        const int harmonic = int(index % harmonics);
        Complex total{};
        for (int k = harmonic; k < cells.samples; k += cells.period)
            total.add(1, cells.sampled(view, k));
        for (int k = (cells.period - harmonic) % cells.period; k < cells.samples; k += cells.period)
            total.add(1, cells.sampled(view, k).conjugate());
        out[index] = total;
    });
}

__device__ inline void add_atomically(Complex& to, float weight, Complex value) {
    atomicAdd(&to.real, weight * value.real);
    atomicAdd(&to.imaginary, weight * value.imaginary);
}

void spread_lines(const Lines& lines, const Array& views, const Array& spectrum) {
    const DeviceScope scope(spectrum.device);
    const Cells cells(lines, spectrum, views);
    const auto* in = reinterpret_cast<const Complex*>(views.floats());
    clear(spectrum);
    for_each(cells.count * cells.samples, [=] __device__(int64_t index) {
        const int64_t view = index / cells.samples;
        const int sample = int(index % cells.samples), harmonic = sample % cells.period;
        const Complex* own = in + view * (cells.period / 2 + 1);
        const Complex value =
            cells.factors[index] * (2 * harmonic <= cells.period
                                        ? own[harmonic]
                                        : own[cells.period - harmonic].conjugate());
        cells.around(view, sample, [&](int x, int y, float weight) {
            if (x < cells.stored) add_atomically(cells.own(x, y), weight, value);
            if (x == 0 || x >= cells.stored - 1)
                add_atomically(cells.mirrored(x, y), weight, value.conjugate());
        });
    });
}

// Calls f(pixel, place in the period, scale). The middle pixel is at place 0.
template <class Function>
void for_each_pixel(const Array& image, const Array& along_y, const Array& along_x,
                    const Array& padded, Function f) {
    const int height = int(along_y.size()), width = int(along_x.size());
    const int tall = int(padded.shape.at(0)), wide = int(padded.shape.at(1));
    require(image.size() == int64_t(height) * width && height <= tall && width <= wide);
    const float *down = along_y.floats(), *across = along_x.floats();
    for_each(image.size(), [=] __device__(int64_t pixel) {
        const int y = int(pixel / width), x = int(pixel % width);
        f(pixel, int64_t(wrapped(y - height / 2, tall)) * wide + wrapped(x - width / 2, wide),
          down[y] * across[x]);
    });
}

void pad_image(const Array& image, const Array& along_y, const Array& along_x,
               const Array& padded) {
    const DeviceScope scope(padded.device);
    const float* in = image.floats();
    float* out = padded.floats();
    clear(padded);
    for_each_pixel(image, along_y, along_x, padded,
                   [=] __device__(int64_t pixel, int64_t place, float scale) {
                       out[place] = scale * in[pixel];
                   });
}

void crop_image(const Array& padded, const Array& along_y, const Array& along_x,
                const Array& image) {
    const DeviceScope scope(image.device);
    const float* in = padded.floats();
    float* out = image.floats();
    for_each_pixel(image, along_y, along_x, padded,
                   [=] __device__(int64_t pixel, int64_t place, float scale) {
                       out[pixel] = scale * in[place];
                   });
}

}  // namespace abba::cuda
