// The kernels that Python puts together. Each runs on its arrays' device, and does not wait.
// Values are float32, indices int64, and a complex array has twice the length in its last axis.
#pragma once

#include "array.hpp"

namespace abba::cuda {

// filtering.cu: the steps around an FFT along the last axis, for (views, rows, columns).
// The arrays that are not padded may have any strides.

// The weighted values, from column `left` of `padded` on. The rest is zero.
void pad_rows(const Array& values, const Array& weights, const Array& more_weights, int64_t left,
              const Array& padded);
// Multiplies by a real response, which repeats as often as the spectra need.
void scale_spectra(const Array& spectra, const Array& response);
// The first columns of `padded`, from row `top` of `out` on. The outer rows are repeated.
void crop_rows(const Array& padded, int64_t top, const Array& out);

// gridding.cu: the twins of python/abba/_operators/spectrum.py and lines.py.

// Between an image and its padded period, each pixel times its two scales.
void pad_image(const Array& image, const Array& along_y, const Array& along_x, const Array& padded);
void crop_image(const Array& padded, const Array& along_y, const Array& along_x,
                const Array& image);

struct Lines {
    Array steps;    // int64 (views, 2): cells along x and y from one sample to the next, times 2^32
    Array factors;  // complex (views, samples)
    Array order;    // int64: the views, by the angles of their steps from -pi to pi
    Array starts;   // int64: for each of equal sectors of that turn, its first place in `order`
    int period;     // of a view, which is even
    float reach;    // the cells from the origin to the furthest sample
    float sharpness;  // of the kernel
};
// From half an image's spectrum to half of each view's, and its adjoint.
void sample_lines(const Lines& lines, const Array& spectrum, const Array& views);
void spread_lines(const Lines& lines, const Array& views, const Array& spectrum);

// rebinning.cu: the twins of cpp/projectors/rebinning.cpp, with the grid as (directions, offsets).

// Between the grid and each column's line over a whole turn, (2 directions, columns).
void rebin_offsets(const Array& firsts, const Array& weights, const Array& grid, const Array& lines,
                   bool adjoint);
// Between those lines and one family's (views, columns). The adjoint adds to the lines.
void rebin_directions(const Array& places, const Array& turns, const Array& kernel,
                      const Array& lines, const Array& rays, bool adjoint);

// selecting.cu: small parts of (rows, views, columns), for decisions on the host.

// out = keep * out + the product of a CSR matrix with the values along their second axis.
void mix_lines(const Array& starts, const Array& indices, const Array& weights, const Array& values,
               float keep, const Array& out);
void gather(const Array& values, const Array& indices, const Array& out);
void scatter(const Array& values, const Array& indices, const Array& from);
// Of each of the array's rows, in float64.
void squared_norms(const Array& values, const Array& out);

// rows.cu: the twins of cpp/rows/passes.hpp, for (rows, views, columns).

// The flats are (series, rows, columns). `places` says where each view lies among those.
void flat_field(const Array& values, const Array& flats, const Array& dark, const Array& places);
// `odd` is 1 for each row that then has a value that is not finite, or a constant column.
void take_log(const Array& values, bool is_intensity, const Array& odd);
// Lists the readings that stand out in any order, as far as there is room. The first line of
// `found` holds their number instead, as an int64.
void find_bright_readings(const Array& values, const Array& scales, const Array& found);

// corrections.cu: the twins of python/abba/_corrections, for (rows, views, columns).

void subtract(const Array& values, const Array& offsets);
void polynomial(const Array& values, const Array& coefficients);
// out = exp(rate * value), for the values clipped to the range from zero to `highest`.
void exponential(const Array& values, float rate, float highest, const Array& out);
// Beyond the attenuation `densest`, the correction goes on as a line of this slope.
void remove_scatter(const Array& values, float share, float densest, float slope);
// Each value of `out` is that of `values` at its own place plus `shifts` along this axis.
void resample(const Array& values, int axis, const Array& shifts, bool lanczos, const Array& out);
void bin_pixels(const Array& values, int rows, int columns, const Array& out);
// To (views, tall, period) of intensity less one, with the edges repeated; and back.
void pad_intensity(const Array& values, int64_t top, int64_t left, const Array& padded);
void crop_intensity(const Array& padded, int64_t top, int64_t left, float darkest,
                    const Array& out);
// To 8 or 16 bits. `clipped` counts the values beyond the range.
void quantize(const Array& values, double offset, double scale, const Array& out,
              const Array& clipped);

// metal.cu: the twins of python/abba/_corrections/metal.py. `shadow` is the metal's own.

void add_metal_terms(const Array& values, const Array& shadow, float mixed, float square,
                     float cube);
// How far each ray is taken for starved, from 0 to 1.
void doubt_rays(const Array& values, const Array& shadow, float starved, float fade,
                const Array& doubts);
// Blends the doubted rays with a line between sound ones, but for `linear` times the shadow.
void bridge_rays(const Array& values, const Array& shadow, float linear, const Array& doubts,
                 const Array& out);

// shrink.cu and denoise.cu: the twins of cpp/cpu/denoise.hpp, for (slices, y, x).

struct Shrinkage {
    Array levels;             // (slices, cells, cells)
    Array limits, variances;  // (depth, 4, 4)
    float scale;
};
// `out` begins with the slice `first`. The first pass has no pilot.
void shrink(const Array& noisy, const Array* pilot, const Shrinkage& pass, int first,
            const Array& out);
void restore(const Array& noisy, const Array& pilot, const Array& along_z, const Array& across,
             const Array* support, int first, const Array& out);

// These two go between the denoiser's scales, as their twins in cpp/cpu/denoise.hpp do.
void halve(const Array& fine, const Array& coarse);
void add_doubled(const Array& plus, const Array& minus, const Array* support, const Array& fine);

}  // namespace abba::cuda
