// A cone beam's back projection in two levels, after Basu and Bresler (IEEE Trans. Image Process.
// 9, 2000). Few views suffice for a narrow tile of the volume, once they are centred on it.
//
// Each view is sampled on an upright plane through the tile's middle that faces the source. Those
// planes are blended into the ones of fewer, evenly spaced sources, and these are back-projected.
#pragma once

#include "projectors/scanner.hpp"

namespace abba::projectors {

class TiledProjector {
public:
    // `sources` has the (x, y, z) of each of the few sources, evenly spaced over a whole turn.
    // `places` says where each view's source lies among those, from 0 up to their number.
    TiledProjector(Scanner scanner, std::vector<std::array<double, 3>> sources,
                   std::vector<double> places, int side);

    // As Projection::fbp.
    template <class T>
    void apply(const T* projections, T* image) const;

    const Scanner scanner;

private:
    template <class T>
    class Tile;

    std::vector<std::array<double, 3>> sources_;
    std::vector<double> places_;
    int side_;
    std::vector<int64_t> order_;   // of the views, by their places
    std::vector<int64_t> starts_;  // in that order: the first view at or after each source
};

}  // namespace abba::projectors
