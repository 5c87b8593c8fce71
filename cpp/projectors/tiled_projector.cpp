#include "projectors/tiled_projector.hpp"

#include <algorithm>
#include <limits>
#include <numeric>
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

    void reconstruct(const PaddedProjections<T>& views, T* image) const {
        const int64_t column = round_up(size_[2], widest), margin = 2 * kernels_.lanes;
        const Scratch<T> memory(pool_, rounded((3 + column_steps) * plane_size_ + margin));
        const Scratch<T> voxels(pool_, rounded(size_[0] * size_[1] * column + margin));
        std::fill_n(memory.data(), (3 + column_steps) * plane_size_ + margin, T(0));
        std::fill_n(voxels.data(), size_[0] * size_[1] * column + margin, T(0));
        T* sharp = memory.data() + length_ + margin;
        const auto blended = [&](int k) {
            return sharp + (column_steps + (k + 3) % 3) * plane_size_;
        };

        blend(views, count_ - 1, blended(-1));
        blend(views, 0, blended(0));
        for (int first = 0; first < count_; first += column_steps) {
            const int some = std::min(column_steps, count_ - first);
            for (int k = first; k < first + some; ++k) {
                blend(views, (k + 1) % count_, blended(k + 1));
                sharpen(blended(k - 1), blended(k), blended(k + 1),
                        sharp + (k - first) * plane_size_);
            }
            const ViewMaps maps = onto_planes(first);
            const PaddedProjections<T> planes{sharp, plane_size_, length_, some, rows_, columns_};
            for (int y = 0; y < size_[1]; ++y)
                for (int x = 0; x < size_[0]; ++x)
                    kernels_.backproject_3d(maps, planes, corner_[0] + x, corner_[1] + y,
                                            corner_[2], size_[2],
                                            voxels.data() + (y * size_[0] + x) * column);
        }
        const int64_t nx = plan_.scanner.size[0], ny = plan_.scanner.size[1];
        for (int y = 0; y < size_[1]; ++y)
            kernels_.transpose(voxels.data() + y * size_[0] * column, column, size_[0], size_[2],
                               image + (corner_[2] * ny + corner_[1] + y) * nx + corner_[0],
                               ny * nx);
    }

private:
    // The pool hands out only buffers of the very size that is asked for.
    static int64_t rounded(int64_t count) {
        int64_t size = 1024;
        while (size < count) size *= 2;
        return size;
    }

    // The plane of source k, from the views between its two neighbours.
    void blend(const PaddedProjections<T>& views, int k, T* plane) const {
        std::fill_n(plane, columns_ * length_, T(0));
        const auto& starts = plan_.starts_;
        add_views(views, k, starts[std::max(k - 1, 0)], starts[k + 1], plane);
        if (k == 0) add_views(views, count_, starts[count_ - 1], starts[count_], plane);
    }

    void add_views(PaddedProjections<T> views, int k, int64_t first, int64_t stop, T* plane) const {
        const T* samples = views.samples;
        for (; first < stop; first += column_steps) {
            views.views = int(std::min<int64_t>(column_steps, stop - first));
            views.samples = samples + first * views.view_stride;
            ViewMaps maps{{}, true};
            for (int i = 0; i < column_steps; ++i)
                from_plane(plan_.order_[first + std::min(i, views.views - 1)], k, maps, i);
            for (int c = 0; c < columns_; ++c)
                kernels_.backproject_3d(maps, views, c, 0, 0, rows_, plane + c * length_);
        }
    }

    // Where the point (column, 0, row) of a view's plane lies on its detector. The kernel weights
    // by the inverse square of the map's scale, so that carries the view's share in source k.
    void from_plane(int64_t index, int k, ViewMaps& maps, int i) const {
        const View& view = plan_.scanner.views[index];
        const Plane plane(view.origin[0], middle_);
        const double share = std::max(1 - std::abs(plan_.places_[index] - k), 1e-12);
        const double scale = 1 / std::sqrt(share), left = -(columns_ - 1) / 2.0;
        for (int r = 0; r < 3; ++r) {
            const double* m = view.map[r];
            const double step = column_spacing * (m[0] * plane.across[0] + m[1] * plane.across[1]);
            const double at = m[0] * middle_[0] + m[1] * middle_[1] + m[2] * first_height_ + m[3];
            maps.map[r][0][i] = scale * step;
            maps.map[r][2][i] = scale * m[2] * row_spacing_;
            maps.map[r][3][i] = scale * (at + left * step);
        }
        if (view.map[0][2] != 0 || view.map[2][2] != 0) maps.upright = false;
    }

    void sharpen(const T* before, const T* own, const T* after, T* out) const {
        const T within = T(sharpen_within), between = T(sharpen_between);
        const T middle = 1 + 4 * within + 2 * between;
        const int64_t next = length_;
        for (int c = 1; c < columns_ - 1; ++c) {
            const T *a = before + c * next, *b = own + c * next, *d = after + c * next;
            T* __restrict to = out + c * next;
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
      side_(side),
      order_(places_.size()) {
    const auto among = [&](double place) { return place >= 0 && place < double(sources_.size()); };
    if (side < 1 || sources_.size() < 3 || places_.size() != scanner.views.size() ||
        !std::all_of(places_.begin(), places_.end(), among))
        throw std::invalid_argument("the sources or the tiles do not fit the scan");
    if ((scanner.columns + 4.0) * (scanner.rows + 4.0 * widest) > std::numeric_limits<int>::max())
        throw std::invalid_argument("the detector has over 2^31 pixels");
    std::iota(order_.begin(), order_.end(), 0);
    std::stable_sort(order_.begin(), order_.end(),
                     [&](int64_t a, int64_t b) { return places_[a] < places_[b]; });
    for (std::size_t k = 0; k <= sources_.size(); ++k)
        starts_.push_back(std::partition_point(order_.begin(), order_.end(),
                                               [&](int64_t v) { return places_[v] < double(k); }) -
                          order_.begin());
}

template <class T>
void TiledProjector::apply(const T* projections, T* image) const {
    const auto& kernels = cpu::active_kernels<T>();
    const int rows = scanner.rows, columns = scanner.columns;
    const int64_t views = int64_t(order_.size()), margin = 2 * kernels.lanes;
    const int64_t length = padded_length(rows, kernels.lanes), view_size = (columns + 3) * length;
    const cpu::Buffer<T> padded(views * view_size + 2 * margin);
    std::fill_n(padded.data() + views * view_size, 2 * margin, T(0));
    T* samples = padded.data() + length + margin;
    parallel_for(views, [&](int64_t v) {
        std::fill_n(padded.data() + v * view_size, view_size, T(0));
        kernels.transpose(projections + order_[v] * rows * columns, columns, rows, columns,
                          samples + v * view_size, length);
    });

    const auto [nx, ny, nz] = scanner.size;
    const int64_t across = ceil_div(nx, side_), tiles = across * ceil_div(ny, side_);
    const int depth = int(round_up(ceil_div(nz, ceil_div(nz, deepest)), widest));
    cpu::ScratchPool pool;
    parallel_for(tiles * ceil_div(nz, depth), [&, nz = nz](int64_t task) {
        const int64_t tile = task % tiles;
        const int corner[3] = {int(tile % across) * side_, int(tile / across) * side_,
                               int(task / tiles) * depth};
        const int slices = std::min(depth, nz - corner[2]);
        Tile<T>(*this, pool, corner, slices)
            .reconstruct({samples, view_size, length, 0, rows, columns}, image);
    });
}

template void TiledProjector::apply(const float*, float*) const;
template void TiledProjector::apply(const double*, double*) const;

}  // namespace abba::projectors
