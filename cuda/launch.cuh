// The three shapes of kernel that carry the solver's own code: a map, a sum and a team.
#pragma once

#include <algorithm>

#include "runtime.hpp"
#include "solver/backend.hpp"

namespace abba::cuda {

constexpr int warp_size = 32, block_size = 256;

template <class... Parameters, class... Arguments>
void launch(void (*kernel)(Parameters...), int64_t blocks, int threads, Arguments... arguments) {
    cudaLaunchConfig_t config{};
    config.gridDim = dim3(unsigned(blocks));
    config.blockDim = dim3(unsigned(threads));
    check(cudaLaunchKernelEx(&config, kernel, arguments...), "launching a kernel");
}

inline int64_t blocks_for(int64_t n, int64_t most) {
    return std::clamp<int64_t>((n + block_size - 1) / block_size, 1, most);
}

__device__ inline int64_t first_index() { return int64_t(blockIdx.x) * blockDim.x + threadIdx.x; }
__device__ inline int64_t index_step() { return int64_t(gridDim.x) * blockDim.x; }

// Over each `width` neighbouring lanes, all of which get the result. The whole warp must call it.
template <int width>
__device__ double sum_lanes(double value) {
    for (int distance = width / 2; distance > 0; distance /= 2)
        value += __shfl_xor_sync(0xffffffffu, value, distance);
    return value;
}

template <class Function>
__global__ void map_kernel(int64_t n, Function f) {
    for (int64_t i = first_index(); i < n; i += index_step()) f(i);
}

template <class Function>
void for_each(int64_t n, Function f) {
    if (n > 0) launch(map_kernel<Function>, blocks_for(n, 1 << 16), block_size, n, f);
}

// One sum per block. There are no atomics, so a result is the same in every run.
template <class Function>
__global__ void sum_kernel(int64_t n, Function f, double* sums) {
    __shared__ double warps[block_size / warp_size];
    double total = 0;
    for (int64_t i = first_index(); i < n; i += index_step()) total += f(i);
    total = sum_lanes<warp_size>(total);
    if (threadIdx.x % warp_size == 0) warps[threadIdx.x / warp_size] = total;
    __syncthreads();  // every warp has stored its sum
    if (threadIdx.x != 0) return;
    for (int w = 1; w < block_size / warp_size; ++w) total += warps[w];
    sums[blockIdx.x] = total;
}

class Summation {
public:
    struct Entry {
        const double* values;
        __device__ double operator()(int64_t i) const { return values[i]; }
    };

    template <class Function>
    void operator()(int64_t n, Function f, double* out) const {
        const int64_t blocks = blocks_for(n, most_blocks);
        launch(sum_kernel<Function>, blocks, block_size, n, f, blocks > 1 ? parts_.data() : out);
        if (blocks > 1) launch(sum_kernel<Entry>, 1, block_size, blocks, Entry{parts_.data()}, out);
    }

private:
    static constexpr int most_blocks = 1024;
    Buffer<double> parts_{most_blocks};
};

struct Block {
    int rank, size;
    __device__ void sync() const { __syncthreads(); }

    __device__ double subtract(Vectors<double> v, const double* c, double* r) const {
        double squared = 0;
        for (int64_t i = 0; i < v.length; ++i) {
            double value = r[i];
            for (int j = 0; j < v.count; ++j) value -= c[j] * v.data[j * v.stride + i];
            squared += square(r[i] = value);
        }
        return squared;
    }
};

template <class Function>
__global__ void team_kernel(Function f) {
    f(Block{int(threadIdx.x), int(blockDim.x)});
}

}  // namespace abba::cuda
