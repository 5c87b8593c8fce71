// Joseph's method for the rays of one detector column that form a Sheet.
#pragma once

#include "kernels/columns.hpp"
#include "kernels/upright.hpp"

namespace abba::kernels {
namespace {

// All rays cross a plane between the same two columns of voxels, at even steps.
template <class T>
ABBA_INLINE void integrate_upright(const Sheet<T>& sheet, const SheetBand& band,
                                   const PaddedVolume<T>& volume, T* sums) {
    const int columns = volume.size[1 - band.axis];
    const int count = min(column_steps, volume.size[band.axis] - band.first_plane);
    const int64_t next = volume.stride[1 - band.axis], stride = volume.stride[band.axis];
    const auto &point = sheet.point, &direction = sheet.direction;
    const T row = T(band.first_row), inverse = 1 / direction[0][0];
    UprightLines<T> lines;
    for (int i = 0; i < column_steps; i += lanes<T>) {
        const Vec<T> ahead = (iota<T>() + T(band.first_plane + i) - point[0][0]) * inverse;
        const Vec<T> step = point[1][2] + ahead * direction[1][2];
        lines.set(i, point[0][1] + ahead * direction[0][1],
                  point[0][2] + ahead * direction[0][2] + row * step, step, splat(T(1)), columns);
    }
    const T* first_plane = volume.voxels + band.first_plane * stride;
    lines.add_samples({first_plane, stride, next, count, volume.size[2], columns},
                      lines.steepest(count), band.rows, sums);
}

template <class T>
ABBA_INLINE void integrate_leaning(const Sheet<T>& sheet, const SheetBand& band,
                                   const PaddedVolume<T>& volume, T* sums) {
    constexpr int L = lanes<T>;
    const int columns = volume.size[1 - band.axis];
    const int count = min(column_steps, volume.size[band.axis] - band.first_plane);
    const int64_t next = volume.stride[1 - band.axis], stride = volume.stride[band.axis];
    alignas(64) T reach[column_steps];  // across the columns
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
            const Vec<T> far = side[L - 1] + step * sideways[L - 1];
            windows.set(i, min(near, far),
                        min(height[0] + step * upwards[0], height[L - 1] + step * upwards[L - 1]),
                        columns, volume.size[2], next);
            const Vec<T> across = load(windows.across + i);
            store(reach + i, across < T(columns) ? max(near, far) - across : Vec<T>{});
        }

        Vec<T> total = load(sums + first);
        const T* plane = volume.voxels + band.first_plane * stride;
        for (int i = 0; i < count; ++i, plane += stride) {
            total += sample_leaning(plane + windows.start[i], next, reach[i] > 1,
                                    side + T(i) * sideways - windows.across[i],
                                    height + T(i) * upwards - windows.along[i]);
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
            integrate_upright(sheet, band, volume, own);
        else
            integrate_leaning(sheet, band, volume, own);
    }
}

}  // namespace
}  // namespace abba::kernels
