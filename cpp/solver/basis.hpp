// A QR factorization that grows by one long vector at a time.
#pragma once

#include "solver/backend.hpp"

namespace abba {

template <class Backend, class T>
class Basis {
public:
    Basis(Backend& backend, int64_t length, int capacity)
        : backend_(backend),
          length_(length),
          // An odd number of cache lines, so that vectors do not compete for the same cache sets.
          stride_(((length + 15) / 16 | 1) * 16),
          capacity_(capacity),
          vectors_(backend.template allocate<T>(stride_ * capacity)),
          triangle_(backend.template allocate<double>(int64_t(capacity) * capacity + 1)) {}

    int count() const { return count_; }
    void clear() { count_ = 0; }
    T* operator[](int j) const { return vectors_.data() + j * stride_; }
    T* next() const { return (*this)[count_]; }
    Vectors<T> first(int count) const { return {vectors_.data(), length_, stride_, count}; }

    // Column j holds the coordinates of the vector that was given for place j. For Arnoldi's
    // process that is [beta e1, H].
    Matrix triangle() const { return {triangle_.data(), capacity_}; }

    // Takes in next(). One that depends on the others becomes zero, as does its diagonal entry.
    void append() {
        const int j = count_++;
        T* q = (*this)[j];
        double* h = triangle_.data() + int64_t(j) * capacity_;
        double* largest = triangle_.data() + int64_t(capacity_) * capacity_;
        const Matrix r = triangle();
        const int64_t length = length_;
        backend_.orthogonalize(first(j), q, h);
        backend_.together([=] ABBA_KERNEL(typename Backend::Team team) {
            if (team.rank != 0) return;
            double norm = h[j];
            int rank = 0;
            for (int i = 0; i < j; ++i) norm += square(h[i]), rank += r(i, i) > 0;
            // Column 0 is a right-hand side, in other units than the rest.
            *largest = j <= 1 ? sqrt(norm) : fmax(*largest, sqrt(norm));
            h[j] = sqrt(h[j]);
            if (is_finite(norm) && (rank == length || h[j] <= negligible<T> * *largest)) h[j] = 0;
        });
        backend_.for_each(
            length_, [=] ABBA_KERNEL(int64_t i) { q[i] = T(q[i] * (h[j] > 0 ? 1 / h[j] : 0)); });
    }

private:
    Backend& backend_;
    int64_t length_, stride_;
    int capacity_, count_ = 0;
    BufferOf<Backend, T> vectors_;
    BufferOf<Backend, double> triangle_;
};

}  // namespace abba
