// QR factorizations that grow by one long vector at a time.
#pragma once

#include "solver/triangular.hpp"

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
    void append(Matrix lean = {}) {
        const int j = count_++;
        double* largest = triangle_.data() + int64_t(capacity_) * capacity_;
        backend_.orthonormalize(first(j), (*this)[j], triangle_.data() + int64_t(j) * capacity_,
                                lean, Length{triangle(), lean, largest, length_, j});
    }

    // A team's job: from the squared length of what is left of vector j to its length, or zero.
    struct Length {
        Matrix r, lean;
        double* largest;
        int64_t length;
        int j;

        template <class Team>
        ABBA_KERNEL void operator()(Team team) const {
            if (team.rank != 0) return;
            double* h = &r(0, j);
            double norm = h[j];
            int rank = 0;
            for (int i = 0; i < j; ++i) norm += square(h[i]), rank += r(i, i) > 0;
            // Column 0 is a right-hand side, in other units than the rest.
            *largest = j <= 1 ? sqrt(norm) : fmax(*largest, sqrt(norm));
            h[j] = sqrt(h[j]);
            if (is_finite(norm) && (rank == length || h[j] <= negligible<T> * *largest)) h[j] = 0;
            for (int i = 0; lean.data && i < j; ++i) lean(i, j) *= h[j] > 0 ? 1 / h[j] : 0;
        }
    };

    // Keeps `count` combinations of the vectors, by the orthonormal columns of C.
    void transform(Matrix C, int count) {
        backend_.transform(first(count_), C, count);
        count_ = count;
    }

    // As if the last k vectors given had been their r combinations by P. C and R are for the work.
    void compress(Matrix P, int k, int r, Matrix C, Matrix R) {
        const int rows = count_, offset = rows - k, count = offset + r;
        const Matrix t = triangle();
        backend_.together([=] ABBA_KERNEL(typename Backend::Team team) {
            if (team.rank != 0) return;
            for (int j = 0; j < count; ++j) {
                for (int i = 0; i < rows; ++i) C(i, j) = j < offset && i <= j ? t(i, j) : 0;
                for (int l = 0; j >= offset && l < k; ++l)
                    for (int i = 0; i <= offset + l; ++i)
                        C(i, j) += t(i, offset + l) * P(l, j - offset);
                orthonormalize_column(C, rows, j, &R(0, j), 1e-14);
            }
            for (int j = 0; j < count; ++j)
                for (int i = 0; i <= j; ++i) t(i, j) = R(i, j);
        });
        transform(C, count);
    }

    // The last k + 1 vectors given were an operator's products with those of a LeaningBasis. Turns
    // the last column into that of its product with the upright vector; the others already are.
    void straighten(Matrix lean, int k) {
        const int offset = count_ - 1 - k;
        const Matrix r{triangle_.data() + int64_t(offset) * capacity_, capacity_};
        backend_.together([=] ABBA_KERNEL(typename Backend::Team team) {
            add_product(team, r, 0, k, offset + 1, 1, &lean(0, k), -1, &r(0, k));
        });
    }

protected:
    Backend& backend_;

private:
    int64_t length_, stride_;
    int capacity_, count_ = 0;
    BufferOf<Backend, T> vectors_;
    BufferOf<Backend, double> triangle_;
};

// Gram-Schmidt reads a basis once to measure and once to subtract, and for long vectors those reads
// are all of its cost. Here the second may be left out. What is stored is then W (I + N), with W
// orthonormal and N strictly upper triangular and small. All coordinates refer to W.
template <class Backend, class T>
class LeaningBasis : public Basis<Backend, T> {
    using Base = Basis<Backend, T>;
    using Base::backend_;

public:
    LeaningBasis(Backend& backend, int64_t length, int capacity)
        : Base(backend, length, capacity),
          capacity_(capacity),
          memory_(backend.template allocate<double>(capacity_ * (capacity + 2))) {}

    Matrix lean() const { return {Backend::leans ? column(2) : nullptr, capacity_}; }  // N

    void append() {
        if (Backend::leans) fill(backend_, this->count() + 1, 0.0, column(2 + this->count()));
        Base::append(lean());
    }

    // x += W y, over the first k vectors.
    void combine(int k, const double* y, T* x) const {
        if (!Backend::leans) return backend_.combine(this->first(k), y, 1, x);
        double *rhs = column(0), *coefficients = column(1);
        const Matrix n = lean();
        backend_.together([=] ABBA_KERNEL(typename Backend::Team team) {
            for (int i = team.rank; i < k; i += team.size) rhs[i] = y[i];
            back_substitute(team, n, k, [](int) { return 1.0; }, rhs, coefficients);
        });
        backend_.combine(this->first(k), coefficients, 1, x);
    }

private:
    double* column(int index) const { return memory_.data() + index * capacity_; }

    int64_t capacity_;
    BufferOf<Backend, double> memory_;
};

}  // namespace abba
