// Halves slices for the denoiser's coarser scales, and adds those scales' changes back.
#include <algorithm>

#include "cpu/denoise.hpp"
#include "cpu/memory.hpp"
#include "cpu/threads.hpp"
#include "denoise/pyramid.hpp"

namespace abba::cpu {
namespace {

using std::int64_t;

constexpr int band_rows = 32;

// Calls work(z, y, line) for each row of `slices` slices, with room for `length` floats in `line`.
template <class Work>
void for_each_row(int slices, int height, int length, const Work& work) {
    const int64_t bands = ceil_div(height, band_rows);
    ScratchPool pool;
    parallel_for(slices * bands, [&](int64_t task) {
        const Scratch<float> line(pool, length);
        const int top = int(task % bands) * band_rows;
        for (int y = top; y < std::min(top + band_rows, height); ++y)
            work(int(task / bands), y, line.data());
    });
}

}  // namespace

void halve(const std::vector<const float*>& fine, int height, int width, float* coarse) {
    const int rows = (height + 1) / 2, columns = (width + 1) / 2;
    for_each_row(int(fine.size()), rows, width + 3, [&](int z, int y, float* line) {
        const auto row = [&](int k) {
            return fine[z] + int64_t(std::clamp(2 * y + k, 0, height - 1)) * width;
        };
        const float *a = row(-1), *b = row(0), *c = row(1), *d = row(2);
#pragma omp simd
        for (int x = 0; x < width; ++x) line[x + 1] = denoise::halved(a[x], b[x], c[x], d[x]);
        line[0] = line[1];
        line[width + 1] = line[width + 2] = line[width];
        float* out = coarse + (int64_t(z) * rows + y) * columns;
#pragma omp simd
        for (int x = 0; x < columns; ++x)
            out[x] =
                denoise::halved(line[2 * x], line[2 * x + 1], line[2 * x + 2], line[2 * x + 3]);
    });
}

void add_doubled(const float* plus, const float* minus, const float* support, int slices,
                 int height, int width, float* fine) {
    const int rows = (height + 1) / 2, columns = (width + 1) / 2;
    for_each_row(slices, height, 3 * columns + 2, [&](int z, int y, float* line) {
        const int beside = std::clamp(y / 2 + (y % 2 ? 1 : -1), 0, rows - 1);
        const int64_t own = (int64_t(z) * rows + y / 2) * columns;
        const int64_t other = (int64_t(z) * rows + beside) * columns;
#pragma omp simd
        for (int x = 0; x < columns; ++x)
            line[x + 1] = denoise::doubled(plus[own + x] - minus[own + x],
                                           plus[other + x] - minus[other + x]);
        line[0] = line[1];
        line[columns + 1] = line[columns];
        float* change = line + columns + 2;
#pragma omp simd
        for (int x = 0; x < columns; ++x) {
            change[2 * x] = denoise::doubled(line[x + 1], line[x]);
            change[2 * x + 1] = denoise::doubled(line[x + 1], line[x + 2]);
        }
        float* out = fine + (int64_t(z) * height + y) * width;
        const float* mask = support ? support + int64_t(y) * width : nullptr;
#pragma omp simd
        for (int x = 0; x < width; ++x) out[x] += !mask || mask[x] != 0 ? change[x] : 0;
    });
}

}  // namespace abba::cpu
