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
};

struct Scanner {
    // `rays` holds 18 numbers per view: View::origin, then View::direction.
    Scanner(const double* rays, int64_t view_count, int rows, int columns, std::array<int, 3> size,
            std::array<double, 3> spacing, bool divergent);

    int64_t voxels() const { return int64_t(size[0]) * size[1] * size[2]; }
    int64_t samples() const { return int64_t(views.size()) * rows * columns; }

    // What a pixel-driven back projection multiplies a sample by, apart from its depth.
    double sample_weight(Projection projection, const View& view, int column, int row) const {
        if (projection == Projection::fbp) return 1;
        double squared = 0;
        for (int a = 0; a < 3; ++a) {
            const double d = spacing[a] * (view.direction[0][a] + column * view.direction[1][a] +
                                           row * view.direction[2][a]);
            squared += d * d;
        }
        return view.density * std::sqrt(squared);
    }

    std::vector<View> views;
    int rows, columns;
    std::array<int, 3> size;        // x, y, z
    std::array<double, 3> spacing;  // x, y, z
    bool divergent;
};

}  // namespace abba::projectors
