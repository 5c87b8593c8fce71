// Voxel-driven back projection: a voxel takes one bilinear sample from each view, weighted by
// depth^-2. Lanes are neighbouring voxels along z. A vector beyond the last must be writable.
#pragma once

#include "kernels/columns.hpp"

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

// On upright detectors the voxels land between two columns, at even steps.
template <class T>
struct UprightShadows {
    alignas(64) T u[column_steps], v[column_steps], dv[column_steps];
    alignas(64) T left[column_steps], right[column_steps];
    T steepest = 0;

    ABBA_INLINE UprightShadows(const Shadows<T>& shadows, int columns) {
        for (int i = 0; i < column_steps; i += lanes<T>) {
            const Vec<T> w = reciprocal<T>(load(shadows.base[2] + i));
            store(u + i, load(shadows.base[0] + i) * w);
            store(v + i, load(shadows.base[1] + i) * w);
            store(dv + i, load(shadows.rise[1] + i) * w);
            const Vec<T> share = Cell<T>(load(u + i), columns).weight * w * w;
            store(right + i, share);
            store(left + i, w * w - share);
        }
        for (int i = 0; i < column_steps; ++i) steepest = max(steepest, abs(dv[i]));
    }

    // Adds to `count` vectors of voxels from `first` on, each with `used` lanes. With several, a
    // view's weights are read once for all.
    template <int count, bool close>
    ABBA_INLINE void add(const PaddedProjections<T>& data, int first, int used, int depth,
                         T* voxels) const {
        Windows<T> windows[count];
        for (int i = 0; i < column_steps; i += lanes<T>) ABBA_UNROLL
        for (int k = 0; k < count; ++k) {
            const Vec<T> height = load(v + i) + T(first + k * used) * load(dv + i);
            windows[k].set(i, load(u + i), min(height, height + T(used - 1) * load(dv + i)),
                           data.columns, data.rows, data.column_stride);
            store(windows[k].along + i, height - load(windows[k].along + i));
        }
        Vec<T> totals[count] = {};
        const T* view = data.samples;
        for (int i = 0; i < data.views; ++i, view += data.view_stride) {
            const Vec<T> rise = iota<T>() * dv[i];
            prefetch_after<T, count>(view + windows[count - 1].start[i], data.column_stride);
            ABBA_UNROLL
            for (int k = 0; k < count; ++k)
                totals[k] +=
                    sample_upright<T, close>(view + windows[k].start[i], data.column_stride,
                                             left[i], right[i], windows[k].along[i] + rise);
        }
        ABBA_UNROLL
        for (int k = 0; k < count; ++k, first += used) {
            const Vec<T> own = iota<T>() < T(min(used, depth - first)) ? totals[k] : Vec<T>{};
            store(voxels + first, load(voxels + first) + own);
        }
    }

    template <bool close>
    ABBA_INLINE void add(const PaddedProjections<T>& data, int used, int depth, T* voxels) const {
        constexpr int several = 4;
        int first = 0;
        for (; first + (several - 1) * used < depth; first += several * used)
            add<several, close>(data, first, used, depth, voxels);
        for (; first < depth; first += used) add<1, close>(data, first, used, depth, voxels);
    }
};

// Returns false, with nothing done, if the steps are too wide for a window.
template <class T>
ABBA_INLINE bool backproject_upright(const Shadows<T>& shadows, const PaddedProjections<T>& data,
                                     int depth, T* voxels) {
    constexpr int L = lanes<T>;
    const UprightShadows<T> upright(shadows, data.columns);
    if (!(upright.steepest * (L - 1) < T(widest_sheet(L)))) return false;
    if constexpr (narrow_windows<T>)
        if (const int used = close_lanes(upright.steepest); used >= fewest_close_lanes)
            return upright.template add<true>(data, used, depth, voxels), true;
    return upright.template add<false>(data, L, depth, voxels), true;
}

template <class T>
ABBA_INLINE void backproject_leaning(const Shadows<T>& shadows, const PaddedProjections<T>& data,
                                     int depth, T* voxels) {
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
        Vec<T> total = load(voxels + first);
        const T* view = data.samples;
        for (int i = 0; i < data.views; ++i, view += data.view_stride) {
            const auto at = [&](int r) { return shadows.base[r][i] + z * shadows.rise[r][i]; };
            const Vec<T> w = reciprocal<T>(at(2)), u = at(0) * w, v = at(1) * w;
            if (__builtin_expect(reach[i] >= 0, 1)) {
                total += w * w *
                         sample_leaning(view + windows.start[i], next, reach[i] > 1,
                                        u - windows.across[i], v - windows.along[i]);
                continue;
            }
            const Cell<T> column(u, data.columns), row(v, data.rows);
            const Index<T> index = column.index * int(next) + row.index;
            const auto in = [&](const T* from) {
                return lerp(gather(from, index), gather(from + 1, index), row.weight);
            };
            total += w * w * lerp(in(view), in(view + next), column.weight);
        }
        store(voxels + first, total);
    }
}

template <class T>
void backproject_3d(const ViewMaps& maps, const PaddedProjections<T>& data, int x, int y, int z,
                    int depth, T* voxels) {
    const Shadows<T> shadows(maps, x, y, z);
    if (!(maps.upright && backproject_upright(shadows, data, depth, voxels)))
        backproject_leaning(shadows, data, depth, voxels);
}

}  // namespace
}  // namespace abba::kernels
