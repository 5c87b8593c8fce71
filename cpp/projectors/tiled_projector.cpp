#include "projectors/tiled_projector.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>

#include "cpu/dispatch.hpp"
#include "cpu/memory.hpp"
#include "cpu/threads.hpp"
#include "projectors/padding.hpp"

namespace abba::projectors {

using cpu::ceil_div;
using cpu::parallel_for;
using cpu::round_up;
using cpu::Scratch;
using kernels::column_steps;
using kernels::PaddedProjections;
using kernels::ViewMaps;

namespace {

// The samples of a plane lie closer than the voxels' shadows, as they are interpolated once more.
// At this spacing of the rows, AVX2 still uses seven of its eight lanes.
constexpr double column_spacing = 0.75, row_spacing = 0.8585;
// Second differences undo the blur of the linear interpolations: within a plane, and between them.
constexpr double sharpen_within = 0.135, sharpen_between = 0.1;
constexpr int deepest = 512;  // slices of a tile

// The upright plane through a tile's middle that faces a source.
struct Plane {
    double ahead[2], across[2];  // unit vectors
    double distance;

    Plane(const double* source, const double* middle) {
        distance = std::hypot(middle[0] - source[0], middle[1] - source[1]);
        for (int a = 0; a < 2; ++a) ahead[a] = (middle[a] - source[a]) / distance;
        across[0] = ahead[1], across[1] = -ahead[0];
    }
};

}  // namespace

// The planes of one tile are stored (source, column, row), like padded projections.
template <class T>
class TiledProjector::Tile {
public:
    Tile(const TiledProjector& plan, cpu::ScratchPool& pool, const int (&corner)[3], int depth)
        : plan_(plan),
          kernels_(cpu::active_kernels<T>()),
          count_(int(plan.sources_.size())),
          corner_{corner[0], corner[1], corner[2]},
          size_{std::min(plan.side_, plan.scanner.size[0] - corner[0]),
                std::min(plan.side_, plan.scanner.size[1] - corner[1]), depth},
          middle_{corner[0] + (size_[0] - 1) / 2.0, corner[1] + (size_[1] - 1) / 2.0},
          pool_(pool) {
        const double radius = std::hypot(size_[0] - 1, size_[1] - 1) / 2;
        double nearest = HUGE_VAL;
        for (const auto& source : plan.sources_)
            nearest = std::min(nearest, Plane(source.data(), middle_).distance);
        const double share = radius / nearest;  // by which a voxel's depth differs from the plane's
        if (!(share < 0.5)) throw std::invalid_argument("the source is too near to the volume");
        columns_ = 2 * int(std::ceil(radius / std::sqrt(1 - share * share) / column_spacing)) + 3;
        // Rows count from the source's height, so that they do not depend on where a slab begins.
        row_spacing_ = row_spacing / (1 - share);
        const double height = plan.sources_[0][2];
        const double low = corner[2] - height, high = low + depth - 1;
        const auto rows = [&](double above, double sign) {
            return above / (1 + sign * std::copysign(share, above)) / row_spacing_;
        };
        const double first = std::floor(rows(low, 1)) - 1;
        rows_ = int(std::ceil(rows(high, -1)) - first) + 2;
        first_height_ = height + first * row_spacing_;
        length_ = padded_length(rows_, kernels_.lanes);
        plane_size_ = (columns_ + 3) * length_;
    }

    void reconstruct(const PaddedProjections<T>& views, const bool* support, T* image) const {
        const int64_t nx = plan_.scanner.size[0], ny = plan_.scanner.size[1];
        std::vector<std::pair<int, int>> wanted;
        for (int y = 0; y < size_[1]; ++y)
            for (int x = 0; x < size_[0]; ++x)
                if (!support || support[(corner_[1] + y) * nx + corner_[0] + x])
                    wanted.emplace_back(x, y);
        const int64_t column = round_up(size_[2], widest), margin = 2 * kernels_.lanes;
        const Scratch<T> voxels(pool_, rounded(size_[0] * size_[1] * column + margin));
        std::fill_n(voxels.data(), size_[0] * size_[1] * column + margin, T(0));
        if (!wanted.empty()) backproject(views, wanted, voxels.data(), column);
        for (int y = 0; y < size_[1]; ++y)
            kernels_.transpose(voxels.data() + y * size_[0] * column, column, size_[0], size_[2],
                               image + (corner_[2] * ny + corner_[1] + y) * nx + corner_[0],
                               ny * nx);
    }

private:
    struct Columns {
        int first, stop;
    };

