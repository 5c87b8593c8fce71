#include "cpu/fft.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "cpu/dispatch.hpp"
#include "cpu/threads.hpp"

namespace abba::cpu {
namespace {

constexpr double turn = 6.283185307179586;

// As many rows as one transform takes. They are stored (column, row).
template <class T>
class Batch {
public:
    static int size() { return 2 * active_kernels<T>().lanes; }

    Batch(int64_t index, int64_t rows)
        : first(index * size()), count(int(std::min<int64_t>(size(), rows - first))) {}

    // Fills a period of `length` columns with the rows, from column `left` on, and with zeros.
    void read(const Rows<const T>& rows, int left, int length, T* period) const {
        const int64_t columns = rows.shape[2], stop = left + columns;
        std::fill_n(period, (count < stride_ ? stop : left) * stride_, T(0));
        std::fill_n(period + stop * stride_, (length - stop) * stride_, T(0));
        for_each_view(rows, [&](int at, int some, const T* from) {
            copy(from, {rows.strides[1], rows.strides[2]}, some, columns,
                 period + left * stride_ + at, {1, stride_});
        });
    }

    void write(const T* period, const Rows<T>& rows) const {
        for_each_view(rows, [&](int at, int some, T* to) {
            copy(period + at, {1, stride_}, some, rows.shape[2], to,
                 {rows.strides[1], rows.strides[2]});
        });
    }

    const int64_t first;
    const int count;

private:
    struct Strides {
        int64_t row, column;
    };

    // Calls work(place in the batch, number of rows, the first of them) for the rows of each view.
    template <class Values, class Work>
    void for_each_view(const Rows<Values>& rows, const Work& work) const {
        for (int at = 0, some; at < count; at += some) {
            some = int(std::min<int64_t>(count - at, rows.shape[1] - (first + at) % rows.shape[1]));
            work(at, some, rows.row(first + at));
        }
    }

    static void copy(const T* from, Strides in, int64_t rows, int64_t columns, T* to, Strides out) {
        const auto transpose = active_kernels<T>().transpose;
        if (in.column == 1 && out.row == 1)
            return transpose(from, in.row, rows, columns, to, out.column);
        if (in.row == 1 && out.column == 1)
            return transpose(from, in.column, columns, rows, to, out.row);
        for (int64_t c = 0; c < columns; ++c, from += in.column, to += out.column)
            if (in.row == 1 && out.row == 1)
                std::copy_n(from, rows, to);
            else
                for (int64_t r = 0; r < rows; ++r) to[r * out.row] = from[r * in.row];
    }

    const int stride_ = size();
};

}  // namespace

RowFft::RowFft(int length) : length(length), places_(std::max(length, 0)) {
    auto& [singles, doubles] = twiddles_;
    int left = length;
    for (const int radix : {5, 3, 4, 2})
        for (; left > 0 && left % radix == 0; left /= radix) {
            radices_.push_back(radix);
            for (int j = 0; j < left / radix; ++j)
                for (int k = 1; k < radix; ++k) {
                    const double angle = -turn * j * k / left;
                    doubles.insert(doubles.end(), {std::cos(angle), std::sin(angle)});
                }
        }
    if (left != 1) throw std::invalid_argument("an FFT's length has a prime factor above 5");
    for (const double value : doubles) singles.push_back(float(value));
    for (int k = 0; k < length; ++k) {
        int digits = k, part = length;
        for (const int radix : radices_) {
            part /= radix;
            places_[k] += digits % radix * part;
            digits /= radix;
        }
    }
}

template <class T>
void RowFft::convolve(const Rows<const T>& in, int left, const T* response,
                      const Rows<T>& out) const {
    if (left < 0 || left + in.shape[2] > length || out.shape[2] > length ||
        in.count() != out.count())
        throw std::invalid_argument("the rows do not fit the FFT");
    const int64_t size = Batch<T>::size();
    parallel_for(ceil_div(in.count(), size), [&](int64_t index) {
        const Batch<T> batch(index, in.count());
        const Scratch<T> memory(scratch_, 2 * size * length);
        batch.read(in, left, length, memory.data());
        active_kernels<T>().convolve_rows(tables<T>(), response, int(out.shape[2]), memory.data(),
                                          memory.data() + size * length);
        batch.write(memory.data(), out);
    });
}

template <class T>
void RowFft::spectra(const Rows<const T>& in, const T* weights, const float* factors, int samples,
                     T* out) const {
    const int64_t size = Batch<T>::size(), columns = in.shape[2];
    if (columns > length) throw std::invalid_argument("the rows do not fit the FFT");
    const auto& kernels = active_kernels<T>();
    parallel_for(ceil_div(in.count(), size), [&](int64_t index) {
        const Batch<T> batch(index, in.count());
        const Scratch<T> memory(scratch_, size * (length + std::max(2 * samples, length)));
        T *period = memory.data(), *other = period + size * length;
        batch.read(in, 0, length, period);
        if (weights) {
            std::fill_n(other, size * columns * (batch.count < size), T(0));
            kernels.transpose(weights + batch.first * columns, columns, batch.count, columns, other,
                              size);
#pragma omp simd
            for (int64_t i = 0; i < size * columns; ++i) period[i] *= other[i];
        }
        kernels.spectra_of_rows(tables<T>(), period, samples, other);
        T* lines = out + 2 * batch.first * samples;
        kernels.transpose(other, size, 2 * samples, batch.count, lines, 2 * samples);
        const float* own = factors + 2 * batch.first * samples;
#pragma omp simd
        for (int64_t k = 0; k < int64_t(batch.count) * samples; ++k) {
            const T re = lines[2 * k], im = lines[2 * k + 1];
            lines[2 * k] = re * own[2 * k] - im * own[2 * k + 1];
            lines[2 * k + 1] = re * own[2 * k + 1] + im * own[2 * k];
        }
    });
}

template void RowFft::convolve(const Rows<const float>&, int, const float*,
                               const Rows<float>&) const;
template void RowFft::convolve(const Rows<const double>&, int, const double*,
                               const Rows<double>&) const;
template void RowFft::spectra(const Rows<const float>&, const float*, const float*, int,
                              float*) const;
template void RowFft::spectra(const Rows<const double>&, const double*, const float*, int,
                              double*) const;

}  // namespace abba::cpu
