// The CUDA back end. cpp/solver/backend.hpp has the contract.
#pragma once

#include "jacobi.cuh"
#include "periodogram.cuh"
#include "solver/problem.hpp"
#include "solver/search.hpp"

namespace abba::cuda {

template <class T>
class Backend {
public:
    using Team = Block;
    template <class U>
    using Buffer = cuda::Buffer<U>;

    struct Svd : JacobiSvd {
        Svd(Backend&, int capacity) : JacobiSvd(capacity) {}
    };
    struct Periodogram : ViewSpectra<T> {
        Periodogram(Backend&, int64_t samples, int64_t length) : ViewSpectra<T>(samples, length) {}
    };

    explicit Backend(int most_vectors) : cublas_(make_cublas()), coefficients_(most_vectors) {}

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
    template <class Function>
    void together(Function f) {
        launch(team_kernel<Function>, 1, search_slots, f);
    }

    void combine(Vectors<T> vectors, const double* coefficients, double factor, T* q) {
        if (vectors.count == 0) return;
        T* c = coefficients_.data();
        for_each(vectors.count, [=] __device__(int64_t j) { c[j] = T(factor * coefficients[j]); });
        gemv(CUBLAS_OP_N, vectors, 1, c, 1, q);
    }

    // Classical Gram-Schmidt, twice. The second pass also repairs cuBLAS's float32 sums. No vector
    // is left leaning, as the host would have to wait for that decision.
    void orthogonalize(Vectors<T> basis, T* q, double* h, Matrix = {}) {
        T* c = coefficients_.data();
        for (int pass = 0; pass < 2 && basis.count > 0; ++pass) {
            gemv(CUBLAS_OP_T, basis, 1, q, 0, c);
            gemv(CUBLAS_OP_N, basis, -1, c, 1, q);
            for_each(basis.count, [=] __device__(int64_t j) { h[j] = (pass ? h[j] : 0) + c[j]; });
        }
        dot(*this, basis.length, q, q, h + basis.count);
    }

    template <class Record>
    Record fetch(const Record* record) {
        Record copy;
        check(cudaMemcpy(&copy, record, sizeof copy, cudaMemcpyDeviceToHost), "an iteration");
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
    Summation summation_;
};

}  // namespace abba::cuda
