// A thread shrinks one block, in its registers, and adds it to the image. Neighbouring threads
// have neighbouring blocks, so their additions fall into the same lines of the cache.
#include "denoise/block.hpp"
#include "denoise/pyramid.hpp"
#include "indexing.cuh"
#include "kernels.hpp"

#ifdef __CUDACC__
#define ABBA_DEVICE_UNROLL _Pragma("unroll")
#else
#define ABBA_DEVICE_UNROLL
#endif

namespace abba::cuda {

constexpr int side = 4, level_cell = 8;

// The pixel that stands at this place once the image is mirrored at its edges.
__device__ inline int reflected(int place, int size) {
    if (place >= 0 && place < size) return place;
    place = wrapped(place, 2 * size);
    return place < size ? place : 2 * size - 1 - place;
}

template <int depth>
struct Cube {
    static constexpr int size = depth * side * side;
    float values[size];

    template <bool forward, int length, int stride>
    ABBA_SHARED void along() {
        ABBA_DEVICE_UNROLL
        for (int line = 0; line < size / length; ++line) {
            const int first = line / stride * stride * length + line % stride;
            float part[length];
            ABBA_DEVICE_UNROLL
            for (int i = 0; i < length; ++i) part[i] = values[first + i * stride];
            forward ? denoise::dct(part) : denoise::inverse_dct(part);
            ABBA_DEVICE_UNROLL
            for (int i = 0; i < length; ++i) values[first + i * stride] = part[i];
        }
    }

    template <bool forward>
    ABBA_SHARED void transform() {
        along<forward, side, 1>();
        along<forward, side, side>();
        along<forward, depth, side * side>();
    }
};

// The blocks of one pass. They begin `side - 1` pixels before the image.
template <int depth>
struct Blocks {
    Extent image, cells, blocks, kept;
    int first_layer, first_kept;
    const float *noisy, *pilot, *levels, *limits, *variances;
    float scale;
    float *sums, *weights;

    __device__ Cube<depth> coefficients(const float* slices, int layer, int top, int left) const {
        Cube<depth> cube;
        ABBA_DEVICE_UNROLL
        for (int i = 0; i < cube.size; ++i)
            cube.values[i] = scale * slices[image.at(layer + i / (side * side),
                                                     reflected(top + i / side % side, int(image.b)),
                                                     reflected(left + i % side, int(image.c)))];
        cube.template transform<true>();
        return cube;
    }

    __device__ void operator()(int64_t nth, int64_t down, int64_t across, int64_t index) const {
        const int layer = first_layer + int(nth);
        const int top = int(down) + 1 - side, left = int(across) + 1 - side;
        float level = 0;
        for (int z = 0; z < depth; ++z)
            level += levels[cells.at(layer + z, clamped(top + side / 2, image.b) / level_cell,
                                     clamped(left + side / 2, image.c) / level_cell)];
        level /= depth;

        Cube<depth> cube = coefficients(noisy, layer, top, left);
        const Cube<depth> guide = pilot ? coefficients(pilot, layer, top, left) : cube;
        float noise = variances[0];  // that the gains let through; a block keeps its mean
        ABBA_DEVICE_UNROLL
        for (int i = 1; i < cube.size; ++i) {
            const float limit = level * limits[i] * denoise::limit_scale(depth, side, i);
            if (pilot)
                denoise::wiener(cube.values[i], guide.values[i], limit, variances[i], noise);
            else
                denoise::threshold(cube.values[i], limit, variances[i], noise);
        }
        cube.template transform<false>();

        const float weight = weights[index] = 1 / noise;
        ABBA_DEVICE_UNROLL
        for (int i = 0; i < cube.size; ++i) {
            const int z = layer + i / (side * side) - first_kept;
            const int y = top + i / side % side, x = left + i % side;
            if (z >= 0 && z < kept.a && y >= 0 && y < kept.b && x >= 0 && x < kept.c)
                atomicAdd(sums + kept.at(z, y, x), weight * cube.values[i]);
        }
    }
};

template <int depth>
void shrink_blocks(const Array& noisy, const Array* pilot, const Shrinkage& pass, int first,
                   const Array& out) {
    const Extent image = extent_of(noisy), kept = extent_of(out), cells = extent_of(pass.levels);
    require(image.a >= depth && first >= 0 && first + kept.a <= image.a && kept.b == image.b &&
            kept.c == image.c && cells.a == image.a && cells.b * level_cell >= image.b &&
            cells.c * level_cell >= image.c);
    const int first_layer = std::max(first - depth + 1, 0);
    const int layers = int(std::min(first + kept.a - 1, image.a - depth)) - first_layer + 1;
    const Extent grid{layers, image.b + side - 1, image.c + side - 1};
    const Buffer<float> weights(grid.size());
    const Blocks<depth> blocks{image,
                               cells,
                               grid,
                               kept,
                               first_layer,
                               first,
                               noisy.floats(),
                               pilot ? pilot->data<float>(image.size()) : nullptr,
                               pass.levels.floats(),
                               pass.limits.data<float>(Cube<depth>::size),
                               pass.variances.data<float>(Cube<depth>::size),
                               pass.scale,
                               out.floats(),
                               weights.data()};
    clear(out);
    for_each_in(grid, blocks);
    for_each_in(kept, [=] __device__(int64_t z, int64_t y, int64_t x, int64_t index) {
        float total = 0;
        for (int64_t layer = z + first - first_layer - depth + 1, k = 0; k < depth; ++k, ++layer)
            for (int i = 0; i < side * side && layer >= 0 && layer < layers; ++i)
                total += blocks.weights[grid.at(layer, y + i / side, x + i % side)];
        blocks.sums[index] /= total * blocks.scale * Cube<depth>::size;
    });
}

void shrink(const Array& noisy, const Array* pilot, const Shrinkage& pass, int first,
            const Array& out) {
    const DeviceScope scope(out.device);
    const int64_t depth = pass.limits.shape.at(0);
    const auto run = depth == 1   ? shrink_blocks<1>
                     : depth == 2 ? shrink_blocks<2>
                                  : shrink_blocks<4>;
    run(noisy, pilot, pass, first, out);
}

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
