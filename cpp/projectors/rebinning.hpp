// Between a fan's rays and a fine grid of parallel ones. A ray's offset from the axis depends on
// its column alone, and its direction is its view's plus its column's. So the interpolation is one
// along the offsets, and then one along the directions.
#pragma once

#include <cstdint>
#include <vector>

namespace abba::projectors {

using std::int64_t;

class Rebinning {
public:
    static constexpr int taps = 8;      // along the offsets; kernels of views have a multiple of it
    static constexpr int steps = 1024;  // tabulated positions between two directions

    // Views that share one kernel, which has `steps` rows of `width` taps.
    struct Family {
        std::vector<double> places;  // of each view's first tap, in directions
        std::vector<double> kernel;
        int width;
    };
    struct Column {
        double turn;  // in directions
        int first;    // the offset of its first tap
        double weights[taps];
    };

    // The grid is stored (offset, direction). Its directions cover a half turn, and its offsets lie
    // evenly about the axis. The fan's views are those of all families, one after another.
    Rebinning(int offsets, int directions, std::vector<Column> columns,
              std::vector<Family> families);

    template <class T>
    void sample(const T* grid, T* fan) const;
    // Its adjoint, which adds to the grid.
    template <class T>
    void spread(const T* fan, T* grid) const;

    int64_t grid_size() const { return int64_t(offsets_) * directions_; }
    int64_t fan_size() const { return views_ * int64_t(columns_.size()); }

private:
    template <class T>
    class Band;

    int offsets_, directions_, margin_ = 0;
    int64_t views_ = 0;
    std::vector<Column> columns_;
    std::vector<Family> families_;
    std::vector<std::vector<int>> bands_;  // the columns in each range of distances from the axis
};

}  // namespace abba::projectors
