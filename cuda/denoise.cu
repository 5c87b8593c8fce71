// The denoiser's third pass, and the steps between its scales. shrink.cu has the first two passes.
#include "denoise/pyramid.hpp"
#include "indexing.cuh"
#include "kernels.hpp"

namespace abba::cuda {

void restore(const Array& noisy, const Array& pilot, const Array& along_z, const Array& across,
             const Array* support, int first, const Array& out) {
    const DeviceScope scope(out.device);
    const Extent image = extent_of(noisy), kept = extent_of(out);
    require(first >= 0 && first + kept.a <= image.a && kept.b == image.b && kept.c == image.c);
    const int reach_z = int(along_z.size() / 2), reach = int(across.size() / 2);
    const float *given = noisy.floats(), *filtered = pilot.data<float>(image.size());
    const float *taps_z = along_z.data<float>(2 * reach_z + 1),
                *taps = across.data<float>(2 * reach + 1);
    const float* mask = support ? support->data<float>(image.b * image.c) : nullptr;
    const Buffer<float> buffer(kept.size());
    float *result = out.floats(), *smoothed = buffer.data();
    for_each_in(kept, [=] __device__(int64_t z, int64_t y, int64_t x, int64_t index) {
        float total = 0;
        for (int k = -reach_z; k <= reach_z; ++k) {
            const int64_t at = image.at(reflected(first + int(z) + k, int(image.a)), y, x);
            total += taps_z[k + reach_z] * (given[at] - filtered[at]);
        }
        result[index] = total;
    });
    for_each_in(kept, [=] __device__(int64_t z, int64_t y, int64_t x, int64_t index) {
        float total = 0;
        for (int k = -reach; k <= reach; ++k)
            total += taps[k + reach] * result[kept.at(z, reflected(int(y) + k, int(kept.b)), x)];
        smoothed[index] = total;
    });
    for_each_in(kept, [=] __device__(int64_t z, int64_t y, int64_t x, int64_t index) {
        float total = filtered[image.at(first + z, y, x)];
        for (int k = -reach; k <= reach; ++k)
            total += taps[k + reach] * smoothed[kept.at(z, y, reflected(int(x) + k, int(kept.c)))];
        result[index] = !mask || mask[y * kept.c + x] != 0 ? total : 0;
    });
}

inline Extent half_of(Extent fine) { return {fine.a, (fine.b + 1) / 2, (fine.c + 1) / 2}; }

void halve(const Array& fine, const Array& coarse) {
    const DeviceScope scope(fine.device);
    const Extent image = extent_of(fine), half = half_of(image);
    const float* from = fine.floats();
    float* to = coarse.data<float>(half.size());
    for_each_in(half, [=] __device__(int64_t z, int64_t y, int64_t x, int64_t index) {
        float columns[4];
        for (int j = 0; j < 4; ++j) {
            float rows[4];
            for (int i = 0; i < 4; ++i)
                rows[i] = from[image.at(z, clamped(2 * y + i - 1, image.b),
                                        clamped(2 * x + j - 1, image.c))];
            columns[j] = denoise::halved(rows[0], rows[1], rows[2], rows[3]);
        }
        to[index] = denoise::halved(columns[0], columns[1], columns[2], columns[3]);
    });
}

void add_doubled(const Array& plus, const Array& minus, const Array* support, const Array& fine) {
    const DeviceScope scope(fine.device);
    const Extent image = extent_of(fine), half = half_of(image);
    const float *added = plus.data<float>(half.size()), *taken = minus.data<float>(half.size());
    const float* mask = support ? support->data<float>(image.b * image.c) : nullptr;
    float* to = fine.floats();
    for_each_in(image, [=] __device__(int64_t z, int64_t y, int64_t x, int64_t index) {
        if (mask && mask[y * image.c + x] == 0) return;
        const int64_t rows[2] = {y / 2, clamped(y / 2 + (y % 2 ? 1 : -1), half.b)};
        const int64_t columns[2] = {x / 2, clamped(x / 2 + (x % 2 ? 1 : -1), half.c)};
        float along_y[2];
        for (int j = 0; j < 2; ++j) {
            const int64_t own = half.at(z, rows[0], columns[j]);
            const int64_t other = half.at(z, rows[1], columns[j]);
            along_y[j] = denoise::doubled(added[own] - taken[own], added[other] - taken[other]);
        }
        to[index] += denoise::doubled(along_y[0], along_y[1]);
    });
}

}  // namespace abba::cuda
