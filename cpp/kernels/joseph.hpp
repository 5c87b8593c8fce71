// Joseph's forward projection in 2D and its exact transpose: a ray takes one linearly interpolated
// sample from each image line that it crosses.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

// Where the rays of one bundle cross the lines of one band: on line `first + i`, at `position(i)`
// pixels to the right of pixel `start[i]`. Positions stay small, so float32 holds them well.
template <class T, int most_lines>
struct Crossings {
    static constexpr int capacity = most_lines + lanes<T>;
    int first, count;
    Vec<T> offset, slope;
    alignas(64) int start[capacity];
    alignas(64) T shift[capacity];
    alignas(64) T step[capacity];

    ABBA_INLINE Crossings(const Bundles<T>& all, int64_t b, const Band<T>& band) {
        const Bundle& bundle = all.bundles[b];
        first = max(bundle.first_line, band.first_line);
        count = min(bundle.last_line, band.last_line) - first;
        const int skipped = first - bundle.first_line;
        slope = load(all.tracks + (2 * b + 1) * lanes<T>);
        offset = load(all.tracks + 2 * b * lanes<T>) + T(skipped) * slope;
        const double edge = bundle.edge + skipped * bundle.edge_slope;
        for (int i = 0; i < count; i += lanes<T>) {
            const int whole = int(edge);
            const Vec<T> line = iota<T>() + T(i);
            const Vec<T> rest = T(edge - whole) + line * T(bundle.edge_slope);
            const Vec<T> below = floor<T>(rest);
            store(start + i, truncate<T>(below) + whole);
            store(shift + i, rest - below);
            store(step + i, line);
        }
    }

    ABBA_INLINE Vec<T> position(int i) const { return offset + step[i] * slope + shift[i]; }
};

template <class T>
void joseph(Bundles<T> all, Band<T> band, T* sums) {
    for (int64_t b = 0; b < all.count; ++b, sums += lanes<T>) {
        const Crossings<T, band_lines> crossings(all, b, band);
        if (crossings.count <= 0) continue;
        const T* line = band.pixels + (crossings.first - band.first_line) * band.line_stride;
        Vec<T> total{};
#pragma GCC unroll 4
        for (int i = 0; i < crossings.count; ++i, line += band.line_stride) {
            total += interpolate<T>(line + crossings.start[i], crossings.position(i));
        }
        store(sums, load(sums) + total);
    }
}

template <class T>
void joseph_transpose(Bundles<T> all, Band<T> band, const T* values) {
    constexpr int L = lanes<T>;
    alignas(64) int index[band_lines][L];
    alignas(64) T left[band_lines][L], right[band_lines][L];
    for (int64_t b = 0; b < all.count; ++b, values += L) {
        const Crossings<T, band_lines> crossings(all, b, band);
        const Vec<T> value = load(values);
        for (int i = 0; i < crossings.count; ++i) {
            const Vec<T> position = crossings.position(i);
            const Vec<T> share = value * fraction<T>(position);
            const int line = int((crossings.first - band.first_line + i) * band.line_stride);
            store(index[i], truncate<T>(position) + (line + crossings.start[i]));
            store(left[i], value - share);
            store(right[i], share);
        }
        // One ray at a time: neighbouring rays share pixels and would wait on each other's stores.
        for (int l = 0; l < all.bundles[b].rays; ++l)
            for (int i = 0; i < crossings.count; ++i) {
                band.pixels[index[i][l]] += left[i][l];
                band.pixels[index[i][l] + 1] += right[i][l];
            }
    }
}

}  // namespace
}  // namespace abba::kernels
