// Marks code that runs where the vectors are: on the host, or on a GPU.
#pragma once

#ifdef __CUDACC__
#define ABBA_KERNEL __device__
#else
#define ABBA_KERNEL
#endif

// Arithmetic that the SIMD kernels share with other code. As it is always inlined, no copy that is
// compiled for one instruction set can be linked in place of another.
#define ABBA_SHARED [[gnu::always_inline]] inline ABBA_KERNEL
