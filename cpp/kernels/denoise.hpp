// The denoiser's blocks at every shift. Each lane holds a block, so neighbouring lanes are
// neighbouring shifts along x. The DCT is separable: that along x is made once for each row, that
// along z once for each row of a layer of blocks, and only that along y for each block.
#pragma once

#include "denoise/block.hpp"
#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

using Blocks = Vec<float>;
constexpr int block_lanes = lanes<float>;

template <int side>
void transform_row(const float* pixels, float scale, int rows, int vectors, float* spectra) {
    for (int v = 0; v < vectors; ++v, spectra += rows * side * block_lanes) {
        Blocks values[side];
        ABBA_UNROLL
        for (int i = 0; i < side; ++i) values[i] = scale * load(pixels + v * block_lanes + i);
        denoise::dct(values);
        ABBA_UNROLL
        for (int k = 0; k < side; ++k) store(spectra + k * block_lanes, values[k]);
    }
}

// A pixel is in the blocks of `side` neighbouring lanes, some of which may be in the next vector.
template <int side>
void average_row(const float* sums, float scale, int rows, int vectors, float* pixels) {
    const Index<float> lane = truncate<float>(iota<float>());
    Blocks after[side] = {}, weights_after = splat(1.f);
    for (int v = vectors - 1; v >= 0; --v) {
        const float* row = sums + v * rows * (side + 1) * block_lanes;
        Blocks values[side];
        ABBA_UNROLL
        for (int k = 0; k < side; ++k) values[k] = load(row + k * block_lanes);
        denoise::inverse_dct(values);
        const Blocks weights = load(row + side * block_lanes);
        Blocks total = values[side - 1], weight = weights;
        ABBA_UNROLL
        for (int shift = 1; shift < side; ++shift) {
            const int i = side - 1 - shift;
            total += pick<float>(values[i], after[i], lane + shift);
            weight += pick<float>(weights, weights_after, lane + shift);
            after[i] = values[i];
        }
        weights_after = weights;
        store(pixels + v * block_lanes, scale * total / weight);
    }
}

// One vector of blocks, as it slides down a layer. A channel is a frequency along z and along x.
template <int depth, int side, bool has_pilot>
class SlidingBlocks {
public:
    ABBA_INLINE SlidingBlocks(const BlockLayer& layer, int vector)
        : layer_(layer), first_(int64_t(vector) * layer.rows), vector_(vector) {}

    ABBA_INLINE void run() {
        for (int y = 0; y < side - 1; ++y) read(y);
        for (int y = 0; y <= layer_.rows - side; ++y) {
            read(y + side - 1);
            if (y == 0 || layer_.levels[y] != layer_.levels[y - 1]) set_limits(layer_.levels[y]);
            shrink(y);
            if (y >= side) add_row(y - 1);  // which gives the division in `shrink` time to end
        }
        add_row(layer_.rows - side);
    }

private:
    static constexpr int channels = depth * side, held = 2 * side;
    using Row = Blocks[channels];

    ABBA_INLINE void read(int y) {
        read(layer_.noisy, y, noisy_[unsigned(y) % side]);
        if constexpr (has_pilot) read(layer_.pilot, y, pilot_[unsigned(y) % side]);
    }

    ABBA_INLINE void read(const float* const* slices, int y, Row& row) const {
        const float* from[depth];
        ABBA_UNROLL
        for (int z = 0; z < depth; ++z) from[z] = slices[z] + (first_ + y) * side * block_lanes;
        ABBA_UNROLL
        for (int k = 0; k < side; ++k) {
            Blocks values[depth];
            ABBA_UNROLL
            for (int z = 0; z < depth; ++z) values[z] = load(from[z] + k * block_lanes);
            denoise::dct(values);
            ABBA_UNROLL
            for (int z = 0; z < depth; ++z) row[z * side + k] = values[z];
        }
    }

    ABBA_INLINE void set_limits(const float* levels) {
        const Blocks level = load(levels + vector_ * block_lanes);
        for (int i = 0; i < channels * side; ++i) limits_[i] = level * layer_.limits[i];
    }

