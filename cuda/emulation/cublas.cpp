#include "cublas_v2.h"
#include "cuda_runtime.h"

struct cublasContext {
    int device;
    cublasPointerMode_t mode = CUBLAS_POINTER_MODE_HOST;
};

const char* cublasGetStatusString(cublasStatus_t status) {
    return status == CUBLAS_STATUS_INVALID_VALUE ? "an unsupported value or parameter was passed"
                                                 : "the function failed to launch on the GPU";
}

cublasStatus_t cublasCreate(cublasHandle_t* handle) {
    *handle = new cublasContext{};
    cudaGetDevice(&(*handle)->device);
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetPointerMode(cublasHandle_t handle, cublasPointerMode_t mode) {
    if (!handle) return CUBLAS_STATUS_NOT_INITIALIZED;
    handle->mode = mode;
    return CUBLAS_STATUS_SUCCESS;
}

// y = alpha op(A) x + beta y, for a column-major m by n matrix A, with sums in T.
template <class T>
cublasStatus_t emulated_gemv(cublasHandle_t handle, cublasOperation_t op, std::int64_t m,
                             std::int64_t n, const T* alpha, const T* A, std::int64_t lda,
                             const T* x, std::int64_t incx, const T* beta, T* y,
                             std::int64_t incy) {
    if (!handle) return CUBLAS_STATUS_NOT_INITIALIZED;
    if (m < 0 || n < 0 || lda < std::max<std::int64_t>(1, m) || incx <= 0 || incy <= 0 || !alpha ||
        !beta)
        return CUBLAS_STATUS_INVALID_VALUE;
    if (m == 0 || n == 0) return CUBLAS_STATUS_SUCCESS;
    const std::int64_t rows = op == CUBLAS_OP_N ? m : n, columns = op == CUBLAS_OP_N ? n : m;
    const auto holds = [](const T* p, std::int64_t count) {
        return emulation::on_device(p, count * sizeof(T));
    };
    const bool device_scalars = handle->mode == CUBLAS_POINTER_MODE_DEVICE;
    int device;
    cudaGetDevice(&device);
    if (device != handle->device || holds(alpha, 1) != device_scalars ||
        holds(beta, 1) != device_scalars || !holds(A, lda * (n - 1) + m) ||
        !holds(x, (columns - 1) * incx + 1) || !holds(y, (rows - 1) * incy + 1))
        return CUBLAS_STATUS_EXECUTION_FAILED;
    const T early_alpha = device_scalars ? 0 : *alpha, early_beta = device_scalars ? 0 : *beta;
    emulation::count_gemv();
    const cudaError_t queued = emulation::enqueue([=] {
        const T a = device_scalars ? *alpha : early_alpha, b = device_scalars ? *beta : early_beta;
        for (std::int64_t i = 0; i < rows; ++i) {
            T total = 0;
            for (std::int64_t j = 0; j < columns; ++j)
                total += (op == CUBLAS_OP_N ? A[j * lda + i] : A[i * lda + j]) * x[j * incx];
            y[i * incy] = a * total + (b == 0 ? 0 : b * y[i * incy]);
        }
    });
    return queued == cudaSuccess ? CUBLAS_STATUS_SUCCESS : CUBLAS_STATUS_EXECUTION_FAILED;
}

template decltype(emulated_gemv<float>) emulated_gemv<float>;
template decltype(emulated_gemv<double>) emulated_gemv<double>;
