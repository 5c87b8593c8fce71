#include "rows/passes.hpp"

#include <atomic>
#include <memory>
#include <numeric>

#include "cpu/dispatch.hpp"
#include "cpu/threads.hpp"
#include "rows/readings.hpp"
#include "rows/statistics.hpp"

namespace abba::rows {
namespace {

constexpr double faintest_hit = 0.03;  // of the peak attenuation; a fainter one draws no streak

// Calls work(view, row) for each line, in tasks of about as many values as the second cache holds.
template <class Work>
void for_each_line(const int64_t (&shape)[3], const Work& work) {
    const int64_t lines = shape[0] * shape[1], together = (1 << 16) / (shape[2] + 1) + 1;
    cpu::parallel_for(cpu::ceil_div(lines, together), [&](int64_t task) {
        for (int64_t line = task * together; line < std::min((task + 1) * together, lines); ++line)
            work(line / shape[1], line % shape[1]);
    });
}

bool has_constant_column(const Rows<float>& values, int64_t row) {
    const int64_t last = values.shape[0] - 1;
    const float* first = values.line(0, row);
    for (int64_t c = 0; c < values.shape[2]; ++c) {
        int64_t view = last;
        while (view > 0 && values.line(view, row)[c] == first[c]) --view;
        if (view == 0) return true;
    }
    return false;
}

// Fills `count` values that lie `stride` apart. At least one is good.
template <class T>
void interpolate(T* values, int64_t stride, int64_t count, const bool* is_bad) {
    for (int64_t first = 0; first < count; ++first) {
        if (!is_bad[first]) continue;
        const int64_t stop = std::find(is_bad + first, is_bad + count, false) - is_bad;
        const double before = values[(first > 0 ? first - 1 : stop) * stride];
        const double after = stop < count ? values[stop * stride] : before;
        const double slope = (after - before) / double(stop - first + 1);
        for (int64_t i = first; i < stop; ++i)
            values[i * stride] = T(before + slope * double(i - first + 1));
        first = stop;
    }
}

// The values that value(view, column) gives, view after view.
template <class Value>
auto listed(int64_t views, int64_t columns, const Value& value) {
    std::vector<decltype(value(0, 0))> values(views * columns);
    for (int64_t v = 0; v < views; ++v)
        for (int64_t c = 0; c < columns; ++c) values[v * columns + c] = value(v, c);
    return values;
}

// The deviation of the noise, from second differences along the views or along the columns.
double deviation(const Rows<const float>& some, int64_t row, bool along_views) {
    const int64_t next = some.strides[along_views ? 0 : 2];
    const auto bend = [&](int64_t view, int64_t column) {
        const float* at = some.line(view, row) + column * some.strides[2];
        return std::abs((at[2 * next] - at[next]) - (at[next] - at[0]));
    };
    return median(listed(some.shape[0] - 2 * along_views, some.shape[2] - 2 * !along_views, bend)) /
           1.652;
}

struct Prediction {
    float level, error;
    bool operator<(const Prediction& other) const { return level < other.level; }
};

// The noise of the predictions from the first of `noise_levels` equal parts up to the last. It
// grows where fewer photons get through.
void measure_noise(std::vector<Prediction>& all, int first, int stop, HitScales& scales) {
    const auto start = [&](int part) {
        return all.data() + start_of_part(part, noise_levels, int64_t(all.size()));
    };
    if (const int middle = (first + stop) / 2; middle > first) {
        select(start(first), start(middle), start(stop));
        measure_noise(all, first, middle, scales);
        return measure_noise(all, middle, stop, scales);
    }
    double total = 0;
    std::vector<float> errors;
    errors.reserve(start(stop) - start(first));
    for (const Prediction* each = start(first); each != start(stop); ++each)
        total += each->level, errors.push_back(each->error);
    scales.levels[first] = float(total / double(errors.size()));
    scales.noise[first] = float(robust_deviation(std::move(errors)));
}

}  // namespace

template <class Reading>
void calibrate(const Rows<const Reading>& readings, const FlatField* field, bool take_log,
               const Rows<float>& out, bool* is_odd) {
    const int64_t rows = out.shape[1], columns = out.shape[2];
    const kernels::RowKernels& kernels = cpu::active_table().rows;
    std::vector<std::atomic<bool>> has_gaps(rows);
    for_each_line(out.shape, [&](int64_t view, int64_t row) {
        const Reading* from = readings.line(view, row);
        float* line = out.line(view, row);
        if (static_cast<const void*>(from) != line) std::copy_n(from, columns, line);
        if (field) {
            const auto flat = [&](int64_t series) {
                return field->flats + (std::min(series, field->series - 1) * rows + row) * columns;
            };
            const int64_t before = int64_t(field->places[view]);
            const float share = field->places[view] - float(before);
            kernels.divide(field->dark + row * columns, flat(before), flat(before + (share > 0)),
                           share, columns, line);
        }
        if (take_log) kernels.take_log(columns, line);
        if (!kernels.are_finite(columns, line)) has_gaps[row] = true;
    });
    cpu::parallel_for(rows, [&](int64_t row) {
        is_odd[row] = has_gaps[row] || (out.shape[0] > 0 && has_constant_column(out, row));
    });
}

template void calibrate(const Rows<const std::uint8_t>&, const FlatField*, bool, const Rows<float>&,
                        bool*);
template void calibrate(const Rows<const std::uint16_t>&, const FlatField*, bool,
                        const Rows<float>&, bool*);
template void calibrate(const Rows<const float>&, const FlatField*, bool, const Rows<float>&,
                        bool*);

template <class T>
void fill_in(T* values, int64_t view_stride, int64_t views, int64_t columns, const bool* is_bad) {
    const std::unique_ptr<bool[]> is_blank(new bool[views]);
    for (int64_t v = 0; v < views; ++v, is_bad += columns) {
        is_blank[v] = std::find(is_bad, is_bad + columns, false) == is_bad + columns;
        if (!is_blank[v]) interpolate(values + v * view_stride, 1, columns, is_bad);
    }
    const int64_t blank = std::count(is_blank.get(), is_blank.get() + views, true);
    if (blank == views)
        for (int64_t v = 0; v < views; ++v) std::fill_n(values + v * view_stride, columns, T(0));
    else if (blank > 0)
        for (int64_t c = 0; c < columns; ++c)
            interpolate(values + c, view_stride, views, is_blank.get());
}

template void fill_in(float*, int64_t, int64_t, int64_t, const bool*);
template void fill_in(double*, int64_t, int64_t, int64_t, const bool*);

HitScales measure_hit_scales(const HitSamples& samples, int64_t row, float clear) {
    const Rows<const float>& wide = samples.for_the_range;
    const int64_t size = wide.shape[0] * wide.shape[2], step = size / 100003 + 1;
    std::vector<float> values = listed(wide.shape[0], wide.shape[2],
                                       [&](int64_t v, int64_t c) { return wide.line(v, row)[c]; });
    for (int64_t i = 0; i * step < size && step > 1; ++i) values[i] = values[i * step];
    values.resize(cpu::ceil_div(size, step));
    const double low = percentile(values, 1), high = percentile(values, 99);
    const double noise = std::min(deviation(samples.some_columns, row, true),
                                  deviation(samples.some_views, row, false));
    const double least = std::max(0.7 * clear * noise, faintest_hit * (high - low));
    HitScales scales{clear, float(least), float(std::min(low, 0.0) - least), {}, {}};

    const auto predicted = [&](int64_t v, int64_t c) {
        const float level = (samples.before.line(v, row)[c] + samples.after.line(v, row)[c]) / 2;
        return Prediction{level, samples.during.line(v, row)[c] - level};
    };
    auto predictions = listed(samples.during.shape[0], samples.during.shape[2], predicted);
    measure_noise(predictions, 0, noise_levels, scales);
    return scales;
}

std::vector<BrightReading> bright_readings(const Rows<const float>& values,
                                           const HitScales* scales) {
    constexpr int together = 256;  // views of a task
    const int views = int(values.shape[0]), columns = int(values.shape[2]);
    const int64_t parts = cpu::ceil_div(views, together);
    const auto next_dip = cpu::active_table().rows.next_dip;
    std::vector<std::vector<BrightReading>> found(values.shape[1] * parts);
    cpu::parallel_for(int64_t(found.size()), [&](int64_t task) {
        const int row = int(task / parts), first = int(task % parts) * together;
        const Sinogram sinogram{values.line(0, row), values.strides[0], views, columns};
        for (int view = first; view < std::min(first + together, views); ++view) {
            const float* lines[] = {sinogram.line(view - 1), sinogram.line(view),
                                    sinogram.line(view + 1), sinogram.line(view + 3)};
            BrightReading reading;
            for (int c = 0; (c = next_dip(lines, scales[row].least, c, columns)) < columns; ++c)
                if (sinogram.judge(row, view, c, scales[row], reading))
                    found[task].push_back(reading);
        }
    });
    std::vector<BrightReading> all;
    for (const auto& some : found) all.insert(all.end(), some.begin(), some.end());
    return all;
}

void mix_views(const Rows<const float>& values, const int64_t* views, const float* weights,
               int64_t count, const Rows<float>& out) {
    const auto weighted_sum = cpu::active_table().rows.weighted_sum;
    for_each_line(out.shape, [&](int64_t view, int64_t row) {
        std::vector<const float*> lines(count);
        for (int64_t k = 0; k < count; ++k) lines[k] = values.line(views[view * count + k], row);
        weighted_sum(lines.data(), weights + view * count, int(count), out.shape[2],
                     out.line(view, row));
    });
}

double squared_norm(const Rows<const float>& values) {
    const auto dots = cpu::active_kernels<float>().dots;
    std::vector<double> sums(values.count());
    for_each_line(values.shape, [&](int64_t view, int64_t row) {
        const float* line = values.line(view, row);
        dots(line, 0, 1, line, values.shape[2], &sums[view * values.shape[1] + row]);
    });
    return std::accumulate(sums.begin(), sums.end(), 0.0);
}

}  // namespace abba::rows
