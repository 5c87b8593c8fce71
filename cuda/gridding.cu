// A spectrum is stored as cuFFT has it: (y, x) for 0 <= x <= width / 2. The other half is its
// conjugate mirror image.
#include "indexing.cuh"
#include "kernels.hpp"

namespace abba::cuda {

constexpr int taps = 6;
constexpr float pi = 3.14159265f;

// Places in the spectrum are whole numbers, as on the CPU: most cards are slow at float64.
constexpr int cell_bits = 32, step_bits = 10;  // the CPU tabulates 2^10 weights for each cell
constexpr int64_t one_cell = int64_t(1) << cell_bits;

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

// The cell that has no more than `place`, which may be negative.
__device__ inline int cell_of(int64_t place) { return int(place >> cell_bits); }

// The kernel is the "exponential of semicircle". Working it out is cheaper than a table, whose
// entries a warp's lanes would fetch from many lines of the cache.
struct Semicircle {
    float sharpness;

    // Whether the sample that lies this far from a cell reaches it.
    __device__ static bool reaches(int64_t distance) {
        return unsigned(cell_of(distance) + taps / 2) < taps;
    }

    // The log of its weight there, along one axis.
    __device__ float exponent(int64_t distance) const {
        const float steps = float(int(distance >> (cell_bits - step_bits))) + 0.5f;
        const float share = steps * (2.f / (taps << step_bits)), squared = 1 - share * share;
        return sharpness * (squared * rsqrtf(squared) - 1);
    }
};

// The samples of all lines, and the half of the spectrum that they lie in.
struct Grid {
    Grid(const Lines& lines, const Array& spectrum, const Array& views)
        : count(int(lines.steps.size() / 2)),
          samples(int(lines.factors.size() / (2 * count))),
          period(lines.period),
          height(int(spectrum.shape.at(0))),
          stored(int(spectrum.shape.at(1) / 2)),
          width(2 * (stored - 1)),
          kernel{lines.sharpness},
          steps(lines.steps.data<int64_t>(2 * count)),
          factors(reinterpret_cast<const Complex*>(lines.factors.floats())),
          cells(reinterpret_cast<Complex*>(spectrum.floats())) {
        require(period % 2 == 0 && views.size() == int64_t(count) * (period + 2));
    }

    __device__ Complex cell(int x, int y) const {
        if (x < stored) return cells[int64_t(y) * stored + x];
        return cells[int64_t(y ? height - y : 0) * stored + width - x].conjugate();
    }

    __device__ Complex sampled(int64_t view, int sample) const {
        const int64_t x = sample * steps[2 * view], y = sample * steps[2 * view + 1];
        const int left = cell_of(x) + 1 - taps / 2, top = cell_of(y) + 1 - taps / 2;
        float along_x[taps];
        for (int i = 0; i < taps; ++i)
            along_x[i] = expf(kernel.exponent(x - (left + i) * one_cell));
        const int first = wrapped(left, width);
        Complex total{};
        for (int j = 0, row = wrapped(top, height); j < taps; ++j) {
            Complex line{};
            for (int i = 0; i < taps; ++i)
                line.add(along_x[i], cell(first + i < width ? first + i : first + i - width, row));
            total.add(expf(kernel.exponent(y - (top + j) * one_cell)), line);
            row = row + 1 < height ? row + 1 : 0;
        }
        return total * factors[view * samples + sample];
    }

    int count, samples, period, height, stored, width;
    Semicircle kernel;
    const int64_t* steps;
    const Complex* factors;
    Complex* cells;
};

// A line may go on beyond a view's own band. Its samples there are aliased.
void sample_lines(const Lines& lines, const Array& spectrum, const Array& views) {
    const DeviceScope scope(views.device);
    const Grid grid(lines, spectrum, views);
    auto* out = reinterpret_cast<Complex*>(views.floats());
    const int harmonics = grid.period / 2 + 1;
    for_each(int64_t(grid.count) * harmonics, [=] __device__(int64_t index) {
        const int64_t view = index / harmonics;
        const int harmonic = int(index % harmonics);
        Complex total{};
        for (int k = harmonic; k < grid.samples; k += grid.period)
            total.add(1, grid.sampled(view, k));
        for (int k = (grid.period - harmonic) % grid.period; k < grid.samples; k += grid.period)
            total.add(1, grid.sampled(view, k).conjugate());
        out[index] = total;
    });
}

// Each cell gathers the samples that reach it, so it needs no atomic, and has one order of adding.
// Every line starts at the origin, so those that pass a cell are neighbours in order of angle.
struct Gathering {
    Grid grid;
    const int64_t *order, *starts;
    int sectors;
    const Complex* values;  // (views, samples)
    float reach;            // the cells from the origin, beyond which no sample adds anything

