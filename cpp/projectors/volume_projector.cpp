#include "projectors/volume_projector.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>

#include "cpu/dispatch.hpp"
#include "cpu/threads.hpp"
#include "projectors/padding.hpp"
#include "projectors/sheets.hpp"
#include "projectors/spread.hpp"

namespace abba::projectors {

using cpu::ceil_div;
using cpu::parallel_for;
using cpu::round_up;
using cpu::Scratch;

namespace {

// Holds the volume with z fastest, which is the direction that the kernels' lanes follow.
template <class T>
class Call {
public:
    Call(const Scanner& scanner, cpu::ScratchPool& scratch)
        : scanner_(scanner),
          kernels_(cpu::active_kernels<T>()),
          scratch_(scratch),
          nx_(scanner.size[0]),
          ny_(scanner.size[1]),
          nz_(scanner.size[2]),
          views_(int64_t(scanner.views.size())),
          margin_(2 * kernels_.lanes),
          column_(padded_length(nz_, kernels_.lanes)),
          plane_(((nx_ + 3) | 1) * column_),
          memory_(scratch, (ny_ + 3) * plane_ + margin_),
          volume_{memory_.data() + plane_ + column_ + margin_,
                  {column_, plane_, 1},
                  {scanner.size[0], scanner.size[1], scanner.size[2]},
                  {scanner.spacing[0], scanner.spacing[1], scanner.spacing[2]}} {}

    // Zeros, if `image` is null.
    void load(const T* image) {
        std::fill_n(memory_.data(), margin_, T(0));
        parallel_for(ny_ + 3, [&](int64_t index) {
            std::fill_n(memory_.data() + margin_ + index * plane_, plane_, T(0));
            if (const int64_t y = index - 1; image && y >= 0 && y < ny_)
                kernels_.transpose(image + y * nx_, ny_ * nx_, nz_, nx_,
                                   volume_.voxels + y * plane_, column_);
        });
    }

    void save(T* image) const {
        parallel_for(ny_, [&](int64_t y) {
            kernels_.transpose(volume_.voxels + y * plane_, column_, nx_, nz_, image + y * nx_,
                               ny_ * nx_);
        });
    }

    void forward(T* projections) const {
        const int64_t rows = scanner_.rows, columns = scanner_.columns;
        // A stretch with one steep ray goes to the general kernel, which is several times as slow.
        const int64_t length = has_steep_rays() ? 2 * widest : stretch(rows);
        const int64_t stretches = ceil_div(rows, length);
        // More views share a tile of the volume, but there must be tasks for all threads.
        const int64_t block = std::clamp<int64_t>(views_ * stretches / (4 * cpu::thread_count()), 1,
                                                  kernels::column_steps);
        parallel_for(stretches * ceil_div(views_, block), [&](int64_t task) {
            const int64_t v0 = task / stretches * block, r0 = task % stretches * length;
            const int64_t views = std::min(block, views_ - v0), used = std::min(length, rows - r0);
            const int64_t padded = round_up(used, kernels_.lanes);
            const Scratch<T> sums(scratch_, block * columns * length + margin_);
            Sheets<T>(scanner_, kernels_, &scanner_.views[v0], int(views), int(r0), int(padded))
                .project(volume_, sums.data());
            for (int64_t v = 0; v < views; ++v)
                kernels_.transpose(sums.data() + v * columns * padded, padded, columns, used,
                                   projections + ((v0 + v) * rows + r0) * columns, columns);
        });
    }

    // A ray writes only to the plane that it samples, so tasks own ranges of planes.
    void transpose(const T* projections) {
        const int64_t rows = scanner_.rows, columns = scanner_.columns,
                      length = round_up(rows, widest);
        for (int axis = 0; axis < 3; ++axis) {
            const int64_t planes = scanner_.size[axis];
            const int64_t tasks = std::min<int64_t>(planes, cpu::thread_count());
            parallel_for(tasks, [&](int64_t task) {
                std::vector<T> values(columns * length);
                for (int64_t v = 0; v < views_; ++v) {
                    kernels_.transpose(projections + v * rows * columns, columns, rows, columns,
                                       values.data(), length);
                    for (int c = 0; c < columns; ++c)
                        kernels_.joseph_3d_transpose(scanner_.views[v], c, int(rows), volume_, axis,
                                                     int(planes * task / tasks),
                                                     int(planes * (task + 1) / tasks),
                                                     values.data() + c * length);
                }
            });
        }
    }

