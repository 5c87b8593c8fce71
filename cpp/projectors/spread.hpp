// The exact transposes of the pixel-driven back projectors, which only gradients need. A voxel
// spreads its value over the four detector pixels that it would sample.
#pragma once

#include <vector>

#include "cpu/threads.hpp"
#include "projectors/scanner.hpp"

namespace abba::projectors {

// `power` is that of the depth.
template <class T>
void spread(const Scanner& scanner, Projection projection, int power, const T* image, T* data) {
    const int rows = scanner.rows, columns = scanner.columns, width = columns + 2;
    cpu::parallel_for(int64_t(scanner.views.size()), [&](int64_t index) {
        const View& view = scanner.views[index];
        std::vector<double> sums(int64_t(rows + 2) * width);
        const T* voxel = image;
        for (int z = 0; z < scanner.size[2]; ++z)
            for (int y = 0; y < scanner.size[1]; ++y)
                for (int x = 0; x < scanner.size[0]; ++x, ++voxel) {
                    const auto at = [&](int r) {
                        const double* m = view.map[r];
                        return m[0] * x + m[1] * y + m[2] * z + m[3];
                    };
                    const double w = 1 / at(2), u = at(0) * w + 1, v = at(1) * w + 1;
                    if (!(u > 0 && u < columns + 1 && v > 0 && v < rows + 1)) continue;
                    const double value = *voxel * (power == 2 ? w * w : w);
                    const double right = u - int(u), lower = value * (v - int(v));
                    double* corner = &sums[int64_t(v) * width + int(u)];
                    corner[0] += (value - lower) * (1 - right);
                    corner[1] += (value - lower) * right;
                    corner[width] += lower * (1 - right);
                    corner[width + 1] += lower * right;
                }
        T* out = data + index * rows * columns;
        for (int r = 0; r < rows; ++r)
            for (int c = 0; c < columns; ++c)
                *out++ = T(sums[int64_t(r + 1) * width + c + 1] *
                           scanner.sample_weight(projection, view, c, r));
    });
}

}  // namespace abba::projectors