    // The sector of the turn from -pi to pi that has this angle. One beyond that turn goes on
    // counting, and so does `first_line`.
    __device__ int sector_of(float angle) const {
        return int(floorf((angle + pi) * (float(sectors) / (2 * pi))));
    }

    __device__ int first_line(int sector) const {
        const int turns = sector < 0 ? -1 : sector >= sectors;
        return int(starts[sector - turns * sectors]) + turns * grid.count;
    }

    // Narrows the samples from `first` to `last` down to those that are near `cell` along one axis.
    __device__ static void keep_near(int cell, int64_t step, float& first, float& last) {
        constexpr float near = taps / 2 + 0.05f;  // which allows for float32's rounding
        const float per_cell = float(one_cell) / float(step ? step : 1);
        const float a = (float(cell) - near) * per_cell, b = (float(cell) + near) * per_cell;
        first = fmaxf(first, fminf(a, b)), last = fminf(last, fmaxf(a, b));
    }

    __device__ void add_line(int64_t view, int x, int y, Complex& total) const {
        const int64_t step_x = grid.steps[2 * view], step_y = grid.steps[2 * view + 1];
        float first = 0, last = float(grid.samples - 1);
        keep_near(x, step_x, first, last), keep_near(y, step_y, first, last);
        if (first > last) return;
        int k = int(ceilf(first));
        int64_t to_x = k * step_x - x * one_cell, to_y = k * step_y - y * one_cell;
        for (const int final = int(last); k <= final; ++k, to_x += step_x, to_y += step_y)
            if (Semicircle::reaches(to_x) && Semicircle::reaches(to_y))
                total.add(expf(grid.kernel.exponent(to_x) + grid.kernel.exponent(to_y)),
                          values[view * grid.samples + k]);
    }

    // What the samples add to this cell of an endless plane.
    __device__ void add_lines(int x, int y, Complex& total) const {
        constexpr float corner = 0.71f * taps;  // from the middle of the kernel
        const float radius = sqrtf(float(x) * float(x) + float(y) * float(y));
        if (radius > reach) return;
        int first = 0, stop = grid.count;
        if (radius > corner) {
            const float angle = atan2f(float(y), float(x)), half = asinf(corner / radius) + 1e-5f;
            first = first_line(sector_of(angle - half));
            stop = first_line(sector_of(angle + half) + 1);
        }
        for (int line = first; line < stop; ++line) {
            const int turns = line < 0 ? -1 : line >= grid.count;
            add_line(order[line - turns * grid.count], x, y, total);
        }
    }

    // The spectrum repeats, so a cell also gets what its copies in that plane get.
    __device__ Complex of_all_copies(int x, int y) const {
        const int most = int(reach), left = wrapped(x + most, grid.width) - most;
        Complex total{};
        for (int down = wrapped(y + most, grid.height) - most; down <= most; down += grid.height)
            for (int across = left; across <= most; across += grid.width)
                add_lines(across, down, total);
        return total;
    }

    // Cells near the origin have most to add, so the rows begin there: 0, -1, 1, -2 and so on.
    __device__ void operator()(int64_t index) const {
        const int x = int(index % grid.stored), nth = int(index / grid.stored);
        const int y = nth % 2 ? grid.height - 1 - nth / 2 : nth / 2;
        Complex total{};
        for (int sign = 1; sign >= -1; sign -= 2) {  // each sample has a conjugate twin
            const Complex part = of_all_copies(sign * x, sign * y);
            total.add(1, sign > 0 ? part : part.conjugate());
        }
        grid.cells[int64_t(y) * grid.stored + x] = total;
    }
};

void spread_lines(const Lines& lines, const Array& views, const Array& spectrum) {
    const DeviceScope scope(spectrum.device);
    const Grid grid(lines, spectrum, views);
    const auto* in = reinterpret_cast<const Complex*>(views.floats());
    const Buffer<Complex> buffer(int64_t(grid.count) * grid.samples);
    Complex* values = buffer.data();
    for_each(int64_t(grid.count) * grid.samples, [=] __device__(int64_t index) {
        const int harmonic = int(index % grid.samples) % grid.period;
        const Complex* own = in + index / grid.samples * (grid.period / 2 + 1);
        values[index] =
            grid.factors[index] *
            (2 * harmonic <= grid.period ? own[harmonic] : own[grid.period - harmonic].conjugate());
    });
    const int sectors = int(lines.starts.size());
    require(sectors >= 8);  // or a cell's sectors could go round more than once
    for_each(int64_t(grid.height) * grid.stored,
             Gathering{grid, lines.order.data<int64_t>(grid.count),
                       lines.starts.data<int64_t>(sectors), sectors, values, lines.reach + taps});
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
