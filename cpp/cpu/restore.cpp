// The denoiser's last pass, which gives back the coarse part of what the blocks took.
#include <algorithm>

#include "cpu/denoise.hpp"
#include "cpu/memory.hpp"
#include "cpu/threads.hpp"

namespace abba::cpu {
namespace {

using std::int64_t;

constexpr int band_rows = 32;  // whose slices stay in the cache from one z to the next

void add_scaled(float factor, const float* from, int count, float* to) {
#pragma omp simd
    for (int x = 0; x < count; ++x) to[x] += factor * from[x];
}

void add_difference(float factor, const float* plus, const float* minus, int count, float* to) {
#pragma omp simd
    for (int x = 0; x < count; ++x) to[x] += factor * (plus[x] - minus[x]);
}

}  // namespace

void restore(const Slices& slices, const std::vector<float>& along_z,
             const std::vector<float>& across) {
    const int width = slices.width, height = slices.height, depth = int(slices.noisy.size());
    const int reach_z = int(along_z.size()) / 2, reach = int(across.size()) / 2;
    ScratchPool pool;
    parallel_for(ceil_div(height, band_rows), [&](int64_t band) {
        const int top = int(band) * band_rows, rows = std::min(band_rows, height - top);
        const Scratch<float> memory(pool, int64_t(band_rows + 2 * reach + 1) * (width + 2 * reach));
        float* line = memory.data() + reach;  // with room for its reflections
        const auto taken = [&](int r) { return line + reach + int64_t(r + 1) * width; };
        for (int z = slices.first; z < slices.first + int(slices.out.size()); ++z) {
            for (int r = 0; r < rows + 2 * reach; ++r) {
                const int64_t at = int64_t(reflected(top + r - reach, height)) * width;
                std::fill_n(taken(r), width, 0.f);
                for (int k = -reach_z; k <= reach_z; ++k) {
                    const int from = reflected(z + k, depth);
                    add_difference(along_z[k + reach_z], slices.noisy[from] + at,
                                   slices.pilot[from] + at, width, taken(r));
                }
            }
            for (int r = 0; r < rows; ++r) {
                std::fill_n(line, width, 0.f);
                for (int k = 0; k <= 2 * reach; ++k)
                    add_scaled(across[k], taken(r + k), width, line);
                for (int k = 1; k <= reach; ++k)
                    for (const int x : {-k, width - 1 + k}) line[x] = line[reflected(x, width)];
                const int64_t at = int64_t(top + r) * width;
                float* out = slices.out[z - slices.first] + at;
                std::copy_n(slices.pilot[z] + at, width, out);
                for (int k = 0; k <= 2 * reach; ++k)
                    add_scaled(across[k], line + k - reach, width, out);
                if (const float* support = slices.support)
                    for (int x = 0; x < width; ++x) out[x] = support[at + x] != 0 ? out[x] : 0;
            }
        }
    });
}

}  // namespace abba::cpu
