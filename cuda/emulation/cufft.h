// Stands in for cuFFT, with only what abba uses.
#pragma once

#include <cstddef>

enum cufftResult {
    CUFFT_SUCCESS = 0,
    CUFFT_INVALID_PLAN = 1,
    CUFFT_ALLOC_FAILED = 2,
    CUFFT_INVALID_VALUE = 4,
    CUFFT_EXEC_FAILED = 6,
};
enum cufftType { CUFFT_R2C = 0x2a, CUFFT_C2R = 0x2c };
using cufftHandle = int;
struct cufftComplex {
    float x, y;
};

cufftResult cufftCreate(cufftHandle*);
cufftResult cufftSetAutoAllocation(cufftHandle, int automatic);
cufftResult cufftMakePlanMany(cufftHandle, int rank, int* n, int* inembed, int istride, int idist,
                              int* onembed, int ostride, int odist, cufftType, int batch,
                              std::size_t* work_bytes);
cufftResult cufftSetWorkArea(cufftHandle, void* work);
cufftResult cufftExecR2C(cufftHandle plan, float* in, cufftComplex* out);
cufftResult cufftExecC2R(cufftHandle plan, cufftComplex* in, float* out);
cufftResult cufftDestroy(cufftHandle plan);
