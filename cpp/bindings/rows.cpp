// The corrections of each row, as abba._core offers them.
#include <pybind11/stl.h>

#include <algorithm>

#include "bindings/host.hpp"
#include "cpu/threads.hpp"
#include "rows/passes.hpp"
#include "rows/stripes.hpp"

namespace abba::bindings {
namespace {

using namespace rows;
using namespace pybind11::literals;
using Floats = py::array_t<float>;  // with any strides
using Table = HostArray<float>;

void require(bool holds) {
    if (!holds) throw std::invalid_argument("an array has the wrong shape or layout");
}

template <class T>
Rows<T> side_by_side(py::array_t<std::remove_const_t<T>>& array) {
    const Rows<T> rows = as_rows<T>(array);
    require(rows.strides[2] == 1 || rows.shape[2] <= 1 || !array.size());
    return rows;
}

template <class Work>
auto unlocked(const Work& work) {
    const py::gil_scoped_release release;
    return work();
}

// Structs of floats as the rows of an array.
template <class Record>
Table as_table(const std::vector<Record>& records) {
    Table table({records.size(), sizeof(Record) / sizeof(float)});
    std::copy(records.begin(), records.end(), reinterpret_cast<Record*>(table.mutable_data()));
    return table;
}

template <class T>
py::array as_array(const std::vector<T>& values) {
    if constexpr (std::is_same_v<T, std::uint8_t>)
        return py::array(py::dtype::of<bool>(), py::ssize_t(values.size()), values.data());
    else
        return py::array(py::ssize_t(values.size()), values.data());
}

template <class Reading>
HostArray<bool> calibrate_rows(py::array_t<Reading> readings,
                               const std::optional<std::array<Table, 3>>& tables, bool take_log,
                               Floats out) {
    const auto from = side_by_side<const Reading>(readings);
    const auto to = side_by_side<float>(out);
    require(std::equal(from.shape, from.shape + 3, to.shape));
    FlatField field{};
    if (tables) {
        const auto& [flats, dark, places] = *tables;
        const int64_t pixels = to.shape[1] * to.shape[2], series = flats.shape(0);
        field = {checked_data(flats, series * pixels), checked_data(dark, pixels),
                 checked_data(places, to.shape[0]), series};
        const auto is_among = [&](float place) { return place >= 0 && place < float(series); };
        require(std::all_of(field.places, field.places + to.shape[0], is_among));
    }
    HostArray<bool> is_odd(to.shape[1]);
    bool* marks = is_odd.mutable_data();
    unlocked([&] { calibrate(from, tables ? &field : nullptr, take_log, to, marks); });
    return is_odd;
}

template <class T>
void fill_in_row(py::array_t<T> row, const HostArray<bool>& is_bad) {
    const auto to = side_by_side<T>(row);
    const bool* marks = checked_data(is_bad, to.shape[0] * to.shape[2]);
    require(to.shape[1] == 1);
    unlocked([&] { fill_in(to.values, to.strides[0], to.shape[0], to.shape[2], marks); });
}

Table hit_scales(Floats for_the_range, Floats some_views, Floats some_columns, Floats before,
                 Floats during, Floats after, float clear) {
    const auto read = side_by_side<const float>;
    const HitSamples samples{
        read(for_the_range), read(some_views), as_rows<const float>(some_columns),
        read(before),        read(during),     read(after)};
    const int64_t count = during.shape(1);
    for (const Floats& each : {for_the_range, some_views, some_columns, before, after})
        require(each.shape(1) == count && each.size());
    for (const Floats& each : {before, after})
        require(std::equal(each.shape(), each.shape() + 3, during.shape()));
    require(some_views.shape(2) > 2 && some_columns.shape(0) > 2);
    require(during.shape(0) * during.shape(2) >= noise_levels);
    std::vector<HitScales> scales(count);
    const auto measure = [&](int64_t row) {
        scales[row] = measure_hit_scales(samples, row, clear);
    };
    unlocked([&] { cpu::parallel_for(count, measure); });
    return as_table(scales);
}

Table find_bright_readings(Floats values, const Table& scales) {
    const auto from = side_by_side<const float>(values);
    require(from.shape[0] >= 5 && from.shape[2] >= 5);
    const float* given = checked_data(scales, from.shape[1] * (sizeof(HitScales) / sizeof(float)));
    return as_table(
        unlocked([&] { return bright_readings(from, reinterpret_cast<const HitScales*>(given)); }));
}

Table mixed_views(Floats values, const HostArray<int64_t>& views, const Table& weights) {
    const auto from = side_by_side<const float>(values);
    const int64_t *chosen = views.data(), count = views.shape(1);
    const auto is_among = [&](int64_t view) { return view >= 0 && view < from.shape[0]; };
    require(std::all_of(chosen, chosen + views.size(), is_among));
    Floats out({int64_t(views.shape(0)), from.shape[1], from.shape[2]});
    const auto to = as_rows<float>(out);
    const float* shares = checked_data(weights, views.size());
    unlocked([&] { mix_views(from, chosen, shares, count, to); });
    return out;
}

double squared_norm_of(Floats values) {
    const auto from = side_by_side<const float>(values);
    return unlocked([&] { return squared_norm(from); });
}

Lines as_lines(const Floats& array, int fewest_lines) {
    require(array.ndim() == 2 && array.strides(1) == sizeof(float));
    require(array.shape(0) >= fewest_lines && array.shape(1) >= fewest);
    return {array.data(), array.strides(0) / int64_t(sizeof(float)), int(array.shape(0)),
            int(array.shape(1))};
}

Halves as_halves(const HostArray<double>& halves) {
    const int64_t size = halves.shape(1);
    require(size >= fewest - 1);
    const double* slopes = checked_data(halves, 2 * size);
    return {{slopes, slopes + size}, {slopes + size, slopes + 2 * size}};
}

py::tuple suspects_of(const Floats& groups, const Floats& bends) {
    const Lines means = as_lines(groups, periods), second_differences = as_lines(bends, 1);
    require(means.columns == second_differences.columns);
    const Suspects found = unlocked([&] { return suspect_columns(means, second_differences); });
    const std::array<int, 2> by_period{periods, means.columns};
    return py::make_tuple(found.peak, as_array(found.stuck), as_array(found.noisy),
                          as_array(found.partial), as_array(found.zigzag), as_array(found.profile),
                          as_array(found.periods).reshape(by_period),
                          as_array(found.changes).reshape(by_period));
}

py::array slopes_of(const Floats& groups) {
    const Lines means = as_lines(groups, 2);
    auto [both, second] = unlocked([&] { return typical_slopes(means); });
    both.insert(both.end(), second.begin(), second.end());
    return as_array(both).reshape({2, means.columns - 1});
}

py::tuple steps_of(const HostArray<double>& slopes, double peak, std::optional<double> center) {
    const Halves halves = as_halves(slopes);
    const Steps found = unlocked([&] { return find_steps(halves, peak, center); });
    return py::make_tuple(as_array(found.slope), as_array(found.sizes), found.noise, found.least,
                          as_array(found.sharp), as_array(found.mirrored), as_array(found.unseen));
}

py::tuple gain_errors_of(const HostArray<double>& slopes, std::optional<double> center) {
    const Halves halves = as_halves(slopes);
    const GainErrors found = unlocked([&] { return suspect_gain_errors(halves, center); });
    return py::make_tuple(as_array(found.offsets), found.spread, found.agreement);
}

template <class... Readings>
void bind_calibration(py::module_& module) {
    (module.def("calibrate", calibrate_rows<Readings>, "readings"_a.noconvert(), "flat_field"_a,
                "take_log"_a, "out"_a.noconvert()),
     ...);
}

}  // namespace

void bind_rows(py::module_& module) {
    bind_calibration<float, std::uint16_t, std::uint8_t>(module);
    module.def("fill_in", fill_in_row<float>, "row"_a.noconvert(), "is_bad"_a);
    module.def("fill_in", fill_in_row<double>, "row"_a.noconvert(), "is_bad"_a);
    module.def("hit_scales", hit_scales);
    module.def("bright_readings", find_bright_readings);
    module.def("mix_views", mixed_views);
    module.def("squared_norm", squared_norm_of);
    module.def("suspect_columns", suspects_of);
    module.def("typical_slopes", slopes_of);
    module.def("find_steps", steps_of);
    module.def("suspect_gain_errors", gain_errors_of);
    module.attr("stripe_constants") =
        py::dict("clear"_a = clear, "near_axis"_a = near_axis, "fewest"_a = fewest,
                 "alone"_a = alone, "noisy"_a = noisy);
}

}  // namespace abba::bindings
