#include "projectors/scanner.hpp"

#include <Eigen/LU>
#include <cstring>

namespace abba::projectors {

Scanner::Scanner(const double* rays, int64_t view_count, int rows, int columns,
                 std::array<int, 3> size, std::array<double, 3> spacing, bool divergent)
    : views(view_count),
      rows(rows),
      columns(columns),
      size(size),
      spacing(spacing),
      divergent(divergent) {
    using Vector = Eigen::Map<const Eigen::Vector3d>;
    for (View& view : views) {
        std::memcpy(view.origin, rays, sizeof view.origin);
        std::memcpy(view.direction, rays + 9, sizeof view.direction);
        rays += 18;

        // point - origin is frame (u t, v t, t) for divergent rays and frame (u, v, t) otherwise.
        const auto& steps = divergent ? view.direction : view.origin;
        Eigen::Matrix3d frame;
        frame << Vector(steps[1]), Vector(steps[2]), Vector(view.direction[0]);
        const Eigen::Matrix3d inverse = frame.inverse();
        Eigen::Map<Eigen::Matrix<double, 3, 4, Eigen::RowMajor>> map(&view.map[0][0]);
        map << inverse, -inverse * Vector(view.origin[0]);
        if (!divergent) map.row(2) << 0, 0, 0, 1;
        view.density = 1 / std::abs(frame.determinant());
    }
}

}  // namespace abba::projectors
