// The three shapes of kernel that carry the solver's own code: a map, a team and sums.
#pragma once

#include <algorithm>

#include "memory.hpp"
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

// Each job sees what those before it wrote.
template <class... Jobs>
__global__ void team_kernel(Jobs... jobs) {
    const Block team{int(threadIdx.x), int(blockDim.x)};
    ((jobs(team), team.sync()), ...);
}

// Several sums in one launch. Each block adds up a part of one, and the block that finishes last
// adds up the parts, always in the same order, and then runs `finish(team)`.
template <class Function, class Finish>
__global__ void sums_kernel(int64_t n, int count, Function f, Finish finish, double* parts,
                            unsigned* finished, double* sums) {
    __shared__ double warps[block_size / warp_size];
    __shared__ bool last;
    const int per_sum = gridDim.x / count, which = blockIdx.x / per_sum;
    double total = 0;
    for (int64_t i = int64_t(blockIdx.x % per_sum) * blockDim.x + threadIdx.x; i < n;
         i += int64_t(per_sum) * blockDim.x)
        total += f(which, i);
    total = sum_lanes<warp_size>(total);
    if (threadIdx.x % warp_size == 0) warps[threadIdx.x / warp_size] = total;
    __syncthreads();  // every warp has stored its sum
    if (threadIdx.x == 0) {
        for (unsigned w = 1; w < blockDim.x / warp_size; ++w) total += warps[w];
        parts[blockIdx.x] = total;
        __threadfence();
        last = atomicInc(finished, gridDim.x - 1) == gridDim.x - 1;  // which leaves it at zero
        __threadfence();
    }
    __syncthreads();  // all know whether the block is the last
    if (!last) return;
    const volatile double* stored = parts;
    for (int j = threadIdx.x; j < count; j += blockDim.x) {
        total = 0;
        for (int part = 0; part < per_sum; ++part) total += stored[j * per_sum + part];
        sums[j] = total;
    }
    __syncthreads();
    finish(Block{int(threadIdx.x), int(blockDim.x)});
}

class Summation {
public:
    template <class Function>
    struct Only {
        Function f;
        __device__ double operator()(int, int64_t i) const { return f(i); }
    };
    struct Nothing {
        __device__ void operator()(Block) const {}
    };

    explicit Summation(int most_sums = 1) : parts_(std::max(most_sums, int(most_blocks))) {
        check(cudaMemsetAsync(finished_.data(), 0, sizeof(unsigned), nullptr), "cudaMemsetAsync");
    }

    template <class Function>
    void operator()(int64_t n, Function f, double* out) const {
        several(n, 1, Only<Function>{f}, Nothing{}, out);
    }

    // out[j] = the sum of f(j, i) over i.
    template <class Function, class Finish>
    void several(int64_t n, int count, Function f, Finish finish, double* out) const {
        const int64_t per_sum = blocks_for(n / 8, std::clamp(most_blocks / count, 1, 256));
        launch(sums_kernel<Function, Finish>, per_sum * count,
               n > 1024 ? block_size : 2 * warp_size, n, count, f, finish, parts_.data(),
               finished_.data(), out);
    }

private:
    static constexpr int most_blocks = 2048;
    Buffer<double> parts_;
    Buffer<unsigned> finished_{1};
};

}  // namespace abba::cuda
