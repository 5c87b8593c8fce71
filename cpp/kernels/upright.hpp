// Sums of bilinear samples along upright lines, one in each of `column_steps` 2D arrays. Those are
// views for a column of voxels, and planes of the volume for a column of the detector.
#pragma once

#include "kernels/columns.hpp"

namespace abba::kernels {
namespace {

// Where the samples of several arrays are added up. With a Split, each is divided between two sums.
template <class T, class... Splits>
class Totals {
public:
    ABBA_INLINE void add(int array, Vec<T> sample, const Splits&... split) {
        whole_ += sample;
        ((second_ += split.shares[array] * sample), ...);
        static_cast<void>(array);
    }

    // Adds the first `used` lanes to the sums, from `first` on.
    ABBA_INLINE void add_to(T* sums, int first, int used, const Splits&... split) const {
        const auto add = [&](T* to, Vec<T> total) __attribute__((always_inline)) {
            store(to + first, load(to + first) + (iota<T>() < T(used) ? total : Vec<T>{}));
        };
        add(sums, sizeof...(split) ? whole_ - second_ : whole_);
        (add(split.second, second_), ...);
    }

private:
    Vec<T> whole_{}, second_{};
};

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
    template <class... Splits>
    ABBA_INLINE void add_samples(const PaddedProjections<T>& data, T steepest, int length, T* sums,
                                 const Splits&... split) const {
        if constexpr (narrow_windows<T>)
            if (const int used = close_lanes(steepest); used >= fewest_close_lanes)
                return add_all<true>(data, used, length, sums, split...);
        add_all<false>(data, lanes<T>, length, sums, split...);
    }

private:
    // Adds to `count` vectors of sums from `first` on, each with `used` lanes. With several, a
    // line's weights are read once for all.
    template <int count, bool close, class... Splits>
    ABBA_INLINE void add(const PaddedProjections<T>& data, int first, int used, int length, T* sums,
                         const Splits&... split) const {
        Windows<T> windows[count];
        for (int i = 0; i < data.views; i += lanes<T>) ABBA_UNROLL
        for (int k = 0; k < count; ++k) {
            const Vec<T> height = load(v + i) + T(first + k * used) * load(dv + i);
            windows[k].set(i, load(u + i), min(height, height + T(used - 1) * load(dv + i)),
                           data.columns, data.rows, data.column_stride);
            store(windows[k].along + i, height - load(windows[k].along + i));
        }
        Totals<T, Splits...> totals[count];
        const T* view = data.samples;
        for (int i = 0; i < data.views; ++i, view += data.view_stride) {
            const Vec<T> rise = iota<T>() * dv[i];
            prefetch_after<T, count>(view + windows[count - 1].start[i], data.column_stride);
            ABBA_UNROLL
            for (int k = 0; k < count; ++k)
                totals[k].add(
                    i,
                    sample_upright<T, close>(view + windows[k].start[i], data.column_stride,
                                             left[i], right[i], windows[k].along[i] + rise),
                    split...);
        }
        ABBA_UNROLL
        for (int k = 0; k < count; ++k, first += used)
            totals[k].add_to(sums, first, min(used, length - first), split...);
    }

    template <bool close, class... Splits>
    ABBA_INLINE void add_all(const PaddedProjections<T>& data, int used, int length, T* sums,
                             const Splits&... split) const {
        constexpr int several = 4;
        int first = 0;
        for (; first + (several - 1) * used < length; first += several * used)
            add<several, close>(data, first, used, length, sums, split...);
        for (; first < length; first += used)
            add<1, close>(data, first, used, length, sums, split...);
    }

    alignas(64) T u[column_steps], v[column_steps], dv[column_steps];
    alignas(64) T left[column_steps], right[column_steps];
};

}  // namespace
}  // namespace abba::kernels
