// Bilinear samples without gathers, for lanes that run almost along the columns of an array. Cone
// beams are like that in both directions: rays along a voxel column, and voxels along a detector's.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

// Where one vector of lanes reads, in each of `column_steps` planes or views.
template <class T>
struct Windows {
    alignas(64) int start[column_steps];  // of two vectors, in the first column that is read
    alignas(64) T across[column_steps], along[column_steps];  // the coordinates of that place

    // For a vector of steps, from the least coordinates among the lanes. A window that is moved
    // back into the margin holds only zeros, so it does not matter which of them are picked.
    ABBA_INLINE void set(int step, Vec<T> column, Vec<T> height, int columns, int length,
                         int64_t next) {
        const Index<T> index = Cell<T>(column, columns).index;
        const Vec<T> below = floor<T>(clamp(height, splat(T(-2 * lanes<T>)), splat(T(length))));
        store(start + step, index * int(next) + truncate<T>(below));
        store(across + step, to_real<T>(index));
        store(along + step, below);
    }
};

// What the next vectors of lanes will read. A pass reads more columns than the CPU can follow.
template <class T, int vectors = 1>
ABBA_INLINE void prefetch_after(const T* column, int64_t next) {
    ABBA_UNROLL
    for (int ahead = 0; ahead < vectors * lanes<T>; ahead += 64 / sizeof(T)) {
        __builtin_prefetch(column + 3 * lanes<T> + ahead);
        __builtin_prefetch(column + next + 3 * lanes<T> + ahead);
    }
}

// With narrow windows it pays to leave a few lanes idle, so that the rest read within one vector.
constexpr int fewest_close_lanes = 6;

template <class T>
ABBA_INLINE int close_lanes(T step) {
    constexpr T room = lanes<T> - T(1.004);
    return step * (lanes<T> - 1) < room ? lanes<T> : 1 + int(room / step);
}

// All lanes lie at the same place between two columns. If they are `close`, `along` < lanes.
template <class T, bool close = false>
ABBA_INLINE Vec<T> sample_upright(const T* column, int64_t next, T left, T right, Vec<T> along) {
    const auto from = [&](int row) __attribute__((always_inline)) {
        return left * load(column + row) + right * load(column + next + row);
    };
    if constexpr (close) {
        const Index<T> index = truncate<T>(along);
        return lerp(pick<T>(from(0), index), pick<T>(from(1), index), fraction<T>(along));
    }
    return interpolate<T>(from(0), from(lanes<T>), along);
}

// The lanes lie at up to two columns' distance from `column`, or up to one unless they `cross`.
template <class T>
ABBA_INLINE Vec<T> sample_leaning(const T* column, int64_t next, bool cross, Vec<T> across,
                                  Vec<T> along) {
    const auto in = [&](const T* at) __attribute__((always_inline)) {
        return interpolate<T>(load(at), load(at + lanes<T>), along);
    };
    prefetch_after(column, next);
    const Vec<T> first = in(column), second = in(column + next);
    const Vec<T> near = lerp(first, second, max(across, Vec<T>{}));
    if (__builtin_expect(!cross, 1)) return near;
    return across > 1 ? lerp(second, in(column + 2 * next), across - 1) : near;
}

template <class T>
void scale_by_length(const double (*line)[4], int count, T* values) {
    for (int first = 0; first < count; first += lanes<T>) {
        const Vec<T> r = iota<T>() + T(first);
        const auto part = [&](int a) { return T(line[0][a]) + r * T(line[1][a]); };
        const Vec<T> x = part(0), y = part(1), z = part(2);
        Vec<T> length = x * x + y * y + z * z;
        for (int l = 0; l < lanes<T>; ++l)
            length[l] = sizeof(T) == 4 ? __builtin_sqrtf(length[l]) : __builtin_sqrt(length[l]);
        store(values + first, load(values + first) * length / abs(part(3)));
    }
}

}  // namespace
}  // namespace abba::kernels
