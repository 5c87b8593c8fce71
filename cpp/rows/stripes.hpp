// The first look for stripes in one row, which every row gets. It needs only the means of groups of
// views, so it runs on the host whichever back end has made those.
// python/abba/_per_row/stripes confirms the few columns and bands that it suspects.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "rows/profiles.hpp"

namespace abba::rows {

using std::int64_t;
using Marks = std::vector<std::uint8_t>;  // 0 or 1 for each column

constexpr double clear = 5;         // deviations; among thousands of columns, noise reaches four
constexpr double faintest = 0.005;  // of the peak attenuation; a fainter stripe draws no ring
constexpr double near_axis = 3;     // columns, within which a stripe cannot be told from a wire
constexpr int fewest = 24;          // views and columns, or the object cannot move past a column
constexpr int periods = 24;         // into which the scan is cut, to look for partial stripes
constexpr double alone = 0.6;       // of a spike; a wire leaves as much where it passes through
constexpr double noisy = 4;         // times the neighbours' zigzag

// Lines of one row's columns, such as its groups of views.
struct Lines {
    const float* values;
    int64_t stride;
    int count, columns;

    const float* operator[](int line) const { return values + line * stride; }
};

// Columns that look stuck, noisy, or off in some views only, and what was measured to find them.
struct Suspects {
    double peak;  // the range of the row's attenuation
    Marks stuck, noisy, partial;
    std::vector<float> zigzag;            // of each column, from view to view
    std::vector<float> profile;           // each column's usual value
    std::vector<float> periods, changes;  // the means of each period, and those less their median
};

// `bends` are second differences of some neighbouring views.
Suspects suspect_columns(const Lines& groups, const Lines& bends);

// The typical slopes from each column to the next, in each half of the scan. They ignore what
// passes by, and keep what stays.
struct Halves {
    Profile first, second;
};
Halves typical_slopes(const Lines& groups);

// The steps of a row's profile, each between a column and the next.
struct Steps {
    Profile slope;
    Profile sizes;  // that slope, less its smooth part
    double noise;
    double least;    // the height from which a stripe counts
    Marks sharp;     // those that may be a stripe's side
    Marks mirrored;  // those with a like one in their mirror image
    Marks unseen;    // those whose mirror image is off the detector
};
Steps find_steps(const Halves& halves, double peak, std::optional<double> center);

// What a smooth curve leaves of a profile that is rough everywhere, and is not mirrored.
struct GainErrors {
    Profile offsets;
    double spread;     // their deviation, or 0 if there are none
    double agreement;  // standard errors by which the two halves bend the same way
};
GainErrors suspect_gain_errors(const Halves& halves, std::optional<double> center);

}  // namespace abba::rows
