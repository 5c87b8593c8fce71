// The SVD of a growing triangular matrix T by one-sided Jacobi rotations, in float64.
//
// Columns of G = T V are rotated in pairs until they are orthogonal; their norms are then the
// singular values. The matrices that end in V take the same rotations. A step starts from the
// columns that the last one left, which are orthogonal already.
#pragma once

#include "launch.cuh"

namespace abba::cuda {

struct JacobiFactors {
    Matrix g, x, fit;
    double *sigma, *c;
};

constexpr int lanes_per_pair = 8, jacobi_threads = 512, most_sweeps = 60;

__device__ inline void rotate_pair(Matrix matrix, int rows, int p, int q, double cosine,
                                   double sine) {
    for (int i = threadIdx.x % lanes_per_pair; i < rows; i += lanes_per_pair) {
        const double a = matrix(i, p), b = matrix(i, q);
        matrix(i, p) = cosine * a - sine * b;
        matrix(i, q) = sine * a + cosine * b;
    }
}

// One block. A sweep is a round-robin tournament, so the pairs of a round are disjoint.
static __global__ void __launch_bounds__(jacobi_threads)
    jacobi_kernel(JacobiFactors f, int k, const double* rhs) {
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
                    const double a = f.g(i, p), b = f.g(i, q);
                    pp += a * a, qq += b * b, pq += a * b;
                }
                pp = sum_lanes<lanes_per_pair>(pp);
                qq = sum_lanes<lanes_per_pair>(qq);
                pq = sum_lanes<lanes_per_pair>(pq);
                if (!(fabs(pq) > tolerance * sqrt(pp) * sqrt(qq))) continue;
                const double zeta = (qq - pp) / (2 * pq);
                const double tangent = copysign(1.0, zeta) / (fabs(zeta) + hypot(1.0, zeta));
                const double cosine = 1 / sqrt(1 + tangent * tangent), sine = cosine * tangent;
                rotate_pair(f.g, k, p, q, cosine, sine);
                rotate_pair(f.x, k, p, q, cosine, sine);
                if (f.fit.data) rotate_pair(f.fit, k + 1, p, q, cosine, sine);
                if (lane == 0) atomicMax(&last_busy_sweep, sweep);
            }
        }
        __syncthreads();  // every pair has had its say
        if (last_busy_sweep < sweep) break;
    }
    for (int j = threadIdx.x; j < k; j += blockDim.x) {
        double squared = 0, along = 0;
        for (int i = 0; i < k; ++i) squared += square(f.g(i, j)), along += f.g(i, j) * rhs[i];
        f.sigma[j] = sqrt(squared);
        f.c[j] = squared > 0 ? along / sqrt(squared) : 0;
    }
}

class JacobiSvd {
public:
    explicit JacobiSvd(int capacity)
        : memory_((capacity + int64_t(1)) * (3 * int64_t(capacity) + 2)) {
        const int64_t stride = capacity + 1;
        const auto part = [&](int index) { return memory_.data() + index * stride * capacity; };
        factors_ = {
            {part(0), stride}, {part(1), stride}, {part(2), stride}, part(3), part(3) + stride};
    }

    void extend(const NewColumn& column) {
        append(column);
        decompose(column.g);
    }

    void append(NewColumn column) {
        const int last = (k_ = column.k) - 1;
        if (!column.fit) factors_.fit.data = nullptr;
        const JacobiFactors f = factors_;
        for_each(last + 2, [=] __device__(int64_t index) {
            const int i = int(index);
            if (i < last) f.g(last, i) = f.x(last, i) = 0;
            if (i <= last) f.g(i, last) = column.t[i], f.x(i, last) = column.x[i];
            if (column.fit && i < last) f.fit(last + 1, i) = 0;
            if (column.fit) f.fit(i, last) = column.fit[i];
        });
    }

    void decompose(const double* rhs) {
        const int warps = ((k_ + 1) / 2 * lanes_per_pair + warp_size - 1) / warp_size;
        launch(jacobi_kernel, 1, std::min(warps * warp_size, int(jacobi_threads)), factors_, k_,
               rhs);
    }

    Spectrum spectrum() const { return {k_, factors_.sigma, factors_.c, factors_.x, factors_.fit}; }

private:
    Buffer<double> memory_;
    JacobiFactors factors_;
    int k_ = 0;
};

}  // namespace abba::cuda
