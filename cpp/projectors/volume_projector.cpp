#include "projectors/volume_projector.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>

#include "cpu/dispatch.hpp"
#include "cpu/threads.hpp"

namespace abba::projectors {

using cpu::ceil_div;
using cpu::parallel_for;
using cpu::round_up;
using cpu::Scratch;

namespace {

constexpr int widest = 16;  // lanes, on any instruction set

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
          column_(padded_length(nz_)),
          plane_(((nx_ + 3) | 1) * column_),
          memory_(scratch, (ny_ + 3) * plane_ + margin_),
          volume_{memory_.data() + plane_ + column_ + margin_,
                  {column_, plane_, 1},
                  {scanner.size[0], scanner.size[1], scanner.size[2]},
                  {scanner.spacing[0], scanner.spacing[1], scanner.spacing[2]}} {
        std::fill_n(memory_.data(), margin_, T(0));
        parallel_for(ny_ + 3, [&](int64_t y) {
            std::fill_n(memory_.data() + margin_ + y * plane_, plane_, T(0));
        });
    }

    void load(const T* image) {
        parallel_for(ny_, [&](int64_t y) {
            kernels_.transpose(image + y * nx_, ny_ * nx_, nz_, nx_, volume_.voxels + y * plane_,
                               column_);
        });
    }

    void save(T* image) const {
        parallel_for(ny_, [&](int64_t y) {
            kernels_.transpose(volume_.voxels + y * plane_, column_, nx_, nz_, image + y * nx_,
                               ny_ * nx_);
        });
    }

    void forward(T* projections) const {
        // The same columns in neighbouring views cross nearly the same voxels.
        constexpr int64_t block = 16;
        const int64_t rows = scanner_.rows, columns = scanner_.columns;
        const int64_t across = ceil_div(columns, block), length = round_up(rows, widest);
        parallel_for(across * ceil_div(views_, block), [&](int64_t task) {
            const int64_t v0 = task / across * block, c0 = task % across * block;
            const int64_t views = std::min(block, views_ - v0),
                          width = std::min(block, columns - c0);
            const Scratch<T> sums(scratch_, block * block * length);
            for (int64_t c = 0; c < width; ++c)
                for (int64_t v = 0; v < views; ++v)
                    kernels_.joseph_3d(scanner_.views[v0 + v], int(c0 + c), int(rows), volume_,
                                       sums.data() + (v * block + c) * length);
            for (int64_t v = 0; v < views; ++v)
                kernels_.transpose(sums.data() + v * block * length, length, width, rows,
                                   projections + (v0 + v) * rows * columns + c0, columns);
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

    void back(Projection projection, const T* projections) {
        constexpr int64_t block = 16, side = 16;
        const int rows = scanner_.rows, columns = scanner_.columns;
        const int64_t length = padded_length(rows), view_size = (columns + 3) * length;
        const Scratch<T> padded(scratch_, block * view_size + margin_);
        std::fill_n(padded.data(), block * view_size + margin_, T(0));
        T* samples = padded.data() + length + margin_;
        for (int64_t v0 = 0; v0 < views_; v0 += block) {
            const int count = int(std::min(block, views_ - v0));
            const View* views = &scanner_.views[v0];
            parallel_for(count, [&](int64_t v) {
                T* to = samples + v * view_size;
                kernels_.transpose(projections + (v0 + v) * rows * columns, columns, rows, columns,
                                   to, length);
                if (projection == Projection::fbp) return;
                for (int c = 0; c < columns; ++c)
                    for (int r = 0; r < rows; ++r)
                        to[c * length + r] *=
                            T(scanner_.sample_weight(Projection::pixel, views[v], c, r));
            });
            const int64_t across = ceil_div(nx_, side);
            parallel_for(across * ceil_div(ny_, side), [&](int64_t task) {
                const int64_t x0 = task % across * side, y0 = task / across * side;
                for (int64_t y = y0; y < std::min(y0 + side, ny_); ++y)
                    for (int64_t x = x0; x < std::min(x0 + side, nx_); ++x)
                        kernels_.backproject_3d(
                            views, {samples, view_size, length, count, rows, columns}, int(x),
                            int(y), int(nz_), volume_.voxels + y * plane_ + x * column_);
            });
        }
    }

private:
    // Neighbouring columns share one margin. An odd number of cache lines spreads them over the
    // sets.
    int64_t padded_length(int64_t length) const {
        return (ceil_div(length + margin_, widest) | 1) * widest;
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
    Call<T> call(scanner, scratch_);
    if (projection == Projection::forward) {
        call.load(in);
        call.forward(out);
        return;
    }
    if (projection == Projection::transpose)
        call.transpose(in);
    else
        call.back(projection, in);
    call.save(out);
}

template void VolumeProjector::apply(Projection, const float*, float*) const;
template void VolumeProjector::apply(Projection, const double*, double*) const;

}  // namespace abba::projectors
