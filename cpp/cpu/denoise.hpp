// The passes of the denoiser over a stack of slices. denoise/block.hpp has a block's arithmetic.
#pragma once

#include <cstdint>
#include <vector>

namespace abba::cpu {

constexpr int level_cell = 8;  // pixels along each side of a cell that has one level of noise

// The pixel that stands at this place once the image is mirrored at its edges.
inline int reflected(int place, int size) {
    if (place >= 0 && place < size) return place;
    place = (place % (2 * size) + 2 * size) % (2 * size);
    return place < size ? place : 2 * size - 1 - place;
}

// What a pass reads and writes, with a pointer for each slice. A pixel of `out` depends on neither
// the thread count nor the range of `out`.
struct Slices {
    int height, width;
    std::vector<const float*> noisy;
    std::vector<const float*> pilot;  // the image of the pass before; the first has none
    const float* support;             // of a slice, or null; `noisy` is zero where it is
    int first;                        // the slice that `out` begins with
    std::vector<float*> out;
};

// Blocks lie within the slices that are given, and reflect at their four edges.
struct Shrinkage {
    int depth, side;                   // of a block
    std::vector<const float*> levels;  // for each slice and cell, the factor of `limits`
    const float *limits, *variances;   // for each coefficient, stored (z, x, y)
    float scale;                       // of the pixels, to the units of those two
};

void shrink(const Slices& slices, const Shrinkage& shrinkage);

// out = pilot + (noisy - pilot) smoothed by these symmetric taps, and zero outside the support.
void restore(const Slices& slices, const std::vector<float>& along_z,
             const std::vector<float>& across);

// Writes the slices at half their height and width, rounded up. Their edges are repeated.
void halve(const std::vector<const float*>& fine, int height, int width, float* coarse);

// Within the support, adds `plus - minus` to the fine slices. Those two have the halved size.
void add_doubled(const float* plus, const float* minus, const float* support, int slices,
                 int height, int width, float* fine);

}  // namespace abba::cpu
