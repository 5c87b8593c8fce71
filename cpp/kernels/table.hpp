// The contract between portable code and the SIMD kernels. kernels.cpp is compiled once per
// instruction set and fills one Table each time.
//
// Only plain structs cross this line: an inline function used on both sides could be linked in its
// AVX-512 form and then be called on a CPU that lacks it.
#pragma once

#include <cstdint>

#include "solver/arrow.hpp"

namespace abba::kernels {

using std::int64_t;

// Neighbouring rays of one view, one per SIMD lane, that cross each image line within a short
// window. A "line" is an image row for steep rays and a column for flat ones.
struct Bundle {
    double edge, edge_slope;    // edge + (line - first_line) * edge_slope is left of every ray
    int64_t first_ray;          // index into the sinogram
    int rays;                   // lanes in use
    int first_line, last_line;  // half-open
};

template <class T>
struct Bundles {
    const Bundle* bundles;
    const T* tracks;  // per bundle, two vectors: each ray's offset and slope relative to the edge
    int64_t count;
};

constexpr int band_lines = 64;
constexpr int stack_band_lines = 8;
constexpr int stack_view_block = 8;  // views whose samples stay in L1

// Consecutive image lines, with zeros on either side. `pixels` is pixel 0 of `first_line`.
template <class T>
struct Band {
    T* pixels;
    int64_t line_stride, pixel_stride;
    int first_line, last_line, width;
};

// A pixel (x, y) lands on detector column (u0 + ux x + uy y) / (t0 + tx x + ty y). Each array has
// one entry per view and is padded to whole vectors.
template <class T>
struct PixelMaps {
    const T *u0, *ux, *uy, *t0, *tx, *ty;
    int power;  // the sample is weighted by depth^-power; 0 means parallel rays
};

// A sinogram with two vectors of zeros on either side of each view. `samples` is view 0, column 0.
template <class T>
struct PaddedSinogram {
    const T* samples;
    int64_t stride;
    int views, columns;
};

constexpr int region_rows = 24;  // a whole number of tiles, for every instruction set

// A block of pixels. `pixels` is its corner; whole vectors of it may be written.
template <class T>
struct Region {
    T* pixels;
    int64_t stride;
    int x, y, width, height;
};

// One view in voxel coordinates (x, y, z). Detector pixel (u, v) measures along the line through
// origin[0] + u origin[1] + v origin[2], whose direction is formed in the same way.
struct View {
    double origin[3][3], direction[3][3];
    double map[3][4];  // (x, y, z, 1) -> (u t, v t, t), where the depth t is 1 on the detector
    double density;    // rays per voxel at depth 1, per unit of |direction|
};

// A volume stored (y, x, z) with zeros all around. `voxels` is voxel (0, 0, 0).
template <class T>
struct PaddedVolume {
    T* voxels;
    int64_t stride[3];  // x, y, z
    int size[3];
    double spacing[3];
};

// Projections stored (view, column, row) with zeros around each view.
template <class T>
struct PaddedProjections {
    const T* samples;
    int64_t view_stride, column_stride;
    int views, rows, columns;
};

// The cone kernels take this many planes, or views, in one pass over a vector of lanes.
constexpr int column_steps = 16;
// How far apart the first and last lane may read, along the columns and across them.
static constexpr double widest_sheet(int lanes) { return 2 * lanes - 2.1; }
constexpr double widest_lean = 0.98;

// The rays of one detector column, if they share a main axis and keep within those limits. Row r
// passes through point[0] + r point[1]. The coordinates are (main, lateral, z).
template <class T>
struct Sheet {
    T point[2][3], direction[2][3];
    bool upright;  // only z depends on the row
};

struct SheetBand {
    int axis, first_plane, first_row, rows;
};

// View::map, for a vector of views at a time.
struct ViewMaps {
    double map[3][4][column_steps];
    bool upright;  // z changes neither the column nor the depth
};

// Gridding reaches this many cells along each axis. Its weights are tabulated for `gridding_steps`
// positions within a cell, in rows of `gridding_width`. Positions have `cell_bits` of fraction.
constexpr int gridding_taps = 6, gridding_steps = 1024, gridding_width = 16, cell_bits = 32;
constexpr int gridding_margin = 8;  // cells around a spectrum, which repeat it by its symmetry

// Evenly spaced samples of a line. Sample j has its first tap at (x + j dx, y + j dy).
struct Run {
    int64_t x, y, dx, dy;
    int64_t first;  // index into the lines
    int count;
    bool mirrored;  // the cells hold the complex conjugate
};

// A complex spectrum, stored (x, y, real and imaginary), with room for every tap.
template <class T>
struct Cells {
    const T* values;
    int64_t stride;
    const T* weights;
};

// The tables of an FFT. It is given a vector of real parts and one of imaginary parts at each
// place.
template <class T>
struct Fft {
    int length;
    const int* radices;  // of its stages
    const T* twiddles;  // stage after stage, each as (butterfly, output after the first, re and im)
    const int* places;  // where it leaves each frequency
};

// From a spectrum to the pixels along one axis of an image.
template <class T>
struct ImageAxis {
    Fft<T> fft;
    int size;
    const int* places;  // where the FFT leaves each pixel
    const T* scales;    // of each pixel
};

// One vector of a spectrum's columns, and the samples that reach them.
template <class T>
struct Strip {
    const Run* runs;
    int64_t count;
    int first_column;
    const T* weights;  // the rows of taps, with a vector of zeros on either side of each
};

// An image that is a spectrum along x alone, stored (vector of rows, column, re and im, row).
template <class T>
struct MixedDomain {
    T* values;
    int64_t columns;
};

// How each of `column_steps` views is divided between two sums: `shares` of it go to `second`.
template <class T>
struct Split {
    const T* shares;
    T* second;
};

template <class T>
struct Kernels {
    int lanes;
    int window;       // pixels of a line within which `joseph` needs the rays of a bundle to lie
    int stack_lanes;  // slices that the stack kernels carry side by side

