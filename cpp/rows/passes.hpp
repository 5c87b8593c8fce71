// The CPU's passes over a block of rows. cuda/rows.cu has those of a GPU, with the same arithmetic.
// The columns of every array lie side by side.
#pragma once

#include <vector>

#include "cpu/rows.hpp"
#include "rows/hits.hpp"

namespace abba::rows {

using cpu::Rows;
using std::int64_t;

// It has a flat for each series, as (series, rows, columns), and one dark. `places` says where each
// view lies among the series.
struct FlatField {
    const float *flats, *dark, *places;
    int64_t series;
};

// Divides by the flat field unless that is null, and then takes the log if asked. `out` may be the
// readings. Marks each row that then has a value that is not finite, or a constant column.
template <class Reading>
void calibrate(const Rows<const Reading>& readings, const FlatField* field, bool take_log,
               const Rows<float>& out, bool* is_odd);

// Fills the marked values of a row's (views, columns) by interpolation, along a view if it has any
// good value, and otherwise from the views beside it.
template <class T>
void fill_in(T* values, int64_t view_stride, int64_t views, int64_t columns, const bool* is_bad);

// The samples of a block from which the scales of its hits are measured.
struct HitSamples {
    Rows<const float> for_the_range, some_views, some_columns;
    Rows<const float> before, during, after;  // neighbouring views
};
HitScales measure_hit_scales(const HitSamples& samples, int64_t row, float clear);

std::vector<BrightReading> bright_readings(const Rows<const float>& values,
                                           const HitScales* scales);

// View k of `out` is the sum of the `count` views[k count + i], each times its entry of `weights`.
void mix_views(const Rows<const float>& values, const int64_t* views, const float* weights,
               int64_t count, const Rows<float>& out);

// The sum of the squares, in float64.
double squared_norm(const Rows<const float>& values);

}  // namespace abba::rows
