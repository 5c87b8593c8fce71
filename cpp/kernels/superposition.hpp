// From samples on lines through a spectrum to the image: the adjoint of gridding.hpp and its FFTs.
//
// A strip of the spectrum is one vector wide. It gathers the samples that reach it, and is
// transformed along y while it is still in the cache. So no two tasks add to one cell.
#pragma once

#include "kernels/fft.hpp"
#include "kernels/gridding.hpp"
#include "kernels/layout.hpp"

namespace abba::kernels {
namespace {

// Adds `count` neighbouring samples to a strip. Their first rows differ by less than `count`.
template <class T, int count>
ABBA_INLINE void spread_samples(const Strip<T>& strip, const Run& run, int sample, const T* lines,
                                T* cells) {
    const int64_t lowest = run.y + (run.dy < 0 ? sample + count - 1 : sample) * run.dy;
    const int first_row = int(lowest >> cell_bits);
    Complex<T> across[count];
    const T* along[count];
    ABBA_UNROLL
    for (int i = 0; i < count; ++i, ++sample) {
        const int64_t x = run.x + sample * run.dx, y = run.y + sample * run.dy;
        const auto weights = [&](int64_t position, int first_cell) {
            return strip.weights +
                   step_in_cell(position) *
                       (gridding_taps + lanes<T>)+(first_cell - (position >> cell_bits));
        };
        const T* value = lines + 2 * (run.first + sample);
        const Vec<T> shares = load(weights(x, strip.first_column));
        across[i] = {value[0] * shares, (run.mirrored ? -value[1] : value[1]) * shares};
        along[i] = weights(y, first_row);
    }
    ABBA_UNROLL
    for (int r = 0; r < gridding_taps + count - 1; ++r) {
        Complex<T> sum = Complex<T>::at(cells, first_row + r);
        ABBA_UNROLL
        for (int i = 0; i < count; ++i) sum = sum + across[i] * along[i][r];
        sum.put(cells, first_row + r);
    }
}

template <class T>
ABBA_INLINE void spread_runs(const Strip<T>& strip, const T* lines, T* cells) {
    constexpr int64_t one_cell = int64_t(1) << cell_bits;
    for (int64_t index = 0; index < strip.count; ++index) {
        const Run run = strip.runs[index];
        const T* ahead = lines + 2 * strip.runs[min(index + 2, strip.count - 1)].first;
        for (int line = 0; line < 4; ++line) __builtin_prefetch(ahead + line * 64 / sizeof(T));
        int sample = 0;
        if (abs(run.dy) <= one_cell)
            for (; sample + 2 <= run.count; sample += 2)
                spread_samples<T, 2>(strip, run, sample, lines, cells);
        for (; sample < run.count; ++sample) spread_samples<T, 1>(strip, run, sample, lines, cells);
    }
}

template <class T>
void superpose_strip(const Strip<T>& strip, const T* lines, const ImageAxis<T>& y, T* cells,
                     const MixedDomain<T>& mixed) {
    using C = Complex<T>;
    constexpr int L = lanes<T>, margin = gridding_margin;
    const int period = y.fft.length;
    __builtin_memset(cells, 0, (period + 2 * margin) * sizeof(C));
    spread_runs(strip, lines, cells);
    T* own = cells + margin * C::size;
    for (int k = 0; k < margin; ++k) {
        (C::at(own, k) + C::at(own, period + k)).put(own, k);
        (C::at(own, period - 1 - k) + C::at(own, -1 - k)).put(own, period - 1 - k);
    }
    transform(y.fft, own);
    for (int top = 0; top < y.size; top += L) {
        T* to = mixed.values + (top / L * mixed.columns + strip.first_column) * C::size;
        for (int part = 0; part < C::size; part += L)
            transpose_square<T>(
                [&](int r) { return own + y.places[min(top + r, y.size - 1)] * C::size + part; },
                [&](int c) { return to + c * C::size + part; });
    }
}

// Two vectors of real rows go through one transform, as its real and its imaginary part.
template <class T>
void superpose_rows(const MixedDomain<T>& mixed, int top, const ImageAxis<T>& y,
                    const ImageAxis<T>& x, T* scratch, T* image) {
    using C = Complex<T>;
    constexpr int L = lanes<T>, margin = gridding_margin;
    const int period = x.fft.length, half = period / 2, rows = min(2 * L, y.size - top);
    const auto spectrum = [&](int first_row, int k) {
        const T* own = mixed.values + (first_row / L * mixed.columns + margin) * C::size;
        C value = C::at(own, k);
        if (k <= margin) value = value + C::at(own, -k).conjugate();
        if (k >= half - margin) value = value + C::at(own, period - k).conjugate();
        return value;
    };
    for (int k = 0; k <= half; ++k) {
        const C first = spectrum(top, k), second = rows > L ? spectrum(top + L, k) : C{};
        (first - second.over_i()).put(scratch, k);
        if (k > 0 && k < half)
            (first.conjugate() - second.conjugate().over_i()).put(scratch, period - k);
    }
    transform(x.fft, scratch);

    T scales[2 * L] = {};
    for (int r = 0; r < rows; ++r) scales[r] = y.scales[top + r];
    const C by_row = C::at(scales, 0);
    for (int c = 0; c < x.size; ++c) {
        const C value = C::at(scratch, x.places[c]) * x.scales[c];
        C{value.re * by_row.re, value.im * by_row.im}.put(scratch, x.places[c]);
    }
    transpose_rows<T>(
        x.size, rows, [&](int64_t c) { return scratch + x.places[c] * C::size; },
        [&](int64_t r) { return image + (top + r) * x.size; });
}

}  // namespace
}  // namespace abba::kernels
