// Interpolation between a Cartesian spectrum and samples on lines through it, and its adjoint.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

// The weights of the square of cells around one sample. Each is there twice, as cells are complex.
template <class T>
struct Taps {
    static constexpr int vectors = (2 * gridding_taps + lanes<T> - 1) / lanes<T>;
    T* corner;
    const T *across, *along;

    ABBA_INLINE Taps(const Cells<T>& cells, const Run& run, int sample) {
        const int64_t x = run.x + sample * run.dx, y = run.y + sample * run.dy;
        corner = cells.values + (x >> cell_bits) * cells.stride + 2 * (y >> cell_bits);
        across = cells.weights + step(x) * gridding_width;
        along = cells.weights + step(y) * gridding_width;
    }

    static ABBA_INLINE unsigned step(int64_t position) {
        static_assert(cell_bits == 32);
        return std::uint32_t(position) / ((int64_t(1) << cell_bits) / gridding_steps);
    }
};

template <class T>
void sample_runs(const Run* runs, int64_t count, Cells<T> cells, T* lines) {
    for (int64_t index = 0; index < count; ++index) {
        const Run run = runs[index];
        const T sign = run.mirrored ? -1 : 1;
        for (int j = 0; j < run.count; ++j) {
            const Taps<T> taps(cells, run, j);
            Vec<T> total{};
            ABBA_UNROLL
            for (int v = 0; v < taps.vectors; ++v) {
                Vec<T> sums[2] = {};
                ABBA_UNROLL
                for (int r = 0; r < gridding_taps; ++r)
                    sums[r % 2] +=
                        taps.across[2 * r] * load(taps.corner + r * cells.stride + v * lanes<T>);
                total += (sums[0] + sums[1]) * load(taps.along + v * lanes<T>);
            }
            total = sum_pairs<T>(total);
            T* out = lines + 2 * (run.first + j);
            out[0] = total[0];
            out[1] = sign * total[1];
        }
    }
}

// Neighbouring samples write overlapping vectors, and a load would wait for the store before it.
// So the samples are taken a stride apart.
template <class T>
void spread_runs(const Run* runs, int64_t count, const T* lines, Cells<T> cells) {
    constexpr int apart = 11;
    const Vec<T> odd = iota<T>() - 2 * floor<T>(iota<T>() / 2);
    for (int64_t index = 0; index < count; ++index) {
        const Run run = runs[index];
        const T* ahead = lines + 2 * runs[min(index + 2, count - 1)].first;
        for (int line = 0; line < 6; ++line) __builtin_prefetch(ahead + line * 64 / sizeof(T));
        const Vec<T> even = 1 - odd, sign = run.mirrored ? -odd : odd;
        for (int first = 0; first < apart; ++first)
            for (int j = first; j < run.count; j += apart) {
                const Taps<T> taps(cells, run, j);
                const T* in = lines + 2 * (run.first + j);
                const Vec<T> value = even * in[0] + sign * in[1];
                ABBA_UNROLL
                for (int v = 0; v < taps.vectors; ++v) {
                    const Vec<T> weighted = value * load(taps.along + v * lanes<T>);
                    ABBA_UNROLL
                    for (int r = 0; r < gridding_taps; ++r) {
                        T* at = taps.corner + r * cells.stride + v * lanes<T>;
                        store(at, load(at) + taps.across[2 * r] * weighted);
                    }
                }
            }
    }
}

}  // namespace
}  // namespace abba::kernels
