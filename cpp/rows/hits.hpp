// How one reading is judged to be a stray hit, for any back end. A hit is far brighter than the
// views before and after predict. python/abba/_per_row/hits.py weighs the hits of a row together.
#pragma once

#include <cstdint>

#include "solver/kernel.hpp"

namespace abba::rows {

constexpr int noise_levels = 8;

// What a row's readings are measured against. All are attenuations.
struct HitScales {
    float clear;       // the deviations by which a hit stands out
    float least;       // by which it is brighter
    float beyond_air;  // below which no gap in the object can go
    float levels[noise_levels];
    float noise[noise_levels];  // of a prediction at each of those levels
};

// A reading that stands out from the noise and from the object's own detail. Python reads these
// fields as the columns of an array.
struct BrightReading {
    float row, view, column;
    float repaired;                                      // the value that its surroundings predict
    float excess;                                        // by which it is brighter than that
    float outshines_air, stands_out_far, is_on_a_track;  // each is 0 or 1
};

template <class T>
ABBA_SHARED T lesser(T a, T b) {
    return a < b ? a : b;
}
template <class T>
ABBA_SHARED T greater(T a, T b) {
    return a > b ? a : b;
}
ABBA_SHARED float size_of(float a) { return greater(a, -a); }

// The index that stands at this place if the ends are mirrors, and are not repeated.
ABBA_SHARED int mirrored(int index, int size) {
    const int from_end = size - 1 - (index < 0 ? -index : index);
    return size - 1 - (from_end < 0 ? -from_end : from_end);
}

// Only such a reading is worth judging.
ABBA_SHARED bool is_dip(float before, float own, float after, float least) {
    return lesser(before, after) - own > least;
}

template <int count, class T>
ABBA_SHARED T median_of(const T* given) {
    T values[count];
    for (int i = 0; i < count; ++i) {
        values[i] = given[i];
        for (int j = i; j > 0; --j) {
            const T low = lesser(values[j - 1], values[j]);
            values[j] = greater(values[j], values[j - 1]), values[j - 1] = low;
        }
    }
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

ABBA_SHARED float noise_at(const HitScales& scales, float level) {
    if (level < scales.levels[0]) return scales.noise[0];
    for (int i = 1; i < noise_levels; ++i)
        if (level < scales.levels[i]) {
            const float below = scales.levels[i - 1];
            const float share = (level - below) / (scales.levels[i] - below);
            return scales.noise[i - 1] + share * (scales.noise[i] - scales.noise[i - 1]);
        }
    return scales.noise[noise_levels - 1];
}

// One row's attenuation, with its views in order of angle. It has at least five of each.
struct Sinogram {
    const float* values;
    std::int64_t view_stride;
    int views, columns;

    ABBA_SHARED const float* line(int view) const {
        return values + mirrored(view, views) * view_stride;
    }

    // The most by which a reading near this one is brighter than those two columns away.
    ABBA_SHARED float brightness(int view, int column, int reach) const {
        const float* own = line(view);
        const auto at = [&](int c) { return own[c < 0 ? 0 : c < columns ? c : columns - 1]; };
        const auto of = [&](int c) { return lesser(at(c - 2), at(c + 2)) - at(c); };
        float most = of(column - reach);
        for (int c = column - reach + 1; c <= column + reach; ++c) most = greater(most, of(c));
        return most;
    }

    // Whether the views before and after are bright nearby too, as for a phase fringe.
    ABBA_SHARED bool is_on_a_track(int view, int column) const {
        constexpr float kept = 0.25f;  // of its brightness; a fringe keeps more, and noise less
        constexpr int fastest = 8;     // columns from one view to the next
        const int rim = int(3.141592653589793 * columns / views) + 2;  // the speed of the rim
        const int reach = rim < fastest ? rim : fastest;
        return lesser(brightness(view - 1, column, reach), brightness(view + 1, column, reach)) >
               kept * brightness(view, column, 0);
    }

    // The views before and after predict a reading, with its column's own offset. The other columns
    // of its own view show how well they do. It fills in `found` if the reading stands out.
    ABBA_SHARED bool judge(int row, int view, int column, const HitScales& scales,
                           BrightReading& found) const {
        constexpr int middle = 4, count = 2 * middle + 1, others = count - 3;
        const float *before = line(view - 1), *during = line(view), *after = line(view + 1);
        float own[count], errors[count], changes[count];
        for (int i = 0; i < count; ++i) {
            const int c = mirrored(column + i - middle, columns);
            own[i] = during[c];
            errors[i] = own[i] - (before[c] + after[c]) / 2;
            changes[i] = size_of(after[c] - before[c]) / 2;
        }
        float strays[others] = {errors[0], errors[1], errors[2], errors[6], errors[7], errors[8]};
        const float trend = median_of<others>(strays), excess = trend - errors[middle];
        const float rim = lesser(own[1] + own[2], own[6] + own[7]) / 2;
        const float noise = noise_at(scales, own[middle] - errors[middle]);
        if (!(excess > greater(scales.least, scales.clear * noise) &&
              rim - own[middle] > excess / 2))
            return false;

        float busiest = noise;
        for (float& stray : strays) busiest = greater(busiest, stray = size_of(stray - trend));
        for (const float change : changes) busiest = greater(busiest, change);
        const float scatter = greater(1.48f * median_of<others>(strays), median_of<count>(changes));
        if (!(excess > scales.clear * scatter)) return false;
        const bool is_steady = changes[middle] < excess / 4;
        found = {float(row),
                 float(view),
                 float(column),
                 is_steady ? own[middle] + excess : median_of<5>(own + middle - 2),
                 excess,
                 float(own[middle] < scales.beyond_air),
                 float(excess > 2 * scales.clear * greater(scatter, busiest)),
                 float(is_on_a_track(view, column))};
        return true;
    }
};

}  // namespace abba::rows
