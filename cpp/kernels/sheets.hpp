// Joseph's method for the rays of one detector column that form a Sheet.
#pragma once

#include "kernels/columns.hpp"

namespace abba::kernels {
namespace {

template <class T, bool upright>
ABBA_INLINE void integrate_sheet(const Sheet<T>& sheet, const SheetBand& band,
                                 const PaddedVolume<T>& volume, T* sums) {
    constexpr int L = lanes<T>;
    const int columns = volume.size[1 - band.axis];
    const int count = min(column_steps, volume.size[band.axis] - band.first_plane);
    const int64_t next = volume.stride[1 - band.axis], stride = volume.stride[band.axis];
    alignas(64) T left[column_steps], right[column_steps], steps[column_steps];
    for (int first = 0; first < band.rows; first += L) {
        const Vec<T> row = iota<T>() + T(band.first_row + first);
        const auto at = [&](const T(*line)[3], int a) { return line[0][a] + row * line[1][a]; };
        const Vec<T> inverse = reciprocal<T>(at(sheet.direction, 0));
        const Vec<T> ahead = T(band.first_plane) - at(sheet.point, 0);
        const Vec<T> sideways = at(sheet.direction, 1) * inverse;
        const Vec<T> upwards = at(sheet.direction, 2) * inverse;
        const Vec<T> side = at(sheet.point, 1) + ahead * sideways;
        const Vec<T> height = at(sheet.point, 2) + ahead * upwards;

        Windows<T> windows;
        for (int i = 0; i < column_steps; i += L) {
            const Vec<T> step = iota<T>() + T(i), near = side[0] + step * sideways[0];
            const Vec<T> far = upright ? near : side[L - 1] + step * sideways[L - 1];
            windows.set(i, min(near, far),
                        min(height[0] + step * upwards[0], height[L - 1] + step * upwards[L - 1]),
                        columns, volume.size[2], next);
            if (upright && first > 0) continue;
            const Vec<T> across = load(windows.across + i), reach = max(near, far) - across;
            const Vec<T> weight = clamp(reach, Vec<T>{}, splat(T(upright ? 1 : 2)));
            store(right + i, across < T(columns) ? weight : Vec<T>{});
            store(left + i, 1 - weight);
            store(steps + i, step);
        }

        Vec<T> total = load(sums + first);
        const T* plane = volume.voxels + band.first_plane * stride;
        for (int i = 0; i < count; ++i, plane += stride) {
            const T* column = plane + windows.start[i];
            const Vec<T> along = height + steps[i] * upwards - windows.along[i];
            if constexpr (upright) {
                prefetch_after(column, next);
                total += sample_upright(column, next, left[i], right[i], along);
            } else {
                total += sample_leaning(column, next, right[i] > 1,
                                        side + steps[i] * sideways - windows.across[i], along);
            }
        }
        store(sums + first, total);
    }
}

template <class T>
void joseph_sheets(const Sheet<T>* sheets, const int* order, int count, SheetBand band,
                   const PaddedVolume<T>& volume, T* sums) {
    for (int k = 0; k < count; ++k) {
        const Sheet<T>& sheet = sheets[order[k]];
        T* own = sums + int64_t(order[k]) * band.rows;
        const T* coming = sums + int64_t(order[min(k + 1, count - 1)]) * band.rows;
        for (int r = 0; r < band.rows; r += 64 / sizeof(T)) __builtin_prefetch(coming + r);
        if (sheet.upright)
            integrate_sheet<T, true>(sheet, band, volume, own);
        else
            integrate_sheet<T, false>(sheet, band, volume, own);
    }
}

}  // namespace
}  // namespace abba::kernels
