// Sums of bilinear samples along upright lines, one in each of `column_steps` 2D arrays. Those are
// views for a column of voxels, and planes of the volume for a column of the detector.
#pragma once

#include "kernels/columns.hpp"

namespace abba::kernels {
namespace {

// In array i, sample k lies at column u[i] and row v[i] + k dv[i].
template <class T>
class UprightLines {
public:
    // For a vector of arrays from `i` on.
    ABBA_INLINE void set(int i, Vec<T> column, Vec<T> row, Vec<T> step, Vec<T> weight,
                         int columns) {
        const Vec<T> share = Cell<T>(column, columns).weight * weight;
        store(u + i, column);
        store(v + i, row);
        store(dv + i, step);
        store(right + i, share);
        store(left + i, weight - share);
    }

    // The widest step, among the first `count` arrays.
    ABBA_INLINE T steepest(int count = column_steps) const {
        T widest = 0;
        for (int i = 0; i < count; ++i) widest = max(widest, abs(dv[i]));
        return widest;
    }

    // Adds to `length` sums. A vector beyond the last must be writable.
    ABBA_INLINE void add_samples(const PaddedProjections<T>& data, T steepest, int length,
                                 T* sums) const {
        if constexpr (narrow_windows<T>)
            if (const int used = close_lanes(steepest); used >= fewest_close_lanes)
                return add<true>(data, used, length, sums);
        add<false>(data, lanes<T>, length, sums);
    }

private:
    // Adds to `count` vectors of sums from `first` on, each with `used` lanes. With several, a
    // line's weights are read once for all.
    template <int count, bool close>
    ABBA_INLINE void add(const PaddedProjections<T>& data, int first, int used, int length,
                         T* sums) const {
        Windows<T> windows[count];
        for (int i = 0; i < column_steps; i += lanes<T>) ABBA_UNROLL
        for (int k = 0; k < count; ++k) {
            const Vec<T> height = load(v + i) + T(first + k * used) * load(dv + i);
            windows[k].set(i, load(u + i), min(height, height + T(used - 1) * load(dv + i)),
                           data.columns, data.rows, data.column_stride);
            store(windows[k].along + i, height - load(windows[k].along + i));
        }
        Vec<T> totals[count] = {};
        const T* view = data.samples;
        for (int i = 0; i < data.views; ++i, view += data.view_stride) {
            const Vec<T> rise = iota<T>() * dv[i];
            prefetch_after<T, count>(view + windows[count - 1].start[i], data.column_stride);
            ABBA_UNROLL
            for (int k = 0; k < count; ++k)
                totals[k] +=
                    sample_upright<T, close>(view + windows[k].start[i], data.column_stride,
                                             left[i], right[i], windows[k].along[i] + rise);
        }
        ABBA_UNROLL
        for (int k = 0; k < count; ++k, first += used) {
            const Vec<T> own = iota<T>() < T(min(used, length - first)) ? totals[k] : Vec<T>{};
            store(sums + first, load(sums + first) + own);
        }
    }

    template <bool close>
    ABBA_INLINE void add(const PaddedProjections<T>& data, int used, int length, T* sums) const {
        constexpr int several = 4;
        int first = 0;
        for (; first + (several - 1) * used < length; first += several * used)
            add<several, close>(data, first, used, length, sums);
        for (; first < length; first += used) add<1, close>(data, first, used, length, sums);
    }

    alignas(64) T u[column_steps], v[column_steps], dv[column_steps];
    alignas(64) T left[column_steps], right[column_steps];
};

}  // namespace
}  // namespace abba::kernels
