// Compiled once per instruction set, with ABBA_SIMD set to its name.
#include "kernels/backproject.hpp"
#include "kernels/backproject_3d.hpp"
#include "kernels/denoise.hpp"
#include "kernels/dense.hpp"
#include "kernels/gram_schmidt.hpp"
#include "kernels/gridding.hpp"
#include "kernels/joseph.hpp"
#include "kernels/joseph_3d.hpp"
#include "kernels/readings.hpp"
#include "kernels/sheets.hpp"
#include "kernels/stack.hpp"
#include "kernels/superposition.hpp"

#define ABBA_QUOTE(text) #text
#define ABBA_NAME(level) ABBA_QUOTE(level)

namespace abba::kernels {
namespace {

template <class T>
constexpr Kernels<T> kernels_for = {
    lanes<T>,
    window<T>,
    stack_lanes<T>,
    transpose<T>,
    interleave<T>,
    deinterleave<T>,
    joseph<T>,
    joseph_transpose<T>,
    joseph_stack<T>,
    joseph_stack_transpose<T>,
    backproject<T>,
    backproject_stack<T>,
    spread_stack<T>,
    joseph_3d<T>,
    joseph_3d_transpose<T>,
    backproject_3d<T>,
    backproject_3d<T, Split<T>>,
    joseph_sheets<T>,
    scale_by_length<T>,
    convolve_rows<T>,
    spectra_of_rows<T>,
    sample_runs<T>,
    superpose_strip<T>,
    superpose_rows<T>,
    dots<T>,
    accumulate<T>,
};

}  // namespace

extern const Table ABBA_SIMD = {ABBA_NAME(ABBA_SIMD),
                                kernels_for<float>,
                                kernels_for<double>,
                                arrow_svd,
                                multiply,
                                {block_kernels<1, 4>, block_kernels<2, 4>, block_kernels<4, 4>},
                                row_kernels};

}  // namespace abba::kernels