    // to[c * to_stride + r] = from[r * from_stride + c]
    void (*transpose)(const T* from, int64_t from_stride, int64_t rows, int64_t columns, T* to,
                      int64_t to_stride);
    // Between `stack_lanes` separate arrays, from `offset` on, and one with the slice index last.
    void (*interleave)(const T* const* slices, int64_t offset, int64_t count, T* stack);
    void (*deinterleave)(const T* stack, int64_t offset, int64_t count, T* const* slices);

    // Joseph's method. `sums` and `values` hold one vector per bundle.
    void (*joseph)(Bundles<T>, Band<T>, T* sums);
    void (*joseph_transpose)(Bundles<T>, Band<T>, const T* values);
    void (*joseph_stack)(Bundles<T>, const int64_t* order, Band<T>, T* sums);
    void (*joseph_stack_transpose)(Bundles<T>, Band<T>, const T* rays);  // a stack for each ray

    // Pixel-driven back projection, added to the region.
    void (*backproject)(PixelMaps<T>, PaddedSinogram<T>, Region<T>);
    void (*backproject_stack)(PixelMaps<T>, PaddedSinogram<T>, Region<T>);
    // Its transpose, added to the `samples` of up to `stack_view_block` views from `first` on.
    void (*spread_stack)(PixelMaps<T>, PaddedSinogram<T>, int first, Region<T>, T* samples);

    // The same in 3D, for one detector column or one z-column of voxels.
    void (*joseph_3d)(const View&, int column, int first_row, int last_row, const PaddedVolume<T>&,
                      T* sums);
    void (*joseph_3d_transpose)(const View&, int column, int rows, const PaddedVolume<T>&, int axis,
                                int first_plane, int last_plane, const T* values);
    void (*backproject_3d)(const ViewMaps&, const PaddedProjections<T>&, int x, int y, int z,
                           int depth, T* voxels);
    void (*backproject_3d_split)(const ViewMaps&, const PaddedProjections<T>&, int x, int y, int z,
                                 int depth, T* voxels, Split<T>);
    // Adds one band's samples to `sums`, which holds the band's rows for each sheet.
    void (*joseph_sheets)(const Sheet<T>*, const int* order, int count, SheetBand,
                          const PaddedVolume<T>&, T* sums);
    // values[r] *= |(x, y, z)| / |w|, where (x, y, z, w) = line[0] + r line[1].
    void (*scale_by_length)(const double (*line)[4], int count, T* values);

