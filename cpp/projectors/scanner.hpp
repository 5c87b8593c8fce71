// A scan geometry in the projectors' own terms: rays in voxel coordinates. A 2D geometry is a
// volume one voxel deep, seen by one detector row.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

#include "kernels/table.hpp"

namespace abba::projectors {

using kernels::View;
using std::int64_t;

enum class Projection {
    forward,    // Joseph's method
    transpose,  // its exact transpose
    pixel,      // pixel-driven, scaled to approximate the transpose
    fbp,        // pixel-driven, weighted by depth^-2 alone, as FBP and FDK require
    pixel_transpose,
    fbp_transpose,
};

constexpr bool gives_data(Projection projection) {
    return projection == Projection::forward || projection >= Projection::pixel_transpose;
}

struct Scanner {
    // `rays` holds 18 numbers per view: View::origin, then View::direction.
    Scanner(const double* rays, int64_t view_count, int rows, int columns, std::array<int, 3> size,
            std::array<double, 3> spacing, bool divergent);

    int64_t voxels() const { return int64_t(size[0]) * size[1] * size[2]; }
    int64_t samples() const { return int64_t(views.size()) * rows * columns; }

    // What a pixel-driven back projection multiplies a sample by, apart from its depth.
    double sample_weight(Projection projection, const View& view, int column, int row) const {
        if (projection == Projection::fbp || projection == Projection::fbp_transpose) return 1;
        double squared = 0;
        for (int a = 0; a < 3; ++a) {
            const double d = spacing[a] * (view.direction[0][a] + column * view.direction[1][a] +
                                           row * view.direction[2][a]);
            squared += d * d;
        }
        return view.density * std::sqrt(squared);
    }

    // Multiplies one column's values by their rays' |direction| / |divisor[0] + r divisor[1]|.
    template <class T>
    void scale_by_length(const kernels::Kernels<T>& kernels, const View& view, int column,
                         int first_row, const double* divisor, int count, T* values) const {
        const auto& d = view.direction;
        const double unit = 1 / divisor[0];  // keeps the squares within the range of float32
        double line[2][4] = {{0, 0, 0, 1}, {0, 0, 0, unit * divisor[1]}};
        for (int a = 0; a < 3; ++a) {
            line[0][a] = unit * spacing[a] * (d[0][a] + column * d[1][a] + first_row * d[2][a]);
            line[1][a] = unit * spacing[a] * d[2][a];
        }
        kernels.scale_by_length(line, count, values);
    }

    std::vector<View> views;
    int rows, columns;
    std::array<int, 3> size;        // x, y, z
    std::array<double, 3> spacing;  // x, y, z
    bool divergent;
};

}  // namespace abba::projectors
