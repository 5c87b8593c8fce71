// Joseph's method in 3D: a ray takes one bilinear sample from each voxel plane across its main
// axis. Lanes are neighbouring rows of one detector column. These kernels take any rays; most
// forward projections go through sheets.hpp instead.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

// The two axes within the planes across each main axis.
constexpr int lateral_axis[3] = {1, 0, 0}, upward_axis[3] = {2, 2, 1};

// A ray meets plane i of its main axis at (lateral + i lateral_slope, upward + i upward_slope).
template <class T>
struct Rays {
    static constexpr int L = lanes<T>;
    T axis[L], lateral[L], lateral_slope[L], upward[L], upward_slope[L];
    T length[L];  // between two planes

    // In float64, because the source may be thousands of voxels away. Lanes past the last row
    // repeat it.
    ABBA_INLINE Rays(const View& view, int column, int first_row, int rows, const double* spacing) {
        using V = Vec<double>;
        for (int l = 0; l < L; l += lanes<double>) {
            const V row = min(iota<double>() + double(first_row + l), splat(rows - 1.0));
            V o[3], d[3], squared{};
            for (int a = 0; a < 3; ++a) {
                o[a] = (view.origin[0][a] + column * view.origin[1][a]) + row * view.origin[2][a];
                d[a] = (view.direction[0][a] + column * view.direction[1][a]) +
                       row * view.direction[2][a];
                squared += d[a] * d[a] * (spacing[a] * spacing[a]);
            }
            const auto along_x = abs(d[0]) > abs(d[1]);
            const auto along_z = abs(d[2]) > max(abs(d[0]), abs(d[1]));
            const auto by_axis = [&](V x, V y, V z) { return along_z ? z : (along_x ? x : y); };
            const V inverse = 1 / by_axis(d[0], d[1], d[2]), from = by_axis(o[0], o[1], o[2]);
            const V across = by_axis(d[1], d[0], d[0]) * inverse;
            const V up = by_axis(d[2], d[2], d[1]) * inverse;
            const V limit = splat(1e9);
            store_narrow(axis + l, by_axis(V{}, splat(1.0), splat(2.0)));
            store_narrow(lateral + l,
                         clamp(by_axis(o[1], o[0], o[0]) - from * across, -limit, limit));
            store_narrow(upward + l, clamp(by_axis(o[2], o[2], o[1]) - from * up, -limit, limit));
            store_narrow(lateral_slope + l, across);
            store_narrow(upward_slope + l, up);
            store_narrow(length + l, sqrt(squared) * abs(inverse));
        }
    }

    ABBA_INLINE bool any_along(int a) const {
        bool found = false;
        for (int l = 0; l < L; ++l) found |= axis[l] == T(a);
        return found;
    }
};

// Calls visit(plane, index, lateral weight, upward weight) for each plane that some ray is inside.
template <class T, class Visit>
ABBA_INLINE void traverse(const Rays<T>& rays, const PaddedVolume<T>& volume, int axis, int first,
                          int last, Visit visit) {
    const int a = lateral_axis[axis], b = upward_axis[axis];
    const Vec<T> lateral = load(rays.lateral), lateral_slope = load(rays.lateral_slope);
    const Vec<T> upward = load(rays.upward), upward_slope = load(rays.upward_slope);
    Vec<T> enter = splat(T(first)), leave = splat(T(last));
    const auto clip = [&](Vec<T> offset, Vec<T> slope, int size) {
        const Vec<T> inverse = 1 / (abs(slope) < T(1e-12) ? splat(T(1e-12)) : slope);
        const Vec<T> p = (-2 - offset) * inverse, q = (T(size + 1) - offset) * inverse;
        enter = max(min(p, q), enter);
        leave = min(max(p, q) + 1, leave);
    };
    clip(lateral, lateral_slope, volume.size[a]);
    clip(upward, upward_slope, volume.size[b]);
    T from = T(last), to = T(first);
    for (int l = 0; l < lanes<T>; ++l)
        if (enter[l] < leave[l]) from = min(from, T(enter[l])), to = max(to, T(leave[l]));
    for (int i = int(from); i < int(to); ++i) {
        const Cell<T> p(lateral + T(i) * lateral_slope, volume.size[a]);
        const Cell<T> q(upward + T(i) * upward_slope, volume.size[b]);
        visit(volume.voxels + i * volume.stride[axis],
              p.index * int(volume.stride[a]) + q.index * int(volume.stride[b]), p.weight,
              q.weight);
    }
}

template <class T>
ABBA_INLINE Vec<T> integrate_rays(const Rays<T>& rays, const PaddedVolume<T>& volume) {
    Vec<T> result{};
    for (int axis = 0; axis < 3; ++axis) {
        if (!rays.any_along(axis)) continue;
        const int64_t a = volume.stride[lateral_axis[axis]], b = volume.stride[upward_axis[axis]];
        Vec<T> total{};
        traverse(rays, volume, axis, 0, volume.size[axis],
                 [&](const T* plane, Index<T> at, Vec<T> p, Vec<T> q) {
                     total += lerp(lerp(gather(plane, at), gather(plane + a, at), p),
                                   lerp(gather(plane + b, at), gather(plane + a + b, at), p), q);
                 });
        result = load(rays.axis) == T(axis) ? total : result;
    }
    return result;
}

template <class T>
void joseph_3d(const View& view, int column, int first_row, int last_row,
               const PaddedVolume<T>& volume, T* sums) {
    for (int row = first_row; row < last_row; row += lanes<T>) {
        const Rays<T> rays(view, column, row, last_row, volume.spacing);
        store(sums + (row - first_row), integrate_rays(rays, volume) * load(rays.length));
    }
}

template <class T>
void joseph_3d_transpose(const View& view, int column, int rows, const PaddedVolume<T>& volume,
                         int axis, int first_plane, int last_plane, const T* values) {
    const int64_t a = volume.stride[lateral_axis[axis]], b = volume.stride[upward_axis[axis]];
    for (int row = 0; row < rows; row += lanes<T>) {
        const Rays<T> rays(view, column, row, rows, volume.spacing);
        if (!rays.any_along(axis)) continue;
        const Vec<T> value =
            load(rays.axis) == T(axis) ? load(values + row) * load(rays.length) : Vec<T>{};
        const int used = min(lanes<T>, rows - row);
        traverse(rays, volume, axis, first_plane, last_plane,
                 [&](T* plane, Index<T> at, Vec<T> p, Vec<T> q) {
                     const Vec<T> upper = value * q, lower = value - upper;
                     const auto scatter = [&](T* base, Vec<T> share) {
                         for (int l = 0; l < used; ++l) base[at[l]] += share[l];
                     };
                     scatter(plane, lower - lower * p);
                     scatter(plane + a, lower * p);
                     scatter(plane + b, upper - upper * p);
                     scatter(plane + a + b, upper * p);
                 });
    }
}

}  // namespace
}  // namespace abba::kernels
