// Interpolation between a Cartesian spectrum and samples on lines through it.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

// Which of the tabulated positions within its cell a position has.
ABBA_INLINE int step_in_cell(int64_t position) {
    static_assert(cell_bits == 32);
    return int(std::uint32_t(position) / ((int64_t(1) << cell_bits) / gridding_steps));
}

// The weights of the square of cells around one sample. Each is there twice, as cells are complex.
template <class T>
struct Taps {
    static constexpr int vectors = (2 * gridding_taps + lanes<T> - 1) / lanes<T>;
    const T *corner, *across, *along;

    ABBA_INLINE Taps(const Cells<T>& cells, const Run& run, int sample) {
        const int64_t x = run.x + sample * run.dx, y = run.y + sample * run.dy;
        corner = cells.values + (x >> cell_bits) * cells.stride + 2 * (y >> cell_bits);
        across = cells.weights + step_in_cell(x) * gridding_width;
        along = cells.weights + step_in_cell(y) * gridding_width;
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

}  // namespace
}  // namespace abba::kernels
