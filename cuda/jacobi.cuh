// The SVD of a small matrix by one-sided Jacobi rotations, in float64. It costs k^3, and is only
// for the rare matrix whose tied singular values defeat the secular equation.
#pragma once

#include "launch.cuh"

namespace abba::cuda {

constexpr int lanes_per_pair = 8, most_sweeps = 60;

__device__ inline void rotate_pair(Matrix matrix, int rows, int p, int q, double cosine,
                                   double sine) {
    for (int i = threadIdx.x % lanes_per_pair; i < rows; i += lanes_per_pair) {
        const double a = matrix(i, p), b = matrix(i, q);
        matrix(i, p) = cosine * a - sine * b;
        matrix(i, q) = sine * a + cosine * b;
    }
}

// Rotates the columns of g in pairs until they are orthogonal, and those of v with them. A whole
// block calls it. A sweep is a round-robin tournament, so the pairs of a round are disjoint.
__device__ inline void jacobi(Matrix g, Matrix v, int k) {
    __shared__ int last_busy_sweep;
    const int lane = threadIdx.x % lanes_per_pair, group = threadIdx.x / lanes_per_pair;
    const int groups = blockDim.x / lanes_per_pair, pairs = (k + 1) / 2, rounds = 2 * pairs - 1;
    const double tolerance = 2e-16 * sqrt(double(k));
    if (threadIdx.x == 0) last_busy_sweep = -1;
    for (int sweep = 0; sweep < most_sweeps; ++sweep) {
        for (int round = 0; round < rounds; ++round) {
            __syncthreads();  // the columns are about to change hands
            for (int first = 0; first < pairs; first += groups) {
                const int pair = first + group, p = (round + pair) % rounds;
                const int q = pair == 0 ? rounds : (round + rounds - pair % rounds) % rounds;
                const bool playing = pair < pairs && q < k;
                double pp = 0, qq = 0, pq = 0;
                for (int i = lane; playing && i < k; i += lanes_per_pair) {
                    const double a = g(i, p), b = g(i, q);
                    pp += a * a, qq += b * b, pq += a * b;
                }
                pp = sum_lanes<lanes_per_pair>(pp);
                qq = sum_lanes<lanes_per_pair>(qq);
                pq = sum_lanes<lanes_per_pair>(pq);
                if (!(fabs(pq) > tolerance * sqrt(pp) * sqrt(qq))) continue;
                const double zeta = (qq - pp) / (2 * pq);
                const double tangent = copysign(1.0, zeta) / (fabs(zeta) + hypot(1.0, zeta));
                const double cosine = 1 / sqrt(1 + tangent * tangent), sine = cosine * tangent;
                rotate_pair(g, k, p, q, cosine, sine);
                rotate_pair(v, k, p, q, cosine, sine);
                if (lane == 0) atomicMax(&last_busy_sweep, sweep);
            }
        }
        __syncthreads();  // every pair has had its say
        if (last_busy_sweep < sweep) break;
    }
}

}  // namespace abba::cuda
