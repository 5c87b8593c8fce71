// Fast Fourier transforms of many sequences at once, each in a lane of its own. So every butterfly
// is plain arithmetic on whole vectors, on any instruction set.
//
// The transform decimates in frequency, in place (Gentleman and Sande, AFIPS 29, 1966). It leaves
// the frequencies out of order, and Fft::places says where each one is. There is no inverse, as the
// transform at -n is the inverse transform at n.
#pragma once

#include "kernels/simd.hpp"
#include "kernels/table.hpp"

namespace abba::kernels {
namespace {

// In memory, a vector of real parts and then one of imaginary parts.
template <class T>
struct Complex {
    static constexpr int size = 2 * lanes<T>;
    Vec<T> re, im;

    static ABBA_INLINE Complex at(const T* values, int64_t index) {
        return {load(values + index * size), load(values + index * size + lanes<T>)};
    }
    ABBA_INLINE void put(T* values, int64_t index) const {
        store(values + index * size, re);
        store(values + index * size + lanes<T>, im);
    }

    ABBA_INLINE Complex operator+(Complex b) const { return {re + b.re, im + b.im}; }
    ABBA_INLINE Complex operator-(Complex b) const { return {re - b.re, im - b.im}; }
    ABBA_INLINE Complex operator*(T factor) const { return {factor * re, factor * im}; }
    ABBA_INLINE Complex times(T real, T imaginary) const {
        return {real * re - imaginary * im, real * im + imaginary * re};
    }
    ABBA_INLINE Complex over_i() const { return {im, -re}; }
    ABBA_INLINE Complex conjugate() const { return {re, -im}; }
};

// The discrete Fourier transform of a few values, in place.
template <class T, int radix>
ABBA_INLINE void butterfly(Complex<T> (&x)[radix]) {
    if constexpr (radix == 2) {
        const Complex<T> difference = x[0] - x[1];
        x[0] = x[0] + x[1], x[1] = difference;
    } else if constexpr (radix == 3) {
        constexpr T sine = T(0.8660254037844386);
        const Complex<T> sum = x[1] + x[2], odd = (x[1] - x[2]).over_i() * sine;
        const Complex<T> even = x[0] - sum * T(0.5);
        x[0] = x[0] + sum, x[1] = even + odd, x[2] = even - odd;
    } else if constexpr (radix == 4) {
        const Complex<T> first = x[0] + x[2], second = x[1] + x[3];
        const Complex<T> even = x[0] - x[2], odd = (x[1] - x[3]).over_i();
        x[0] = first + second, x[1] = even + odd, x[2] = first - second, x[3] = even - odd;
    } else {
        static_assert(radix == 5);
        constexpr T cos1 = T(0.30901699437494745), cos2 = T(-0.8090169943749475);  // of k 2 pi / 5
        constexpr T sin1 = T(0.9510565162951535), sin2 = T(0.5877852522924731);
        const Complex<T> sum1 = x[1] + x[4], sum2 = x[2] + x[3];
        const Complex<T> difference1 = x[1] - x[4], difference2 = x[2] - x[3];
        const Complex<T> even1 = x[0] + sum1 * cos1 + sum2 * cos2;
        const Complex<T> even2 = x[0] + sum1 * cos2 + sum2 * cos1;
        const Complex<T> odd1 = (difference1 * sin1 + difference2 * sin2).over_i();
        const Complex<T> odd2 = (difference1 * sin2 - difference2 * sin1).over_i();
        x[0] = x[0] + sum1 + sum2;
        x[1] = even1 + odd1, x[2] = even2 + odd2, x[3] = even2 - odd2, x[4] = even1 - odd1;
    }
}

// Splits each run of `length` values, among `total`, into `radix` shorter transforms.
template <class T, int radix>
void split(T* values, int total, int length, const T* twiddles) {
    const int part = length / radix;
    for (int first = 0; first < total; first += length)
        for (int j = 0; j < part; ++j) {
            Complex<T> x[radix];
            ABBA_UNROLL
            for (int k = 0; k < radix; ++k) x[k] = Complex<T>::at(values, first + j + k * part);
            butterfly(x);
            if (j > 0) {
                const T* turn = twiddles + 2 * (radix - 1) * j;
                ABBA_UNROLL
                for (int k = 1; k < radix; ++k) x[k] = x[k].times(turn[2 * k - 2], turn[2 * k - 1]);
            }
            ABBA_UNROLL
            for (int k = 0; k < radix; ++k) x[k].put(values, first + j + k * part);
        }
}

// The stages from this one on, for `total` values in runs of `length`. Long runs are finished one
// by one, so that the later stages work within the first cache.
template <class T>
void transform(const int* radices, const T* twiddles, T* values, int total, int length) {
    constexpr int cached = (16 << 10) / sizeof(Complex<T>);
    if (length == 1) return;
    const int radix = *radices, part = length / radix;
    const auto stage = radix == 4   ? split<T, 4>
                       : radix == 2 ? split<T, 2>
                       : radix == 3 ? split<T, 3>
                                    : split<T, 5>;
    stage(values, total, length, twiddles);
    const int together = total > cached ? part : total;
    for (int first = 0; first < total; first += together)
        transform(radices + 1, twiddles + 2 * (radix - 1) * part,
                  values + int64_t(first) * Complex<T>::size, together, part);
}

template <class T>
ABBA_INLINE void transform(const Fft<T>& fft, T* values) {
    transform(fft.radices, fft.twiddles, values, fft.length, fft.length);
}

// Where the transform leaves the frequency -k, for 0 <= k < length.
template <class T>
ABBA_INLINE int opposite_place(const Fft<T>& fft, int k) {
    return fft.places[k ? fft.length - k : 0];
}

// In the next two, each real and each imaginary part belongs to a real row of its own.

template <class T>
void convolve_rows(const Fft<T>& fft, const T* response, int width, T* rows, T* scratch) {
    transform(fft, rows);
    for (int k = 0; k < fft.length; ++k)
        (Complex<T>::at(rows, fft.places[k]) * response[min(k, fft.length - k)]).put(scratch, k);
    transform(fft, scratch);
    for (int n = 0; n < width; ++n) Complex<T>::at(scratch, opposite_place(fft, n)).put(rows, n);
}

template <class T>
void spectra_of_rows(const Fft<T>& fft, T* rows, int samples, T* spectra) {
    transform(fft, rows);
    for (int sample = 0, k = 0; sample < samples; ++sample, k = k + 1 < fft.length ? k + 1 : 0) {
        const Complex<T> own = Complex<T>::at(rows, fft.places[k]) * T(0.5);
        const Complex<T> mirror = Complex<T>::at(rows, opposite_place(fft, k)).conjugate() * T(0.5);
        const Complex<T> first = own + mirror, second = (own - mirror).over_i();
        Complex<T>{first.re, second.re}.put(spectra, 2 * sample);
        Complex<T>{first.im, second.im}.put(spectra, 2 * sample + 1);
    }
}

}  // namespace
}  // namespace abba::kernels