    // These two overwrite two vectors of real rows, which are stored (column, row). The first keeps
    // `width` columns. The second gives spectra that are stored (frequency, re and im, row).
    void (*convolve_rows)(const Fft<T>&, const T* response, int width, T* rows, T* scratch);
    void (*spectra_of_rows)(const Fft<T>&, T* rows, int samples, T* spectra);

    // From the cells to the runs' samples.
    void (*sample_runs)(const Run*, int64_t count, Cells<T>, T* lines);
    // From the samples to a strip of the mixed domain, and from that to two vectors of image rows.
    // Each needs scratch for a period of its axis, with the margins.
    void (*superpose_strip)(const Strip<T>&, const T* lines, const ImageAxis<T>& y, T* scratch,
                            const MixedDomain<T>&);
    void (*superpose_rows)(const MixedDomain<T>&, int top, const ImageAxis<T>& y,
                           const ImageAxis<T>& x, T* scratch, T* image);

    // out[j] = <vector j, q>, summed in float64.
    void (*dots)(const T* vectors, int64_t stride, int count, const T* q, int64_t n, double* out);
    // q += factor * sum of coefficients[j] * vector j. Returns |q|^2.
    double (*accumulate)(const T* vectors, int64_t stride, int count, const double* coefficients,
                         double factor, T* q, int64_t n);
};

// The blocks of the denoiser that begin in one slice of a tile. A slice's rows are transformed
// along x, and stored (vector of shifts, row, coefficient, lane). Its sums have a weight after each
// row.
struct BlockLayer {
    const float *const *noisy, *const *pilot;  // for each slice of the blocks; no pilot at first
    float* const* sums;
    const float* const* levels;       // for each row of blocks, each one's factor of `limits`
    const float *limits, *variances;  // for each coefficient, stored (z, x, y)
    int rows;
};

constexpr int deepest_block = 4, widest_block = 4;

struct BlockKernels {
    int depth, side;
    // The first and the last work on one row of a tile's `rows`, and multiply it by `scale`.
    void (*transform_row)(const float* pixels, float scale, int rows, int vectors, float* spectra);
    void (*shrink_column)(const BlockLayer&, int vector);
    void (*average_row)(const float* sums, float scale, int rows, int vectors, float* pixels);
};

constexpr int sorted_columns = 64;

// The first three work on one line of readings, as rows/readings.hpp says.
struct RowKernels {
    void (*divide)(const float* dark, const float* flat, const float* next_flat, float share,
                   int64_t count, float* line);
    void (*take_log)(int64_t count, float* line);
    bool (*are_finite)(int64_t count, const float* line);
    // The first dip from this column on, or else `columns`. The `lines` are those of the view
    // before, its own and the next, and one to fetch meanwhile.
    int (*next_dip)(const float* const* lines, float least, int column, int columns);
    // out = the sum of `count` lines, each times its weight. It may be one of them.
    void (*weighted_sum)(const float* const* lines, const float* weights, int count, int64_t length,
                         float* out);
    // Sorts each of `sorted_columns` columns.
    void (*sort_columns)(float* values, int lines, int64_t stride);
};

// Sizes of the small dense matrices are padded to a multiple of this.
constexpr int dense_padding = 16;

struct Table {
    const char* name;
    Kernels<float> f32;
    Kernels<double> f64;

    bool (*arrow_svd)(const Arrow&);  // false if a root did not converge
    // c = a x, with a (rows by n) and c column-major and x (n by n) row-major.
    void (*multiply)(int rows, int n, const double* a, const double* x, double* c, int stride);

    BlockKernels blocks[3];
    RowKernels rows;
};

}  // namespace abba::kernels
