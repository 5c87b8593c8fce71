// The CUDA back end. cpp/solver/backend.hpp has the contract.
#pragma once

#include "periodogram.cuh"
#include "solver/problem.hpp"
#include "solver/search.hpp"
#include "svd.cuh"

namespace abba::cuda {

template <class T>
class Backend {
public:
    using Team = Block;
    template <class U>
    using Buffer = cuda::Buffer<U>;

    // No vector is left leaning, as the host would have to wait for that decision.
    static constexpr bool leans = false;

    struct Svd : GrowingSvd {
        Svd(Backend&, int capacity) : GrowingSvd(capacity) {}
    };
    struct Periodogram : ViewSpectra<T> {
        Periodogram(Backend&, int64_t samples, int64_t length) : ViewSpectra<T>(samples, length) {}
    };

    explicit Backend(int most_vectors)
        : cublas_(borrow_cublas()),
          coefficients_(most_vectors),
          overlaps_(most_vectors + 1),
          summation_(most_vectors + 1) {}

    template <class U>
    Buffer<U> allocate(int64_t count) {
        return Buffer<U>(count);
    }

    template <class Function>
    void for_each(int64_t n, Function f) {
        cuda::for_each(n, f);
    }

    template <class Function>
    void stencil(int64_t n, Function f) {
        cuda::for_each(n, f);
    }

    template <class Function>
    void sum(int64_t n, Function f, double* out) {
        summation_(n, f, out);
    }

    // One thread for each lambda of a search.
    template <class... Jobs>
    void together(Jobs... jobs) {
        launch(team_kernel<Jobs...>, 1, search_slots, jobs...);
    }

    void combine(Vectors<T> vectors, const double* coefficients, double factor, T* q) {
        if (vectors.count == 0) return;
        T* c = coefficients_.data();
        for_each(vectors.count, [=] __device__(int64_t j) { c[j] = T(factor * coefficients[j]); });
        gemv(CUBLAS_OP_N, vectors, 1, c, 1, q);
    }

    void transform(Vectors<T> vectors, Matrix C, int count) {
        for_each(vectors.length, [=] __device__(int64_t i) {
            T* values = const_cast<T*>(vectors.data) + i;
            T sums[most_recycled + 1];
            for (int j = 0; j < count; ++j) {
                sums[j] = 0;
                for (int l = 0; l < vectors.count; ++l)
                    sums[j] += T(C(l, j)) * values[l * vectors.stride];
            }
            for (int j = 0; j < count; ++j) values[j * vectors.stride] = sums[j];
        });
    }

    // Classical Gram-Schmidt, twice, in four launches. The second pass sums in float64, which also
    // repairs cuBLAS's float32 sums. What it finds is small, so q's length follows by Pythagoras.
    template <class Job>
    void orthonormalize(Vectors<T> basis, T* q, double* h, Matrix, Job measure) {
        if (basis.count > 0) {
            gemv(CUBLAS_OP_T, basis, 1, q, 0, coefficients_.data());
            gemv(CUBLAS_OP_N, basis, -1, coefficients_.data(), 1, q);
        }
        double* second = overlaps_.data();
        summation_.several(basis.length, basis.count + 1, Overlaps{basis, q},
                           Coordinates<Job>{coefficients_.data(), second, h, basis.count, measure},
                           second);
        for_each(basis.length, Remainder{basis, q, second, h + basis.count});
    }

    struct Overlaps {
        Vectors<T> basis;
        const T* q;

        __device__ double operator()(int j, int64_t i) const {
            return double(q[i]) * (j < basis.count ? basis.data[j * basis.stride + i] : q[i]);
        }
    };

    template <class Job>
    struct Coordinates {
        const T* first;
        const double* second;
        double* h;
        int k;
        Job measure;

        __device__ void operator()(Block team) const {
            if (team.rank == 0) {
                double rest = second[k];
                for (int j = 0; j < k; ++j) h[j] = first[j] + second[j], rest -= square(second[j]);
                h[k] = rest < 0 ? 0 : rest;
            }
            team.sync();
            measure(team);
        }
    };

    struct Remainder {
        Vectors<T> basis;
        T* q;
        const double *overlaps, *length;

        __device__ void operator()(int64_t i) const {
            T value = q[i];
            for (int j = 0; j < basis.count; ++j)
                value -= T(overlaps[j]) * basis.data[j * basis.stride + i];
            q[i] = T(value * (*length > 0 ? 1 / *length : 0));
        }
    };

    template <class Record>
    Record fetch(const Record* record) {
        Record copy;
        download(&copy, record, sizeof copy);
        return copy;
    }

    std::vector<double> fetch(const double* values, int64_t n) {
        std::vector<double> copy(n);
        download(copy.data(), values, n * sizeof(double));
        return copy;
    }

private:
    // y = alpha op(V) x + beta y
    void gemv(cublasOperation_t op, Vectors<T> v, T alpha, const T* x, T beta, T* y) {
        const auto call = [&](auto function) {
            check(function(cublas_.get(), op, v.length, v.count, &alpha, v.data, v.stride, x, 1,
                           &beta, y, 1),
                  "cuBLAS gemv");
        };
        if constexpr (sizeof(T) == sizeof(float))
            call(cublasSgemv_64);
        else
            call(cublasDgemv_64);
    }

    std::shared_ptr<cublasContext> cublas_;
    Buffer<T> coefficients_;
    Buffer<double> overlaps_;
    Summation summation_;
};

}  // namespace abba::cuda
