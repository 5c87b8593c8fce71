// The 2D projectors for many slices at once. Slices lie in the SIMD lanes, so an index and its
// weights are computed once for all of them, and every load is a whole aligned vector.
#pragma once

#include "kernels/joseph.hpp"
#include "kernels/layout.hpp"

namespace abba::kernels {
namespace {

// Interpolation weights for `lanes` outputs, each of which adds up to `most_terms` samples.
template <class T, int most_terms>
struct Stencils {
    alignas(64) int index[most_terms][lanes<T>];
    alignas(64) T left[most_terms][lanes<T>], right[most_terms][lanes<T>];

    ABBA_INLINE void set(int term, Index<T> at, Vec<T> weight, Vec<T> scale) {
        store(index[term], at);
        store(left[term], scale - scale * weight);
        store(right[term], scale * weight);
    }

    // Term i reads from source + i * term_stride. `next` leads from a sample to its neighbour.
    ABBA_INLINE void apply(int terms, const T* source, int64_t term_stride, int64_t next,
                           T* outputs) const {
        constexpr int L = lanes<T>, group = L < 4 ? L : 4;  // enough sums to hide FMA latency
        for (int l0 = 0; l0 < L; l0 += group, outputs += group * stack_lanes<T>) {
            Vec<T> totals[group * stack_vectors];
            ABBA_UNROLL
            for (int j = 0; j < group * stack_vectors; ++j) totals[j] = load(outputs + j * L);
            const T* line = source;
            for (int i = 0; i < terms; ++i, line += term_stride) {
                ABBA_UNROLL
                for (int l = 0; l < group; ++l) {
                    const T* sample = line + index[i][l0 + l];
                    ABBA_UNROLL
                    for (int s = 0; s < stack_vectors; ++s) {
                        Vec<T>& total = totals[l * stack_vectors + s];
                        total += left[i][l0 + l] * load(sample + s * L);
                        total += right[i][l0 + l] * load(sample + next + s * L);
                    }
                }
            }
            ABBA_UNROLL
            for (int j = 0; j < group * stack_vectors; ++j) store(outputs + j * L, totals[j]);
        }
    }

    // The transpose, for the first `count` of the lanes.
    ABBA_INLINE void spread(int terms, T* target, int64_t term_stride, int64_t next,
                            const T* inputs, int count) const {
        constexpr int L = lanes<T>;
        for (int l = 0; l < count; ++l, inputs += stack_lanes<T>) {
            Vec<T> values[stack_vectors];
            for (int s = 0; s < stack_vectors; ++s) values[s] = load(inputs + s * L);
            T* line = target;
            for (int i = 0; i < terms; ++i, line += term_stride) {
                T* sample = line + index[i][l];
                const T near = left[i][l], far = right[i][l];
                ABBA_UNROLL
                for (int s = 0; s < stack_vectors; ++s) {
                    store(sample + s * L, load(sample + s * L) + near * values[s]);
                    store(sample + next + s * L, load(sample + next + s * L) + far * values[s]);
                }
            }
        }
    }
};

// Calls use(stencils, lines, first line's pixels) if bundle b crosses the band.
template <class T, class Use>
ABBA_INLINE void with_ray_stencils(const Bundles<T>& all, int64_t b, const Band<T>& band, Use use) {
    const Crossings<T, stack_band_lines> crossings(all, b, band);
    if (crossings.count <= 0) return;
    Stencils<T, stack_band_lines> stencils;
    for (int i = 0; i < crossings.count; ++i) {
        const Vec<T> position = crossings.position(i);
        // Two zeros lie on either side of a line.
        const Index<T> pixel = clamp(truncate<T>(position) + crossings.start[i], Index<T>{} - 2,
                                     Index<T>{} + band.width);
        stencils.set(i, pixel * int(band.pixel_stride), fraction<T>(position), splat(T(1)));
    }
    use(stencils, crossings.count,
        band.pixels + (crossings.first - band.first_line) * band.line_stride);
}

template <class T>
void joseph_stack(Bundles<T> all, const int64_t* order, Band<T> band, T* sums) {
    for (int64_t b = 0; b < all.count; ++b, sums += lanes<T> * stack_lanes<T>)
        with_ray_stencils(all, order[b], band, [&](const auto& stencils, int lines, T* pixels) {
            stencils.apply(lines, pixels, band.line_stride, band.pixel_stride, sums);
        });
}

template <class T>
void joseph_stack_transpose(Bundles<T> all, Band<T> band, const T* rays) {
    for (int64_t b = 0; b < all.count; ++b)
        with_ray_stencils(all, b, band, [&](const auto& stencils, int lines, T* pixels) {
            stencils.spread(lines, pixels, band.line_stride, band.pixel_stride,
                            rays + all.bundles[b].first_ray * stack_lanes<T>, all.bundles[b].rays);
        });
}

// Calls use(stencils, views, pixels, how many) for each vector of the region's pixels.
template <class T, class Use>
ABBA_INLINE void with_pixel_stencils(const PixelMaps<T>& maps, const PaddedSinogram<T>& sinogram,
                                     int first, const Region<T>& region, Use use) {
    const int count = min(stack_view_block, sinogram.views - first);
    for (int x = 0; x < region.width; x += lanes<T>)
        for (int y = 0; y < region.height; ++y) {
            const Vec<T> px = iota<T>() + T(region.x + x);
            const T py = T(region.y + y);
            Stencils<T, stack_view_block> stencils;
            for (int i = 0; i < count; ++i) {
                const int v = first + i;
                Vec<T> u = (maps.u0[v] + py * maps.uy[v]) + px * maps.ux[v], scale = splat(T(1));
                if (maps.power) {
                    scale = reciprocal<T>((maps.t0[v] + py * maps.ty[v]) + px * maps.tx[v]);
                    u *= scale;
                    if (maps.power == 2) scale *= scale;
                }
                const Cell<T> cell(u, sinogram.columns);
                stencils.set(i, cell.index * stack_lanes<T>, cell.weight, scale);
            }
            use(stencils, count, region.pixels + y * region.stride + x * stack_lanes<T>,
                min(lanes<T>, region.width - x));
        }
}

template <class T>
void backproject_stack(PixelMaps<T> maps, PaddedSinogram<T> sinogram, Region<T> region) {
    for (int first = 0; first < sinogram.views; first += stack_view_block)
        with_pixel_stencils(maps, sinogram, first, region,
                            [&](const auto& stencils, int views, T* pixels, int) {
                                stencils.apply(views, sinogram.samples + first * sinogram.stride,
                                               sinogram.stride, stack_lanes<T>, pixels);
                            });
}

template <class T>
void spread_stack(PixelMaps<T> maps, PaddedSinogram<T> sinogram, int first, Region<T> region,
                  T* samples) {
    with_pixel_stencils(maps, sinogram, first, region,
                        [&](const auto& stencils, int views, const T* pixels, int count) {
                            stencils.spread(views, samples, sinogram.stride, stack_lanes<T>, pixels,
                                            count);
                        });
}

}  // namespace
}  // namespace abba::kernels
