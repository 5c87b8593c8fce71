// How kernels see their arrays. Python hands those in, so every shape is checked here.
#pragma once

#include "array.hpp"
#include "launch.cuh"

namespace abba::cuda {

inline void require(bool holds) {
    if (!holds) throw std::invalid_argument("a device array has the wrong shape for a kernel");
}

// The sizes of an array with three axes.
struct Extent {
    int64_t a, b, c;
    __host__ __device__ int64_t size() const { return a * b * c; }
    __device__ int64_t at(int64_t i, int64_t j, int64_t k) const { return (i * b + j) * c + k; }
};

inline Extent extent_of(const Array& array) {
    require(array.shape.size() == 3);
    return {array.shape[0], array.shape[1], array.shape[2]};
}

// Calls f(i, j, k, flat index) for each element.
template <class Function>
void for_each_in(Extent extent, Function f) {
    for_each(extent.size(), [=] __device__(int64_t index) {
        const int64_t line = index / extent.c;
        f(line / extent.b, line % extent.b, index % extent.c, index);
    });
}

// Floats with three axes and any strides. Along one of length one, every index gives the same.
struct Broadcast {
    Broadcast(const Array& array, Extent to) : values(static_cast<float*>(array.memory.get())) {
        const Extent own = extent_of(array);
        require(array.code == dlpack::floating && array.itemsize == sizeof(float));
        require((own.a == 1 || own.a == to.a) && (own.b == 1 || own.b == to.b) &&
                (own.c == 1 || own.c == to.c));
        const std::vector<int64_t> steps = array.swapaxes(0, 0).strides;
        strides = {own.a > 1 ? steps[0] : 0, own.b > 1 ? steps[1] : 0, own.c > 1 ? steps[2] : 0};
    }

    __device__ float& operator()(int64_t i, int64_t j, int64_t k) const {
        return values[i * strides.a + j * strides.b + k * strides.c];
    }

    float* values;
    Extent strides{};
};

__device__ inline int64_t clamped(int64_t index, int64_t size) {
    return index < 0 ? 0 : index < size ? index : size - 1;
}

__device__ inline int wrapped(int index, int period) {
    const int rest = index % period;
    return rest < 0 ? rest + period : rest;
}

// The pixel that stands at this place once the image is mirrored at its edges.
__device__ inline int reflected(int place, int size) {
    if (place >= 0 && place < size) return place;
    place = wrapped(place, 2 * size);
    return place < size ? place : 2 * size - 1 - place;
}

inline void clear(const Array& array) {
    check(cudaMemsetAsync(array.floats(), 0, array.size() * sizeof(float), nullptr),
          "cudaMemsetAsync");
}

}  // namespace abba::cuda
