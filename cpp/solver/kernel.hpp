// Marks code that runs where the vectors are: on the host, or on a GPU.
#pragma once

#ifdef __CUDACC__
#define ABBA_KERNEL __device__
#else
#define ABBA_KERNEL
#endif
