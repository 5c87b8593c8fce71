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
void transform_rows(const float* pixels, int64_t stride, int rows, int vectors, float* spectra) {
    for (int v = 0; v < vectors; ++v)
        for (int y = 0; y < rows; ++y) {
            Blocks values[side];
            ABBA_UNROLL
            for (int i = 0; i < side; ++i)
                values[i] = load(pixels + y * stride + v * block_lanes + i);
            denoise::dct(values);
            ABBA_UNROLL
            for (int k = 0; k < side; ++k, spectra += block_lanes) store(spectra, values[k]);
        }
}

template <int side>
void average_rows(const float* sums, int rows, int vectors, int y, float* scratch, float* pixels) {
    const int width = vectors * block_lanes;
    float* weights = scratch + side * width;
    for (int v = 0; v < vectors; ++v) {
        const float* row = sums + (int64_t(v) * rows + y) * (side + 1) * block_lanes;
        Blocks values[side];
        ABBA_UNROLL
        for (int k = 0; k < side; ++k) values[k] = load(row + k * block_lanes);
        denoise::inverse_dct(values);
        ABBA_UNROLL
        for (int i = 0; i < side; ++i) store(scratch + i * width + v * block_lanes, values[i]);
        store(weights + v * block_lanes, load(row + side * block_lanes));
    }
    for (int x = 0; x < width; x += block_lanes) {
        Blocks total{}, weight{};
        ABBA_UNROLL
        for (int i = 0; i < side; ++i) {
            total += load(scratch + i * width + x + side - 1 - i);
            weight += load(weights + x + side - 1 - i);
        }
        store(pixels + x, total / weight);
    }
}

// The rows that the current block covers, transformed along x and z. Row y is in slot y % side.
template <int depth, int side>
struct Window {
    static constexpr int channels = depth * side;
    Blocks rows[side][channels];

    ABBA_INLINE void read(const float* const* slices, int64_t row, int slot) {
        for (int k = 0; k < side; ++k) {
            Blocks values[depth];
            ABBA_UNROLL
            for (int z = 0; z < depth; ++z)
                values[z] = load(slices[z] + (row * side + k) * block_lanes);
            denoise::dct(values);
            ABBA_UNROLL
            for (int z = 0; z < depth; ++z) rows[slot][z * side + k] = values[z];
        }
    }

    ABBA_INLINE void coefficients(int y, int channel, Blocks (&values)[side]) const {
        ABBA_UNROLL
        for (int i = 0; i < side; ++i) values[i] = rows[unsigned(y + i) % side][channel];
        denoise::dct(values);
    }

    // Adds a finished row to the slices' sums, and clears its slot.
    ABBA_INLINE void flush(float* const* sums, int64_t row, int slot, Blocks weight) {
        const auto add = [&](int z, int k, Blocks value) {
            float* place = sums[z] + (row * (side + 1) + k) * block_lanes;
            store(place, load(place) + value);
        };
        for (int k = 0; k < side; ++k) {
            Blocks values[depth];
            ABBA_UNROLL
            for (int z = 0; z < depth; ++z) {
                values[z] = rows[slot][z * side + k];
                rows[slot][z * side + k] = Blocks{};
            }
            denoise::inverse_dct(values);
            ABBA_UNROLL
            for (int z = 0; z < depth; ++z) add(z, k, values[z]);
        }
        ABBA_UNROLL
        for (int z = 0; z < depth; ++z) add(z, side, weight);
    }
};

template <int depth, int side, bool has_pilot>
void shrink_column(const BlockLayer& layer, int vector) {
    using Rows = Window<depth, side>;
    Rows noisy, pilot, sums{};
    Blocks shrunk[Rows::channels][side], weights[side] = {};
    const int64_t first = int64_t(vector) * layer.rows;
    const int last_block = layer.rows - side;
    for (int y = 1 - side; y <= last_block; ++y) {
        const int entering = y + side - 1;
        noisy.read(layer.noisy, first + entering, entering % side);
        if constexpr (has_pilot) pilot.read(layer.pilot, first + entering, entering % side);
        if (y < 0) continue;

        const Blocks level = load(layer.levels[y] + vector * block_lanes);
        Blocks kept[side] = {};  // the variance of the noise that the gains let through
        for (int c = 0; c < Rows::channels; ++c) {
            Blocks values[side], guide[side];
            noisy.coefficients(y, c, values);
            if constexpr (has_pilot) pilot.coefficients(y, c, guide);
            ABBA_UNROLL
            for (int k = 0; k < side; ++k) {
                const Blocks limit = level * layer.limits[c * side + k];
                const float variance = layer.variances[c * side + k];
                if constexpr (has_pilot) {
                    Blocks gain = denoise::wiener_gain(guide[k], limit);
                    if (c == 0 && k == 0) gain = splat(1.f);  // the block's mean
                    values[k] *= gain;
                    kept[k] += gain * gain * variance;
                } else {
                    const Blocks gain = denoise::threshold_gain(values[k], limit);
                    values[k] *= gain;
                    kept[k] += gain * variance;
                }
            }
            denoise::inverse_dct(values);
            ABBA_UNROLL
            for (int i = 0; i < side; ++i) shrunk[c][i] = values[i];
        }
        ABBA_UNROLL
        for (int k = 1; k < side; ++k) kept[0] += kept[k];
        const Blocks weight = 1 / kept[0];

        for (int i = 0; i < side; ++i) {
            const int slot = (y + i) % side;
            weights[slot] += weight;
            for (int c = 0; c < Rows::channels; ++c) sums.rows[slot][c] += weight * shrunk[c][i];
        }
        sums.flush(layer.sums, first + y, y % side, weights[y % side]);
        weights[y % side] = Blocks{};
    }
}

template <int depth, int side>
void shrink_layer(const BlockLayer& layer) {
    for (int v = 0; v < layer.vectors; ++v)
        if (layer.pilot)
            shrink_column<depth, side, true>(layer, v);
        else
            shrink_column<depth, side, false>(layer, v);
}

template <int depth, int side>
constexpr BlockKernels block_kernels = {depth, side, transform_rows<side>,
                                        shrink_layer<depth, side>, average_rows<side>};

}  // namespace
}  // namespace abba::kernels
