// What the 2D kernels need to know about a geometry, worked out once for one vector width.
#pragma once

#include <vector>

#include "projectors/scanner.hpp"

namespace abba::projectors {

// The rays that step from row to row, or those that step from column to column.
template <class T>
struct Sweep {
    int lines, width;
    std::vector<kernels::Bundle> bundles;
    std::vector<T> tracks;

    int64_t count() const { return int64_t(bundles.size()); }
    kernels::Bundles<T> range(int64_t first, int64_t last, int lanes) const {
        return {bundles.data() + first, tracks.data() + 2 * first * lanes, last - first};
    }
};

template <class T>
struct SlicePlan {
    SlicePlan(const Scanner& scanner, int lanes, int window);

    kernels::PixelMaps<T> maps(int power) const {
        return {map[0].data(), map[1].data(), map[2].data(), map[3].data(),
                map[4].data(), map[5].data(), power};
    }

    Sweep<T> sweeps[2];      // over rows, over columns
    std::vector<T> lengths;  // of each ray between two lines
    std::vector<T> weights;  // of each sample in Projection::pixel
    std::vector<T> map[6];   // in the order of PixelMaps
};

}  // namespace abba::projectors
