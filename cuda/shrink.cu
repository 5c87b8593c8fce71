// The denoiser's first two passes. Each shrinks the DCT of the block at every shift, and averages.
//
// A team of four warps takes 32 neighbouring blocks along x, and walks with them through the
// slices. Each warp holds one frequency along x, so a thread has a quarter of a block in its
// registers. Blocks that overlap along z share their slices' 2D transforms. Their results are added
// up in registers along z and in shared memory along x, so only the overlap along y needs atomics.
#include "denoise/block.hpp"
#include "indexing.cuh"
#include "kernels.hpp"

#ifdef __CUDACC__
#define ABBA_DEVICE_UNROLL _Pragma("unroll")
#else
#define ABBA_DEVICE_UNROLL
#endif

namespace abba::cuda {

constexpr int side = 4, level_cell = 8;
constexpr int team_size = side * warp_size;
constexpr int team_pixels = warp_size - (side - 1);  // along x, that all of its blocks reach

// What all teams of a pass share. The blocks begin `side - 1` pixels before the image.
struct Pass {
    Extent image, cells, kept;
    int first_kept, first_layer, layers;  // a layer is the blocks that begin at one slice
    const float *noisy, *pilot, *levels, *limits, *variances;
    float scale;
    float* sums;     // like `kept`
    float* weights;  // for each kept pixel and the three rows above: those of the blocks from there

    __host__ __device__ int teams_across() const {
        return int(kept.c + team_pixels - 1) / team_pixels;
    }
    __host__ __device__ Extent weight_extent() const { return {kept.a, kept.b + side - 1, kept.c}; }
};

// What a thread holds of `depth` slices: their frequencies along y, for its one along x.
template <int depth>
struct Quarter {
    float values[depth][side] = {};

    // Drops the first slice, and leaves zeros in the last.
    ABBA_SHARED void advance() {
        ABBA_DEVICE_UNROLL
        for (int i = 0; i < depth * side; ++i)
            values[i / side][i % side] = i / side + 1 < depth ? values[i / side + 1][i % side] : 0;
    }

    template <bool forward>
    ABBA_SHARED Quarter along_z() const {
        Quarter result;
        ABBA_DEVICE_UNROLL
        for (int v = 0; v < side; ++v) {
            float line[depth];
            ABBA_DEVICE_UNROLL
            for (int z = 0; z < depth; ++z) line[z] = values[z][v];
            forward ? denoise::dct(line) : denoise::inverse_dct(line);
            ABBA_DEVICE_UNROLL
            for (int z = 0; z < depth; ++z) result.values[z][v] = line[z];
        }
        return result;
    }
};

// Where a thread's block lies in each slice, and what picks its frequency along x.
struct Window {
    unsigned rows[side], columns[side];  // in bytes, which spares a register for each address
    float basis[side];

    __device__ Window(const Pass& pass, int top, int left, int frequency) {
        ABBA_DEVICE_UNROLL
        for (int i = 0; i < side; ++i) {
            rows[i] =
                reflected(top + i, int(pass.image.b)) * unsigned(pass.image.c * sizeof(float));
            columns[i] = reflected(left + i, int(pass.image.c)) * unsigned(sizeof(float));
            float unit[side] = {};
            unit[i] = pass.scale;
            denoise::dct(unit);
            basis[i] = frequency < 2 ? (frequency ? unit[1] : unit[0])
                                     : (frequency == 2 ? unit[2] : unit[3]);
        }
    }

