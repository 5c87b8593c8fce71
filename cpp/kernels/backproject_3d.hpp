// Voxel-driven back projection: a voxel takes one bilinear sample from each view, weighted by
// depth^-2. Lanes are neighbouring voxels along z.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

// On an upright detector all the voxels land in one column, at rows v + z dv: blend two detector
// columns, then permute along the rows.
template <class T>
ABBA_INLINE void backproject_upright(const T* samples, const PaddedProjections<T>& projections,
                                     double u, double v, double dv, T scale, int depth, T* voxels) {
    constexpr int L = lanes<T>;
    if (!(u > -1 && u < projections.columns)) return;
    const int column = int(u + 1) - 1;
    const T right = scale * T(u - column), left = scale - right;
    const int64_t next = projections.column_stride;
    const double lowest = min(0.0, dv * (L - 1));
    const Vec<T> offset = iota<T>() * T(dv) - T(lowest);
    samples += column * next - 2 * L;
    double edge = v + lowest + 2 * L;
    for (int z = 0; z < depth; z += L, edge += L * dv) {
        if (!(edge > 0 && edge < projections.rows + 2 * L)) continue;
        const int start = int(edge);
        const T* window = samples + start;
        const Vec<T> low = left * load(window) + right * load(window + next);
        const Vec<T> high = left * load(window + L) + right * load(window + next + L);
        store(voxels + z, load(voxels + z) + interpolate<T>(low, high, offset + T(edge - start)));
    }
}

template <class T>
void backproject_3d(const View* views, const PaddedProjections<T>& projections, int x, int y,
                    int depth, T* voxels) {
    constexpr int L = lanes<T>;
    const int64_t next = projections.column_stride;
    for (int i = 0; i < projections.views; ++i) {
        const auto& map = views[i].map;
        const T* samples = projections.samples + i * projections.view_stride;
        const auto at_base = [&](int r) { return map[r][0] * x + map[r][1] * y + map[r][3]; };
        const double u = at_base(0), v = at_base(1), t = at_base(2), inverse = 1 / t;
        const double dv = map[1][2] * inverse;
        if (map[0][2] == 0 && map[2][2] == 0 && abs(dv) * (L - 1) < 2 * L - 2.1) {
            backproject_upright(samples, projections, u * inverse, v * inverse, dv,
                                T(inverse * inverse), depth, voxels);
            continue;
        }
        for (int first = 0; first < depth; first += L) {
            const Vec<T> z = iota<T>() + T(first);
            const Vec<T> w = reciprocal<T>(T(t) + z * T(map[2][2]));
            const Cell<T> column((T(u) + z * T(map[0][2])) * w, projections.columns);
            const Cell<T> row((T(v) + z * T(map[1][2])) * w, projections.rows);
            const Index<T> at = column.index * int(next) + row.index;
            const Vec<T> sample =
                lerp(lerp(gather(samples, at), gather(samples + 1, at), row.weight),
                     lerp(gather(samples + next, at), gather(samples + next + 1, at), row.weight),
                     column.weight);
            store(voxels + first, load(voxels + first) + sample * w * w);
        }
    }
}

}  // namespace
}  // namespace abba::kernels
