// The denoiser's last pass, which gives back the coarse part of what the blocks took.
#include <algorithm>

#include "cpu/denoise.hpp"
#include "cpu/dispatch.hpp"
#include "cpu/memory.hpp"
#include "cpu/threads.hpp"

namespace abba::cpu {
namespace {

using std::int64_t;

constexpr int band_rows = 32, band_slices = 32;  // a band's rows stay in the cache from z to z

// Lines of equal length, which are added up with their weights.
class Sum {
public:
    void add(float weight, const float* line) {
        weights_.push_back(weight), lines_.push_back(line);
    }

    // It also forgets the lines.
    void write(int length, float* out) {
        active_table().rows.weighted_sum(lines_.data(), weights_.data(), int(lines_.size()), length,
                                         out);
        weights_.clear(), lines_.clear();
    }

private:
    std::vector<float> weights_;
    std::vector<const float*> lines_;
};

}  // namespace

void restore(const Slices& slices, const std::vector<float>& along_z,
             const std::vector<float>& across) {
    const int width = slices.width, height = slices.height, depth = int(slices.noisy.size());
    const int reach_z = int(along_z.size()) / 2, reach = int(across.size()) / 2;
    const int stop = slices.first + int(slices.out.size());
    const int64_t bands = ceil_div(height, band_rows);
    ScratchPool pool;
    parallel_for(bands * ceil_div(stop - slices.first, band_slices), [&](int64_t task) {
        const int top = int(task % bands) * band_rows, rows = std::min(band_rows, height - top);
        const int first = slices.first + int(task / bands) * band_slices;
        const Scratch<float> memory(pool, int64_t(band_rows + 2 * reach + 1) * (width + 2 * reach));
        float* line = memory.data() + reach;  // with room for its reflections
        const auto taken = [&](int r) { return line + reach + int64_t(r + 1) * width; };
        Sum sum;
        for (int z = first; z < std::min(first + band_slices, stop); ++z) {
            for (int r = 0; r < rows + 2 * reach; ++r) {
                const int64_t at = int64_t(reflected(top + r - reach, height)) * width;
                for (int k = -reach_z; k <= reach_z; ++k) {
                    const int from = reflected(z + k, depth);
                    sum.add(along_z[k + reach_z], slices.noisy[from] + at);
                    sum.add(-along_z[k + reach_z], slices.pilot[from] + at);
                }
                sum.write(width, taken(r));
            }
            for (int r = 0; r < rows; ++r) {
                for (int k = 0; k <= 2 * reach; ++k) sum.add(across[k], taken(r + k));
                sum.write(width, line);
                for (int k = 1; k <= reach; ++k)
                    for (const int x : {-k, width - 1 + k}) line[x] = line[reflected(x, width)];
                const int64_t at = int64_t(top + r) * width;
                float* out = slices.out[z - slices.first] + at;
                for (int k = 0; k <= 2 * reach; ++k) sum.add(across[k], line + k - reach);
                sum.add(1, slices.pilot[z] + at);
                sum.write(width, out);
                if (const float* support = slices.support)
#pragma omp simd
                    for (int x = 0; x < width; ++x) out[x] = support[at + x] != 0 ? out[x] : 0;
            }
        }
    });
}

}  // namespace abba::cpu