    // Shrinks the blocks that begin in row y.
    ABBA_INLINE void shrink(int y) {
        const Blocks *noisy[side], *pilot[side];
        ABBA_UNROLL
        for (int i = 0; i < side; ++i) {
            noisy[i] = noisy_[unsigned(y + i) % side];
            pilot[i] = pilot_[unsigned(y + i) % side];
        }
        const float* variances = layer_.variances;
        Row(&shrunk)[side] = shrunk_[unsigned(y) % held];
        Blocks kept[2] = {};
        ABBA_UNROLL
        for (int c = 0; c < channels; ++c) {
            Blocks values[side], guide[side];
            ABBA_UNROLL
            for (int i = 0; i < side; ++i) values[i] = noisy[i][c];
            denoise::dct(values);
            if constexpr (has_pilot) {
                ABBA_UNROLL
                for (int i = 0; i < side; ++i) guide[i] = pilot[i][c];
                denoise::dct(guide);
            }
            ABBA_UNROLL
            for (int k = 0; k < side; ++k) {
                const Blocks limit = limits_[c * side + k],
                             variance = splat(variances[c * side + k]);
                if (c == 0 && k == 0)  // a block keeps its mean
                    kept[0] += variance;
                else if constexpr (has_pilot)
                    denoise::wiener(values[k], guide[k], limit, variance, kept[k % 2]);
                else
                    denoise::threshold(values[k], limit, variance, kept[k % 2]);
            }
            denoise::inverse_dct(values);
            ABBA_UNROLL
            for (int i = 0; i < side; ++i) shrunk[i][c] = values[i];
        }
        weights_[unsigned(y) % held] = 1 / (kept[0] + kept[1]);
    }

    // Adds to the slices' sums what all blocks make of row y. The last slice has no sums yet.
    ABBA_INLINE void add_row(int y) const {
        const Blocks* rows[side];
        Blocks weights[side], weight{};
        ABBA_UNROLL
        for (int i = 0; i < side; ++i) {
            rows[i] = shrunk_[unsigned(y - i) % held][i];
            weight += weights[i] = weights_[unsigned(y - i) % held];
        }
        float* sums[depth];
        ABBA_UNROLL
        for (int z = 0; z < depth; ++z)
            sums[z] = layer_.sums[z] + (first_ + y) * (side + 1) * block_lanes;
        const auto add = [&](int z, int k, Blocks value) __attribute__((always_inline)) {
            float* place = sums[z] + k * block_lanes;
            store(place, z < depth - 1 ? load(place) + value : value);
        };
        ABBA_UNROLL
        for (int k = 0; k < side; ++k) {
            Blocks values[depth];
            ABBA_UNROLL
            for (int z = 0; z < depth; ++z) {
                values[z] = weights[0] * rows[0][z * side + k];
                ABBA_UNROLL
                for (int i = 1; i < side; ++i) values[z] += weights[i] * rows[i][z * side + k];
            }
            denoise::inverse_dct(values);
            ABBA_UNROLL
            for (int z = 0; z < depth; ++z) add(z, k, values[z]);
        }
        ABBA_UNROLL
        for (int z = 0; z < depth; ++z) add(z, side, weight);
    }

    const BlockLayer& layer_;
    const int64_t first_;
    const int vector_;
    Row noisy_[side], pilot_[side];  // transformed along x and z; row y is in slot y % side
    Row shrunk_[held][side];         // the rows of the last blocks, likewise
    Blocks weights_[held], limits_[channels * side];
};

template <int depth, int side>
void shrink_column(const BlockLayer& layer, int vector) {
    if (layer.pilot)
        SlidingBlocks<depth, side, true>(layer, vector).run();
    else
        SlidingBlocks<depth, side, false>(layer, vector).run();
}

template <int depth, int side>
constexpr BlockKernels block_kernels = {depth, side, transform_row<side>,
                                        shrink_column<depth, side>, average_row<side>};

}  // namespace
}  // namespace abba::kernels
