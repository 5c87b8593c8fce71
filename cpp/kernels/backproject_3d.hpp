// Voxel-driven back projection: a voxel takes one bilinear sample from each view, weighted by
// depth^-2. Lanes are neighbouring voxels along z. A vector beyond the last must be writable.
#pragma once

#include "kernels/columns.hpp"
#include "kernels/upright.hpp"

namespace abba::kernels {
namespace {

// In each view, voxel z of one column lands on (u + z du, v + z dv) / (t + z dt).
template <class T>
struct Shadows {
    alignas(64) T base[3][column_steps], rise[3][column_steps];

    ABBA_INLINE Shadows(const ViewMaps& maps, int x, int y, int z) {
        for (int r = 0; r < 3; ++r)
            for (int i = 0; i < column_steps; i += lanes<double>) {
                const auto term = [&](int c) { return load(maps.map[r][c] + i); };
                store_narrow(base[r] + i, term(0) * double(x) + term(1) * double(y) +
                                              term(2) * double(z) + term(3));
                store_narrow(rise[r] + i, term(2));
            }
    }
};

// On upright detectors the voxels land between two columns, at even steps. Returns false, with
// nothing done, if the steps are too wide for a window.
template <class T, class... Splits>
ABBA_INLINE bool backproject_upright(const Shadows<T>& shadows, const PaddedProjections<T>& data,
                                     int depth, T* voxels, const Splits&... split) {
    UprightLines<T> lines;
    for (int i = 0; i < column_steps; i += lanes<T>) {
        const Vec<T> w = reciprocal<T>(load(shadows.base[2] + i));
        lines.set(i, load(shadows.base[0] + i) * w, load(shadows.base[1] + i) * w,
                  load(shadows.rise[1] + i) * w, w * w, data.columns);
    }
    const T steepest = lines.steepest();
    if (!(steepest * (lanes<T> - 1) < T(widest_sheet(lanes<T>)))) return false;
    lines.add_samples(data, steepest, depth, voxels, split...);
    return true;
}

template <class T, class... Splits>
ABBA_INLINE void backproject_leaning(const Shadows<T>& shadows, const PaddedProjections<T>& data,
                                     int depth, T* voxels, const Splits&... split) {
    constexpr int L = lanes<T>;
    const int64_t next = data.column_stride;
    for (int first = 0; first < depth; first += L) {
        Windows<T> windows;
        alignas(64) T reach[column_steps];  // across the columns; negative if no window will do
        for (int i = 0; i < column_steps; i += L) {
            Vec<T> u[2], v[2], w[2];
            for (int end = 0; end < 2; ++end) {
                const auto at = [&](int r) {
                    return load(shadows.base[r] + i) +
                           T(first + end * (L - 1)) * load(shadows.rise[r] + i);
                };
                w[end] = reciprocal<T>(at(2));
                u[end] = at(0) * w[end];
                v[end] = at(1) * w[end];
            }
            windows.set(i, min(u[0], u[1]), min(v[0], v[1]), data.columns, data.rows, next);
            const Vec<T> across = load(windows.across + i);
            const Vec<T> far = across < T(data.columns) ? max(u[0], u[1]) - across : Vec<T>{};
            const Vec<T> slack = min(min(w[0], w[1]), min(T(widest_sheet(L)) - abs(v[1] - v[0]),
                                                          T(widest_lean) - abs(u[1] - u[0])));
            store(reach + i, slack > 0 ? max(far, Vec<T>{}) : splat(T(-1)));
        }
        const Vec<T> z = iota<T>() + T(first);
        Totals<T, Splits...> totals;
        const T* view = data.samples;
        for (int i = 0; i < data.views; ++i, view += data.view_stride) {
            const auto at = [&](int r) { return shadows.base[r][i] + z * shadows.rise[r][i]; };
            const Vec<T> w = reciprocal<T>(at(2)), u = at(0) * w, v = at(1) * w;
            if (__builtin_expect(reach[i] >= 0, 1)) {
                const Vec<T> sample = sample_leaning(view + windows.start[i], next, reach[i] > 1,
                                                     u - windows.across[i], v - windows.along[i]);
                totals.add(i, w * w * sample, split...);
                continue;
            }
            const Cell<T> column(u, data.columns), row(v, data.rows);
            const Index<T> index = column.index * int(next) + row.index;
            const auto in = [&](const T* from) {
                return lerp(gather(from, index), gather(from + 1, index), row.weight);
            };
            totals.add(i, w * w * lerp(in(view), in(view + next), column.weight), split...);
        }
        totals.add_to(voxels, first, L, split...);
    }
}

// It takes one Split, or none.
template <class T, class... Splits>
void backproject_3d(const ViewMaps& maps, const PaddedProjections<T>& data, int x, int y, int z,
                    int depth, T* voxels, Splits... split) {
    const Shadows<T> shadows(maps, x, y, z);
    if (!(maps.upright && backproject_upright(shadows, data, depth, voxels, split...)))
        backproject_leaning(shadows, data, depth, voxels, split...);
}

}  // namespace
}  // namespace abba::kernels
