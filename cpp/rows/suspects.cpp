// What each column does over the scan.
#include "cpu/dispatch.hpp"
#include "rows/hits.hpp"
#include "rows/statistics.hpp"
#include "rows/stripes.hpp"

namespace abba::rows {
namespace {

using Values = std::vector<float>;

constexpr float stuck = 0.1f;   // of the neighbours' zigzag from view to view
constexpr float exact = 1e-4f;  // of the peak; exact data zigzag by this much, from rounding
constexpr float edge = 0.7f;    // of an edge's height; one that hardly moves changes by up to that
constexpr float steady = 0.7f;  // of a spike's height, which it must keep for an eighth of the scan

// For each column, the mean of value(line, column) from the rank `first` up to `stop`.
template <class Value>
Values mean_of_ranks(int lines, int columns, int first, int stop, const Value& value) {
    constexpr int width = kernels::sorted_columns;
    Values means(columns), block(std::size_t(lines) * width);
    for (int left = 0; left < columns; left += width) {
        const int used = std::min(width, columns - left);
        for (int line = 0; line < lines; ++line)
#pragma omp simd
            for (int c = 0; c < used; ++c) block[line * width + c] = value(line, left + c);
        cpu::active_table().rows.sort_columns(block.data(), lines, width);
        for (int line = first; line < stop; ++line)
            for (int c = 0; c < used; ++c) means[left + c] += block[line * width + c];
    }
    for (float& mean : means) mean /= float(stop - first);
    return means;
}

// The mean of each column's middle half: nearly as robust as the median, and less noisy.
template <class Value>
Values middle_means(int lines, int columns, const Value& value) {
    return mean_of_ranks(lines, columns, lines / 4, lines - lines / 4, value);
}

Values medians(const Lines& lines) {
    const auto value = [&](int line, int c) { return lines[line][c]; };
    return mean_of_ranks(lines.count, lines.columns, (lines.count - 1) / 2, lines.count / 2 + 1,
                         value);
}

// The lines, each with `reach` mirrored columns beyond its ends.
class Mirrored {
public:
    static constexpr int reach = 6;

    Mirrored(const Values& lines, int columns) : stride_(columns + 2 * reach) {
        for (auto line = lines.begin(); line != lines.end(); line += columns) {
            for (int c = -reach; c < 0; ++c) values_.push_back(line[mirrored(c, columns)]);
            values_.insert(values_.end(), line, line + columns);
            for (int c = 0; c < reach; ++c) values_.push_back(line[mirrored(columns + c, columns)]);
        }
    }

    const float* operator[](int line) const { return values_.data() + line * stride_ + reach; }