    // For each source, the columns of its plane that these voxels read. The outermost two are zero.
    std::vector<Columns> columns_read(const std::vector<std::pair<int, int>>& wanted) const {
        std::vector<Columns> read;
        for (const auto& source : plan_.sources_) {
            const Plane plane(source.data(), middle_);
            double low = HUGE_VAL, high = -HUGE_VAL;
            for (std::size_t i = 0; i < wanted.size(); ++i) {
                const auto [x, y] = wanted[i];
                if (i > 0 && i + 1 < wanted.size() && wanted[i - 1].second == wanted[i + 1].second)
                    continue;  // it lies between two others of its row
                const double dx = corner_[0] + x - source[0], dy = corner_[1] + y - source[1];
                const double depth = (dx * plane.ahead[0] + dy * plane.ahead[1]) / plane.distance;
                const double side = (dx * plane.across[0] + dy * plane.across[1]) / depth;
                low = std::min(low, side), high = std::max(high, side);
            }
            const auto column = [&](double side, double slack) {
                return int(std::floor(side / column_spacing + (columns_ - 1) / 2.0 + slack));
            };
            read.push_back(
                {std::max(column(low, -0.01), 1), std::min(column(high, 0.01) + 2, columns_ - 1)});
        }
        return read;
    }

    // Adds to the wanted (x, y) columns of voxels, which begin `column` values apart.
    void backproject(const PaddedProjections<T>& views,
                     const std::vector<std::pair<int, int>>& wanted, T* voxels,
                     int64_t column) const {
        constexpr int held = 4;  // blended planes: a source's, its neighbours', and the next
        const int64_t margin = 2 * kernels_.lanes;
        const int64_t size = (held + column_steps) * plane_size_ + margin;
        const Scratch<T> memory(pool_, rounded(size));
        std::fill_n(memory.data(), size, T(0));
        T* sharp = memory.data() + length_ + margin;
        const auto blended = [&](int k) {
            return sharp + (column_steps + (k + held) % held) * plane_size_;
        };
        const std::vector<Columns> read = columns_read(wanted);
        const auto blend_up_to = [&](int k) {
            Columns needed{columns_,
                           0};  // by the sources whose sharpening takes in these two planes
            for (int source = k - 1; source <= k + 2; ++source) {
                const Columns& own = read[(source + 2 * count_) % count_];
                needed = {std::min(needed.first, own.first - 1),
                          std::max(needed.stop, own.stop + 1)};
            }
            std::fill_n(blended(k + 1), columns_ * length_, T(0));
            add_views(views, (k + count_) % count_, needed, blended(k), blended(k + 1));
        };

        for (int k = -2; k <= 0; ++k) blend_up_to(k);
        for (int first = 0; first < count_; first += column_steps) {
            const int some = std::min(column_steps, count_ - first);
            for (int k = first; k < first + some; ++k) {
                blend_up_to(k + 1);
                sharpen(blended(k - 1), blended(k), blended(k + 1), read[k],
                        sharp + (k - first) * plane_size_);
            }
            const ViewMaps maps = onto_planes(first);
            const PaddedProjections<T> planes{sharp, plane_size_, length_, some, rows_, columns_};
            for (const auto& [x, y] : wanted)
                kernels_.backproject_3d(maps, planes, corner_[0] + x, corner_[1] + y, corner_[2],
                                        size_[2], voxels + (y * size_[0] + x) * column);
        }
    }

    // The pool hands out only buffers of the very size that is asked for.
    static int64_t rounded(int64_t count) {
        int64_t size = 1024;
        while (size < count) size *= 2;
        return size;
    }

    // Divides the views between source k and the next among the planes of those two.
    void add_views(PaddedProjections<T> views, int k, Columns needed, T* plane,
                   T* next_plane) const {
        const T* samples = views.samples;
        const int64_t stop = plan_.starts_[k + 1];
        for (int64_t first = plan_.starts_[k]; first < stop; first += column_steps) {
            views.views = int(std::min<int64_t>(column_steps, stop - first));
            views.samples = samples + first * views.view_stride;
            ViewMaps maps{{}, true};
            T shares[column_steps];
            for (int i = 0; i < column_steps; ++i) {
                const int64_t view = first + std::min(i, views.views - 1);
                from_plane(plan_.scanner.views[view], maps, i);
                shares[i] = T(plan_.places_[view] - k);
            }
            for (int c = needed.first; c < needed.stop; ++c)
                kernels_.backproject_3d_split(maps, views, c, 0, 0, rows_, plane + c * length_,
                                              {shares, next_plane + c * length_});
        }
    }

    // Where the point (column, 0, row) of a view's plane lies on its detector.
    void from_plane(const View& view, ViewMaps& maps, int i) const {
        const Plane plane(view.origin[0], middle_);
        const double left = -(columns_ - 1) / 2.0;
        for (int r = 0; r < 3; ++r) {
            const double* m = view.map[r];
            const double step = column_spacing * (m[0] * plane.across[0] + m[1] * plane.across[1]);
            const double at = m[0] * middle_[0] + m[1] * middle_[1] + m[2] * first_height_ + m[3];
            maps.map[r][0][i] = step;
            maps.map[r][2][i] = m[2] * row_spacing_;
            maps.map[r][3][i] = at + left * step;
        }
        if (view.map[0][2] != 0 || view.map[2][2] != 0) maps.upright = false;
    }