    __device__ void transform(const float* slice, float (&out)[side]) const {
        const char* bytes = reinterpret_cast<const char*>(slice);
        ABBA_DEVICE_UNROLL
        for (int y = 0; y < side; ++y) {
            out[y] = 0;
            ABBA_DEVICE_UNROLL
            for (int x = 0; x < side; ++x)
                out[y] +=
                    basis[x] * *reinterpret_cast<const float*>(bytes + (rows[y] + columns[x]));
        }
        denoise::dct(out);
    }
};

// What the threads of a team pass to each other. The last axis is that of its blocks.
template <int depth>
struct Shared {
    float limits[side][depth * side], variances[side][depth * side];  // by the frequency along x
    float noise[side][warp_size];
    float finished[side][side][warp_size];  // by the row, and by the frequency along x
    float weights[warp_size];
};

// Shrinks a quarter of a block. Returns the variance of the noise that it lets through.
template <int depth, bool has_pilot>
__device__ float shrink_quarter(Quarter<depth>& own, const Quarter<depth>& guide, float level,
                                int frequency, const Shared<depth>& shared) {
    float noise = 0;
    ABBA_DEVICE_UNROLL
    for (int i = 0; i < depth * side; ++i) {
        float& coefficient = own.values[i / side][i % side];
        const float limit = level * shared.limits[frequency][i];
        const float variance = shared.variances[frequency][i];
        if (i == 0 && frequency == 0)  // a block keeps its mean
            noise += variance;
        else if (has_pilot)
            denoise::wiener(coefficient, guide.values[i / side][i % side], limit, variance, noise);
        else
            denoise::threshold(coefficient, limit, variance, noise);
    }
    return noise;
}

// What the four blocks that reach a pixel give it, from their frequencies along x in one row.
__device__ inline float pixel_of(const float (&row)[side][warp_size], int lane) {
    float total = 0;
    ABBA_DEVICE_UNROLL
    for (int x = 0; x < side; ++x) {
        float line[side] = {row[0][lane - x], row[1][lane - x], row[2][lane - x], row[3][lane - x]};
        denoise::inverse_dct(line);
        total += line[x];
    }
    return total;
}

template <int depth, bool has_pilot>
__global__ void __launch_bounds__(team_size, 4) shrink_kernel(Pass pass) {
    __shared__ Shared<depth> shared;
    const int lane = threadIdx.x % warp_size, warp = threadIdx.x / warp_size;
    const int top = int(blockIdx.x / pass.teams_across()) + 1 - side;
    const int left = int(blockIdx.x % pass.teams_across()) * team_pixels + lane + 1 - side;
    if (lane < depth * side) {
        const int index = lane * side + warp;
        shared.limits[warp][lane] = pass.limits[index] * denoise::limit_scale(depth, side, index);
        shared.variances[warp][lane] = pass.variances[index];
    }
    __syncthreads();  // the tables are filled

    const Window window(pass, top, left, warp);
    const float* levels =
        pass.levels + pass.cells.at(0, clamped(top + side / 2, pass.image.b) / level_cell,
                                    clamped(left + side / 2, pass.image.c) / level_cell);
    Quarter<depth> noisy, pilot, sums;
    float weights[depth] = {};
    const int end = pass.first_layer + pass.layers;
    for (int layer = pass.first_layer + 1 - depth; layer < pass.first_kept + pass.kept.a; ++layer) {
        if (layer < end) {
            const int64_t newest = pass.image.at(layer + depth - 1, 0, 0);
            noisy.advance(), window.transform(pass.noisy + newest, noisy.values[depth - 1]);
            if (has_pilot)
                pilot.advance(), window.transform(pass.pilot + newest, pilot.values[depth - 1]);
        }
        if (layer < pass.first_layer) continue;

        Quarter<depth> block;
        if (layer < end) {
            float level = 0;
            for (int z = 0; z < depth; ++z) level += levels[pass.cells.at(layer + z, 0, 0)];
            block = noisy.template along_z<true>();
            shared.noise[warp][lane] = shrink_quarter<depth, has_pilot>(
                block, pilot.template along_z<true>(), level / depth, warp, shared);
            block = block.template along_z<false>();
        }
        __syncthreads();  // each quarter has told its noise

        float noise = 0;
        for (int quarter = 0; quarter < side; ++quarter) noise += shared.noise[quarter][lane];
        const float weight = layer < end ? 1 / noise : 0;
        sums.advance();
        ABBA_DEVICE_UNROLL
        for (int z = 0; z < depth; ++z) {
            weights[z] = (z + 1 < depth ? weights[z + 1] : 0) + weight;
            ABBA_DEVICE_UNROLL
            for (int v = 0; v < side; ++v) sums.values[z][v] += weight * block.values[z][v];
        }
        denoise::inverse_dct(sums.values[0]);  // no later layer reaches this slice
        ABBA_DEVICE_UNROLL
        for (int y = 0; y < side; ++y) shared.finished[y][warp][lane] = sums.values[0][y];
        if (warp == 0) shared.weights[lane] = weights[0];
        __syncthreads();  // the slice is in shared memory

        // From here on each warp takes one of the blocks' rows.
        const int z = layer - pass.first_kept, y = top + warp;
        if (z < 0 || lane < side - 1 || left >= pass.kept.c) continue;
        if (y >= 0 && y < pass.kept.b)
            atomicAdd(pass.sums + pass.kept.at(z, y, left), pixel_of(shared.finished[warp], lane));
        if (const float* own = shared.weights + lane; warp == 0)
            pass.weights[pass.weight_extent().at(z, top + side - 1, left)] =
                own[0] + own[-1] + own[-2] + own[-3];
    }
}

template <int depth>
auto kernel_for(bool has_pilot) {
    return has_pilot ? shrink_kernel<depth, true> : shrink_kernel<depth, false>;
}

void shrink(const Array& noisy, const Array* pilot, const Shrinkage& given, int first,
            const Array& out) {
    const DeviceScope scope(out.device);
    const Extent image = extent_of(noisy), kept = extent_of(out), cells = extent_of(given.levels);
    const int depth = int(given.limits.shape.at(0)), coefficients = depth * side * side;
    require((depth == 1 || depth == 2 || depth == 4) && image.a >= depth && first >= 0 &&
            first + kept.a <= image.a && kept.b == image.b && kept.c == image.c &&
            image.b * image.c < (int64_t(1) << 30) && cells.a == image.a &&
            cells.b * level_cell >= image.b && cells.c * level_cell >= image.c);
    const int first_layer = std::max(first - depth + 1, 0);
    const int last_layer = int(std::min(first + kept.a - 1, image.a - depth));
    const Buffer<float> weights(kept.a * (kept.b + side - 1) * kept.c);
    const Pass pass{image,
                    cells,
                    kept,
                    first,
                    first_layer,
                    last_layer - first_layer + 1,
                    noisy.floats(),
                    pilot ? pilot->data<float>(image.size()) : nullptr,
                    given.levels.floats(),
                    given.limits.data<float>(coefficients),
                    given.variances.data<float>(coefficients),
                    given.scale,
                    out.floats(),
                    weights.data()};
    const auto kernel = depth == 1   ? kernel_for<1>(pilot)
                        : depth == 2 ? kernel_for<2>(pilot)
                                     : kernel_for<4>(pilot);
    clear(out);
    launch(kernel, (image.b + side - 1) * pass.teams_across(), team_size, pass);
    for_each_in(kept, [=] __device__(int64_t z, int64_t y, int64_t x, int64_t index) {
        float total = 0;
        for (int row = 0; row < side; ++row)
            total += pass.weights[pass.weight_extent().at(z, y + row, x)];
        pass.sums[index] /= total * pass.scale * float(coefficients);
    });
}

}  // namespace abba::cuda