    // Of the first line's values from `near` to `near + 2` columns away, on either side.
    std::pair<float, float> least_and_most(int c, int near) const {
        const float* at = (*this)[0] + c;
        return std::minmax(
            {at[-near - 2], at[-near - 1], at[-near], at[near], at[near + 1], at[near + 2]});
    }

private:
    int stride_;
    Values values_;
};

// The height of a spike that stays put for a while in each column, or zero.
Values spikes(const Values& given, int columns, double peak) {
    const Mirrored changes(given, columns);
    Values sizes(given.size()), some, tallest(columns);
    for (int p = 0; p < periods; ++p) {
        const float* at = changes[p];
        float* size = &sizes[p * columns];
        for (int c = 0; c < columns; ++c) size[c] = std::abs(at[c] - (at[c - 2] + at[c + 2]) / 2);
        for (int c = 0; c < columns; ++c) tallest[c] = std::max(tallest[c], size[c]);
        if (p % 3 == 0) some.insert(some.end(), size, size + columns);
    }
    const float least = float(std::max(clear * robust_deviation(some), 2 * faintest * peak));
    const Mirrored heights(sizes, columns), others(tallest, columns);

    Values found(columns);
    for (int c = 0; c < columns; ++c) {
        if (!(tallest[c] > least)) continue;
        Values own(periods);
        bool is_lasting = false;
        for (int p = 0, run = 0; p < periods; ++p) {
            const float *at = changes[p] + c, *size = heights[p] + c;
            const float height = at[0] - (at[-2] + at[2]) / 2;
            const float left = at[0] - (2 * at[-2] - at[-4]), right = at[0] - (2 * at[2] - at[4]);
            const bool is_narrow =
                std::max(std::abs(left - height), std::abs(right - height)) < *size / 2;
            const bool is_highest = *size > steady * std::max(size[-1], size[1]);
            const bool is_spike = *size > least && is_narrow && is_highest;
            own[p] = is_spike ? *size : 0;
            run = is_spike ? run + 1 : 0;
            is_lasting |= run >= 3;
        }
        if (!is_lasting) continue;
        select(own.data(), &own[periods - periods / 8], own.data() + periods);
        const float top = *std::max_element(own.begin(), own.end());
        const bool is_steady = own[periods - periods / 8] > steady * top;
        if (is_steady && others.least_and_most(c, 4).second < alone * top) found[c] = top;
    }
    return found;
}

double peak_of(const Lines& groups) {
    Values some;
    for (int line = 0; line < groups.count; line += 4)
        some.insert(some.end(), groups[line], groups[line] + groups.columns);
    const double low = percentile(some, 1);
    return percentile(some, 99) - low;
}

Values means_of_periods(const Lines& groups) {
    Values means(std::size_t(periods) * groups.columns);
    for (int p = 0; p < periods; ++p) {
        const int first = int(start_of_part(p, periods, groups.count));
        const int stop = int(start_of_part(p + 1, periods, groups.count));
        float* mean = &means[p * groups.columns];
        for (int line = first; line < stop; ++line)
            for (int c = 0; c < groups.columns; ++c) mean[c] += groups[line][c];
        for (int c = 0; c < groups.columns; ++c) mean[c] /= float(stop - first);
    }
    return means;
}

}  // namespace

Suspects suspect_columns(const Lines& groups, const Lines& bends) {
    const int columns = groups.columns;
    Suspects found{peak_of(groups), Marks(columns), Marks(columns), Marks(columns), {}, {}, {}, {}};
    found.zigzag = middle_means(bends.count, columns,
                                [&](int line, int c) { return std::abs(bends[line][c]); });
    found.profile = medians(groups);
    found.changes = found.periods = means_of_periods(groups);
    const Values usual_period = medians({found.periods.data(), columns, periods, columns});
    for (int p = 0; p < periods; ++p)
        for (int c = 0; c < columns; ++c) found.changes[p * columns + c] -= usual_period[c];

    const Values spike = spikes(found.changes, columns, found.peak);
    const Mirrored zigzag(found.zigzag, columns), profile(found.profile, columns);
    const float usual = median(found.zigzag), floor = exact * float(found.peak);
    for (int c = 0; c < columns; ++c) {
        const auto [calmest, busiest] = zigzag.least_and_most(c, 2);
        const float step = std::abs(profile[0][c - 2] - profile[0][c + 2]);
        const float loudest = float(noisy) * std::max(busiest, usual) + 30 * floor;
        found.stuck[c] = found.zigzag[c] < stuck * std::min(calmest, usual) - floor;
        found.noisy[c] = found.zigzag[c] > std::max(loudest, step / 2);
        found.partial[c] = spike[c] > edge * step;
    }
    return found;
}

Halves typical_slopes(const Lines& groups) {
    const auto of = [&](int first, int stop) {
        const Values slopes = middle_means(stop - first, groups.columns - 1, [&](int line, int c) {
            return groups[first + line][c + 1] - groups[first + line][c];
        });
        return Profile(slopes.begin(), slopes.end());
    };
    const int middle = (groups.count + 1) / 2;
    return {of(0, middle), of(middle, groups.count)};
}

}  // namespace abba::rows
