// A cone beam's back projection in two levels, after Basu and Bresler (IEEE Trans. Image Process.
// 9, 2000). Few views suffice for a narrow tile of the volume, once they are centred on it.
//
// Each view is sampled on an upright plane through the tile's middle that faces the source. Those
// planes are blended into the ones of fewer, evenly spaced sources, and these are back-projected.
// Both levels use the direct kernel with maps of their own, so this takes any detector that it
// does.
#pragma once

#include "projectors/scanner.hpp"

namespace abba::projectors {

class TiledProjector {
public:
    // `sources` has the (x, y, z) of each of the few sources, evenly spaced over a whole turn.
    // `places` says where each view's source lies among those, from 0 up to their number. The
    // views are in that order.
    TiledProjector(Scanner scanner, std::vector<std::array<double, 3>> sources,
                   std::vector<double> places, int side);

    // How the views must be stored: as (view, column, row), with zeros all around.
    struct Layout {
        int64_t size, first, view_stride, column_stride;
    };
    Layout layout() const;

    // As Projection::fbp. With a (y, x) `support`, the voxels outside it are zero.
    template <class T>
    void apply(const T* padded, const bool* support, T* image) const;

    const Scanner scanner;

private:
    template <class T>
    class Tile;

    std::vector<std::array<double, 3>> sources_;
    std::vector<double> places_;
    int side_;
    std::vector<int64_t> starts_;  // the first view at or after each source
};

}  // namespace abba::projectors