    // A tile of voxels takes two passes' worth of views while it is in the cache.
    void back(Projection projection, const T* projections) {
        constexpr int64_t pass = kernels::column_steps, side = 16;
        const int rows = scanner_.rows, columns = scanner_.columns;
        const int64_t length = padded_length(rows, kernels_.lanes);
        const int64_t view_size = (columns + 3) * length;
        const int64_t block = std::min(2 * pass, views_), depth = stretch(nz_);
        const Scratch<T> padded(scratch_, block * view_size + margin_);
        std::fill_n(padded.data() + block * view_size, margin_, T(0));
        T* samples = padded.data() + length + margin_;
        for (int64_t v0 = 0; v0 < views_; v0 += block) {
            const int64_t count = std::min(block, views_ - v0);
            parallel_for(count, [&](int64_t v) {
                if (v0 == 0) std::fill_n(padded.data() + v * view_size, view_size, T(0));
                T* to = samples + v * view_size;
                kernels_.transpose(projections + (v0 + v) * rows * columns, columns, rows, columns,
                                   to, length);
                const View& view = scanner_.views[v0 + v];
                const double divisor[2] = {1 / view.density, 0};
                for (int c = 0; c < columns && projection == Projection::pixel; ++c)
                    scanner_.scale_by_length(kernels_, view, c, 0, divisor, rows, to + c * length);
            });
            const kernels::ViewMaps maps[2] = {maps_from(v0), maps_from(v0 + pass)};
            const int64_t across = ceil_div(nx_, side);
            parallel_for(across * ceil_div(ny_, side), [&](int64_t task) {
                const int64_t x0 = task % across * side, y0 = task / across * side;
                for (int64_t z = 0; z < nz_; z += depth)
                    for (int64_t v = 0; v < count; v += pass) {
                        const kernels::PaddedProjections<T> data{
                            samples + v * view_size,        view_size, length,
                            int(std::min(pass, count - v)), rows,      columns};
                        for (int64_t y = y0; y < std::min(y0 + side, ny_); ++y)
                            for (int64_t x = x0; x < std::min(x0 + side, nx_); ++x)
                                kernels_.backproject_3d(
                                    maps[v / pass], data, int(x), int(y), int(z),
                                    int(std::min(depth, nz_ - z)),
                                    volume_.voxels + y * plane_ + x * column_ + z);
                    }
            });
        }
    }

private:
    // Even parts of a column, short enough for what a tile reads of them to stay in L2.
    static int64_t stretch(int64_t length) {
        return round_up(ceil_div(length, ceil_div(length, 256)), widest);
    }

    // Whether any ray crosses more slices than planes along x or y, as it may if voxels are flat.
    bool has_steep_rays() const {
        for (const View& view : scanner_.views)
            for (const int row : {0, scanner_.rows - 1}) {
                const auto along = [&](int a) {
                    return std::abs(view.direction[0][a] + row * view.direction[2][a] +
                                    scanner_.columns / 2 * view.direction[1][a]);
                };
                if (along(2) > std::max(along(0), along(1))) return true;
            }
        return false;
    }

    // Past the last view, that one is repeated.
    kernels::ViewMaps maps_from(int64_t first) const {
        kernels::ViewMaps maps{{}, true};
        for (int i = 0; i < kernels::column_steps; ++i) {
            const auto& map = scanner_.views[std::min(first + i, views_ - 1)].map;
            for (int r = 0; r < 3; ++r)
                for (int c = 0; c < 4; ++c) maps.map[r][c][i] = map[r][c];
            if (map[0][2] != 0 || map[2][2] != 0) maps.upright = false;
        }
        return maps;
    }

    const Scanner& scanner_;
    const kernels::Kernels<T>& kernels_;
    cpu::ScratchPool& scratch_;
    const int64_t nx_, ny_, nz_, views_, margin_, column_, plane_;
    Scratch<T> memory_;
    const kernels::PaddedVolume<T> volume_;
};

}  // namespace

VolumeProjector::VolumeProjector(Scanner geometry) : scanner(std::move(geometry)) {
    constexpr double limit = std::numeric_limits<int>::max(), padding = 4 * widest;
    if ((scanner.size[0] + 4.0) * (scanner.size[1] + 4.0) * (scanner.size[2] + padding) > limit ||
        (scanner.columns + 4.0) * (scanner.rows + padding) > limit)
        throw std::invalid_argument(
            "the native 3D projectors take volumes of up to 2^31 voxels with padding (about "
            "1260^3); bin the scan or choose a smaller image_shape");
}

template <class T>
void VolumeProjector::apply(Projection projection, const T* in, T* out) const {
    if (projection >= Projection::pixel_transpose) return spread(scanner, projection, 2, in, out);
    Call<T> call(scanner, scratch_);
    call.load(projection == Projection::forward ? in : nullptr);
    if (projection == Projection::forward) return call.forward(out);
    if (projection == Projection::transpose)
        call.transpose(in);
    else
        call.back(projection, in);
    call.save(out);
}

template void VolumeProjector::apply(Projection, const float*, float*) const;
template void VolumeProjector::apply(Projection, const double*, double*) const;

}  // namespace abba::projectors
