// D'D, where D takes the differences between neighbouring pixels of a slice that are both within
// the support, and polynomials of it.
#pragma once

#include "solver/backend.hpp"
#include "solver/problem.hpp"

namespace abba {

template <class Backend, class T>
class Laplacian {
public:
    // The image that it is applied to needs a row of zeros before and after it, as work(0) has.
    struct Stencil {
        const T *right, *down;  // the weights from a pixel to the next
        int64_t row;

        ABBA_KERNEL T operator()(const T* v, int64_t i) const {
            return right[i] * (v[i] - v[i + 1]) + right[i - 1] * (v[i] - v[i - 1]) +
                   down[i] * (v[i] - v[i + row]) + down[i - row] * (v[i] - v[i - row]);
        }
    };

    Laplacian(Backend& backend, const Options& options, const T* support)
        : backend_(backend),
          smoothing_(options.smoothing),
          row_(options.shape[2]),
          plane_(options.shape[1] * row_),
          n_(options.shape[0] * plane_),
          arrays_(backend.template allocate<T>(row_ + 4 * (n_ + row_))) {
        for (int index = 0; index <= 4; ++index) fill(backend, row_, T(0), array(index) - row_);
        connect(support);
    }

    Stencil stencil() const { return {array(2), array(3), row_}; }
    T* work(int index) const { return array(index); }  // 0 or 1; `series` overwrites both

    // v = p(D'D) v for the Chebyshev series of the options, by Clenshaw's recurrence.
    void series(T* v) {
        const std::vector<double>& c = smoothing_.series;
        const Stencil laplacian = stencil();
        const T scale = T(1 / (2 * (smoothing_.axes[0] + smoothing_.axes[1])));  // to [0, 2]
        const T last = T(c.back());
        T *newer = work(0), *older = work(1);
        backend_.for_each(n_, [=] ABBA_KERNEL(int64_t i) { newer[i] = last * v[i], older[i] = 0; });
        for (int k = int(c.size()) - 2; k >= 0; --k) {
            const T coefficient = T(c[k]), twice = k > 0 ? 2 : 1;
            T* out = k > 0 ? older : v;
            backend_.stencil(n_, [=] ABBA_KERNEL(int64_t i) {
                out[i] = coefficient * v[i] + twice * (scale * laplacian(newer, i) - newer[i]) -
                         older[i];
            });
            std::swap(newer, older);
        }
    }

    // It would be private, but nvcc allows kernel lambdas in public functions only.
    void connect(const T* support) {
        T *right = array(2), *down = array(3);
        const T along_y = T(smoothing_.axes[0]), along_x = T(smoothing_.axes[1]);
        const int64_t row = row_, plane = plane_;
        backend_.for_each(n_ - 1, [=] ABBA_KERNEL(int64_t i) {
            right[i] = support[i] * support[i + 1] > 0 ? along_x : T(0);
        });
        backend_.for_each(n_ - row, [=] ABBA_KERNEL(int64_t i) {
            down[i] = support[i] * support[i + row] > 0 ? along_y : T(0);
        });
        backend_.for_each(n_ / row, [=] ABBA_KERNEL(int64_t y) { right[y * row + row - 1] = 0; });
        backend_.for_each(n_ / plane * row, [=] ABBA_KERNEL(int64_t i) {
            down[i / row * plane + plane - row + i % row] = 0;
        });
    }

private:
    T* array(int index) const { return arrays_.data() + row_ + index * (n_ + row_); }

    Backend& backend_;
    const Smoothing& smoothing_;
    int64_t row_, plane_, n_;
    BufferOf<Backend, T> arrays_;
};

}  // namespace abba
