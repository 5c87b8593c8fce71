// Stands in for the cuBLAS calls that abba uses.
#pragma once

#include <cstdint>

enum cublasStatus_t {
    CUBLAS_STATUS_SUCCESS = 0,
    CUBLAS_STATUS_NOT_INITIALIZED = 1,
    CUBLAS_STATUS_ALLOC_FAILED = 3,
    CUBLAS_STATUS_INVALID_VALUE = 7,
    CUBLAS_STATUS_EXECUTION_FAILED = 13,
};
enum cublasOperation_t { CUBLAS_OP_N = 0, CUBLAS_OP_T = 1 };
enum cublasPointerMode_t { CUBLAS_POINTER_MODE_HOST = 0, CUBLAS_POINTER_MODE_DEVICE = 1 };

using cublasHandle_t = struct cublasContext*;

const char* cublasGetStatusString(cublasStatus_t);
cublasStatus_t cublasCreate(cublasHandle_t*);
cublasStatus_t cublasSetPointerMode(cublasHandle_t, cublasPointerMode_t);

template <class T>
cublasStatus_t emulated_gemv(cublasHandle_t, cublasOperation_t, std::int64_t m, std::int64_t n,
                             const T* alpha, const T* A, std::int64_t lda, const T* x,
                             std::int64_t incx, const T* beta, T* y, std::int64_t incy);

constexpr auto cublasSgemv_64 = emulated_gemv<float>;
constexpr auto cublasDgemv_64 = emulated_gemv<double>;
