// Pixel-driven back projection in 2D: a pixel takes one linearly interpolated sample from each
// view.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

constexpr int view_block = 48;  // views whose samples stay in L1 while a region is covered

// The pixels whose sums stay in registers. With narrow windows a vector holds two half rows, which
// makes the tile compact enough for its shadow to fit in one vector of samples.
template <class T>
struct Tile {
    static constexpr int fold = narrow_windows<T> ? 2 : 1;  // rows in a vector
    static constexpr int vectors = narrow_windows<T> ? 3 : lanes<T> / 2;
    static constexpr int width = lanes<T> / fold, height = vectors * fold;
    static_assert(region_rows % height == 0);
};

// Where one tile of pixels lands in each view of a block. The map is rewritten relative to the
// tile's corner and to detector column `start`, so that it indexes a window of two vectors.
template <class T>
struct Footprints {
    alignas(64) int start[view_block];
    alignas(64) T span[view_block];  // in columns; negative if the tile misses the detector
    alignas(64) T u0[view_block], ux[view_block], uy[view_block], t0[view_block];

    ABBA_INLINE Footprints(const PixelMaps<T>& maps, int first, int count, int columns, T x, T y) {
        constexpr T right = Tile<T>::width - 1, down = Tile<T>::height - 1, margin = T(0.01);
        for (int v = 0; v < count; v += lanes<T>) {
            const int at = first + v;
            const Vec<T> nx = load(maps.ux + at), ny = load(maps.uy + at);
            const Vec<T> dx = load(maps.tx + at), dy = load(maps.ty + at);
            const Vec<T> n = load(maps.u0 + at) + x * nx + y * ny;
            const Vec<T> d = load(maps.t0 + at) + x * dx + y * dy;
            const Vec<T> far = d + right * dx + down * dy;
            Vec<T> a = n, b = n + right * nx, c = n + down * ny, e = b + down * ny;
            if (maps.power) {
                a *= reciprocal<T>(d);
                b *= reciprocal<T>(d + right * dx);
                c *= reciprocal<T>(d + down * dy);
                e *= reciprocal<T>(far);
            }
            const Vec<T> low = min(min(a, b), min(c, e)) - margin;
            const Vec<T> high = max(max(a, b), max(c, e)) + margin;
            const Vec<T> base = floor<T>(clamp(low, splat(T(-2 * lanes<T>)), splat(T(columns))));
            const Vec<T> wide = splat(T(4 * lanes<T>));
            Vec<T> extent = low < base ? wide : high - base;
            extent = max(-1 - high, low - T(columns)) > 0 ? splat(T(-1)) : extent;
            // A tile that overhangs the image can reach behind the source, where nothing is
            // bounded.
            extent = min(far, min(d + right * dx, d + down * dy)) > 0 ? extent : wide;
            store(start + v, truncate<T>(base));
            store(span + v, extent);
            store(u0 + v, n - base * d);
            store(ux + v, nx - base * dx);
            store(uy + v, ny - base * dy);
            store(t0 + v, d);
        }
    }
};

template <class T, int power>
ABBA_INLINE void backproject_tile(const PixelMaps<T>& maps, const PaddedSinogram<T>& sinogram,
                                  int first, int x, int y, T* pixels, int64_t stride) {
    constexpr int L = lanes<T>, vectors = Tile<T>::vectors, fold = Tile<T>::fold,
                  width = Tile<T>::width;
    const Vec<T> down = floor<T>(iota<T>() / T(width)), across = iota<T>() - T(width) * down;
    const int count = min(view_block, sinogram.views - first);
    const Footprints<T> tile(maps, first, count, sinogram.columns, T(x), T(y));
    Vec<T> totals[vectors] = {};
    const T* samples = sinogram.samples + first * sinogram.stride;
    for (int v = 0; v < count; ++v, samples += sinogram.stride) {
        if (tile.span[v] < 0) continue;
        Vec<T> u = tile.u0[v] + across * tile.ux[v], t = tile.t0[v] + across * maps.tx[first + v];
        const T uy = tile.uy[v], ty = maps.ty[first + v];
        if constexpr (fold > 1) u += down * uy, t += down * ty;
        const auto add = [&](auto sample) __attribute__((always_inline)) {
            ABBA_UNROLL
            for (int r = 0; r < vectors; ++r) {
                if constexpr (power == 0) {
                    totals[r] += sample(u + splat(T(fold * r)) * splat(uy));
                } else {
                    const Vec<T> inverse = reciprocal<T>(t + splat(T(fold * r)) * splat(ty));
                    totals[r] += sample((u + splat(T(fold * r)) * splat(uy)) * inverse) *
                                 (power == 1 ? inverse : inverse * inverse);
                }
            }
        };
        const T* window = samples + tile.start[v];
        if (narrow_windows<T> && __builtin_expect(tile.span[v] < L, 1)) {
            const Vec<T> values = load(window), rise = load(window + 1) - values;
            add([&](Vec<T> position) __attribute__((always_inline)) {
                const Index<T> index = truncate<T>(position);
                return pick<T>(values, index) + fraction<T>(position) * pick<T>(rise, index);
            });
        } else if (__builtin_expect(tile.span[v] < 2 * L, 1)) {
            const Vec<T> low = load(window), high = load(window + L);
            const Vec<T> low_rise = load(window + 1) - low, high_rise = load(window + L + 1) - high;
            add([&](Vec<T> position) __attribute__((always_inline)) {
                const Index<T> index = truncate<T>(position);
                return pick<T>(low, high, index) +
                       fraction<T>(position) * pick<T>(low_rise, high_rise, index);
            });
        } else {
            add([&](Vec<T> position) __attribute__((always_inline)) {
                const Cell<T> cell(position + T(tile.start[v]), sinogram.columns);
                return lerp(gather(samples, cell.index), gather(samples + 1, cell.index),
                            cell.weight);
            });
        }
    }
    ABBA_UNROLL
    for (int r = 0; r < vectors; ++r) {
        T* row = pixels + fold * r * stride;
        if constexpr (fold == 1)
            store(row, load(row) + totals[r]);
        else
            for (int l = 0; l < L; ++l) row[l / width * stride + l % width] += totals[r][l];
    }
}

template <class T, int power>
void backproject_region(PixelMaps<T> maps, PaddedSinogram<T> sinogram, Region<T> region) {
    for (int first = 0; first < sinogram.views; first += view_block)
        for (int y = 0; y < region.height; y += Tile<T>::height)
            for (int x = 0; x < region.width; x += Tile<T>::width)
                backproject_tile<T, power>(maps, sinogram, first, region.x + x, region.y + y,
                                           region.pixels + y * region.stride + x, region.stride);
}

template <class T>
void backproject(PixelMaps<T> maps, PaddedSinogram<T> sinogram, Region<T> region) {
    if (maps.power == 0) backproject_region<T, 0>(maps, sinogram, region);
    if (maps.power == 1) backproject_region<T, 1>(maps, sinogram, region);
    if (maps.power == 2) backproject_region<T, 2>(maps, sinogram, region);
}

}  // namespace
}  // namespace abba::kernels
