// The inner product of two short vectors.
#pragma once

namespace abba::cpu {

inline double inner(const double* p, const double* q, int n) {
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (int i = 0; i < n; ++i) total += p[i] * q[i];
    return total;
}

}  // namespace abba::cpu