    void sharpen(const T* before, const T* own, const T* after, Columns read, T* out) const {
        const T within = T(sharpen_within), between = T(sharpen_between);
        const T middle = 1 + 4 * within + 2 * between;
        const int64_t next = length_;
        for (int c = read.first; c < read.stop; ++c) {
            const T *a = before + c * next, *b = own + c * next, *d = after + c * next;
            T* __restrict to = out + c * next;
#pragma omp simd
            for (int r = 1; r < rows_ - 1; ++r)
                to[r] = middle * b[r] - between * (a[r] + d[r]) -
                        within * (b[r - 1] + b[r + 1] + b[r - next] + b[r + next]);
        }
    }

    // Where the voxels lie on the planes of the sources from `first` on.
    ViewMaps onto_planes(int first) const {
        ViewMaps maps{{}, true};
        for (int i = 0; i < column_steps; ++i) {
            const auto& source = plan_.sources_[std::min(first + i, count_ - 1)];
            const Plane plane(source.data(), middle_);
            const double level = (source[2] - first_height_) / row_spacing_;
            auto& m = maps.map;
            for (int a = 0; a < 2; ++a) {
                m[2][a][i] = plane.ahead[a] / plane.distance;
                m[0][a][i] = plane.across[a] / column_spacing + (columns_ - 1) / 2.0 * m[2][a][i];
                m[1][a][i] = level * m[2][a][i];
            }
            m[1][2][i] = 1 / row_spacing_;
            for (int r = 0; r < 3; ++r)
                for (int a = 0; a < 3; ++a) m[r][3][i] -= m[r][a][i] * source[a];
        }
        return maps;
    }

    const TiledProjector& plan_;
    const kernels::Kernels<T>& kernels_;
    const int count_, corner_[3], size_[3];
    const double middle_[2];
    cpu::ScratchPool& pool_;
    int columns_, rows_;
    double row_spacing_, first_height_;
    int64_t length_, plane_size_;
};

TiledProjector::TiledProjector(Scanner geometry, std::vector<std::array<double, 3>> sources,
                               std::vector<double> places, int side)
    : scanner(std::move(geometry)),
      sources_(std::move(sources)),
      places_(std::move(places)),
      side_(side) {
    const auto among = [&](double place) { return place >= 0 && place < double(sources_.size()); };
    if (side < 1 || sources_.size() < 3 || places_.size() != scanner.views.size() ||
        !std::all_of(places_.begin(), places_.end(), among) ||
        !std::is_sorted(places_.begin(), places_.end()))
        throw std::invalid_argument("the sources or the tiles do not fit the scan");
    if ((scanner.columns + 4.0) * (scanner.rows + 4.0 * widest) > std::numeric_limits<int>::max())
        throw std::invalid_argument("the detector has over 2^31 pixels");
    for (std::size_t k = 0; k <= sources_.size(); ++k)
        starts_.push_back(std::lower_bound(places_.begin(), places_.end(), double(k)) -
                          places_.begin());
}

TiledProjector::Layout TiledProjector::layout() const {
    const int64_t length = padded_length(scanner.rows, widest), margin = 2 * widest;
    const int64_t view_size = (scanner.columns + 3) * length;
    return {int64_t(places_.size()) * view_size + 2 * margin, length + margin, view_size, length};
}

template <class T>
void TiledProjector::apply(const T* padded, const bool* support, T* image) const {
    const Layout at = layout();
    const PaddedProjections<T> views{padded + at.first, at.view_stride, at.column_stride, 0,
                                     scanner.rows,      scanner.columns};
    const auto [nx, ny, nz] = scanner.size;
    const int64_t across = ceil_div(nx, side_), tiles = across * ceil_div(ny, side_);
    const int depth = int(round_up(ceil_div(nz, ceil_div(nz, deepest)), widest));
    cpu::ScratchPool pool;
    parallel_for(tiles * ceil_div(nz, depth), [&, nz = nz](int64_t task) {
        const int64_t tile = task % tiles;
        const int corner[3] = {int(tile % across) * side_, int(tile / across) * side_,
                               int(task / tiles) * depth};
        const int slices = std::min(depth, nz - corner[2]);
        Tile<T>(*this, pool, corner, slices).reconstruct(views, support, image);
    });
}

template void TiledProjector::apply(const float*, const bool*, float*) const;
template void TiledProjector::apply(const double*, const bool*, double*) const;

}  // namespace abba::projectors
