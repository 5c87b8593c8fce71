// The SVD of a triangular matrix that grows by a column, as in cpu/svd.hpp. One block solves the
// secular equation in O(k^2), and a grid then rotates the factors, an entry to a thread.
#pragma once

#include "jacobi.cuh"
#include "solver/arrow.hpp"

namespace abba::cuda {

class GrowingSvd {
public:
    struct ThreadLanes {
        using V = double;
        static constexpr int width = 1;
        __device__ static V load(const double* from) { return *from; }
        __device__ static void store(double* to, V v) { *to = v; }
        __device__ static V root(V v) { return sqrt(v); }
    };

    // Column 0 of each is left free for the next new column, as is sigma[0].
    struct Factors {
        Matrix u, x, fit;
    };

    struct Extension {
        NewColumn column;
        Arrow arrow;
        Factors factors, spare;
        double *c, *overlaps;

        __device__ void operator()(Block team) const {
            __shared__ double scale;
            __shared__ bool distinct;
            const int k = column.k;
            border(team);
            if (team.rank == 0) scale = normalize(arrow, distinct);
            team.sync();
            if (!distinct || !Secular<ThreadLanes>{arrow}.decompose(team)) by_jacobi(team);
            for (int j = team.rank; j < k; j += team.size) {
                arrow.d[j + 1] = arrow.sigma[j] * scale;
                c[j] = 0;
                for (int i = 0; i < k; ++i) c[j] += arrow.left[i * arrow.stride + j] * overlaps[i];
            }
        }

        // The factors get their new row and column, and t and g are taken into U's coordinates.
        __device__ void border(Block team) const {
            const int k = column.k;
            for (int j = team.rank; j <= k; j += team.size) {
                if (column.fit) factors.fit(j, 0) = column.fit[j];
                if (j == k) continue;
                factors.u(j, 0) = j == k - 1, factors.x(j, 0) = column.x[j];
                if (j == 0) {
                    arrow.d[0] = 0, arrow.z[0] = column.t[k - 1], overlaps[0] = column.g[k - 1];
                    continue;
                }
                factors.u(k - 1, j) = factors.x(k - 1, j) = factors.fit(k, j) = 0;
                arrow.z[j] = overlaps[j] = 0;
                for (int i = 0; i < k - 1; ++i) {
                    arrow.z[j] += factors.u(i, j) * column.t[i];
                    overlaps[j] += factors.u(i, j) * column.g[i];
                }
            }
            team.sync();
        }

        __device__ void by_jacobi(Block team) const {
            const int k = arrow.n;
            const Matrix g = spare.u, v = spare.x;
            double* norms = arrow.work;
            for (int j = team.rank; j < k; j += team.size)
                for (int i = 0; i < k; ++i)
                    g(i, j) = j == 0 ? arrow.z[i] : i == j ? arrow.d[i] : 0, v(i, j) = i == j;
            jacobi(g, v, k);
            for (int j = team.rank; j < k; j += team.size) {
                double squared = 0;
                for (int i = 0; i < k; ++i) squared += square(g(i, j));
                norms[j] = is_finite(squared) ? sqrt(squared) : 0;
            }
            team.sync();
            for (int j = team.rank; j < k; j += team.size) {
                int place = 0;
                for (int i = 0; i < k; ++i)
                    place += norms[i] < norms[j] || (norms[i] == norms[j] && i < j);
                arrow.sigma[place] = norms[j];
                for (int i = 0; i < k; ++i) {
                    arrow.left[i * arrow.stride + place] = norms[j] > 0 ? g(i, j) / norms[j] : 0;
                    arrow.right[i * arrow.stride + place] = v(i, j);
                }
            }
            team.sync();
        }
    };

    struct Rotation {
        int64_t count;
        Arrow arrow;
        Factors from, to;

        __device__ void operator()(int64_t index) const {
            const int k = arrow.n, row = int(index % (k + 1)), j = int(index / (k + 1) % k);
            const int which = int(index / (k + 1) / k);
            if (row == k && which < 2) return;
            const Matrix a = which == 0 ? from.u : which == 1 ? from.x : from.fit;
            const double* by = which == 0 ? arrow.left : arrow.right;
            double total = 0;
            for (int i = 0; i < k; ++i) total += a(row, i) * by[i * arrow.stride + j];
            (which == 0 ? to.u : which == 1 ? to.x : to.fit)(row, j + 1) = total;
        }
    };

    struct Step {
        Extension extension;
        Rotation rotation;
    };

    explicit GrowingSvd(int capacity)
        : stride_(capacity + 1), memory_(int64_t(stride_) * (8 * int64_t(stride_) + 9)) {}

    Step extend(const NewColumn& column) {
        const Factors from = factors();
        flipped_ = !flipped_, k_ = column.k, with_fit_ = column.fit != nullptr;
        const Arrow arrow{k_,        stride_,      vector(0),    vector(1),
                          vector(2), square_at(6), square_at(7), vector(5)};
        return {{column, arrow, from, factors(), vector(3), vector(4)},
                {(with_fit_ ? 3 : 2) * int64_t(k_) * (k_ + 1), arrow, from, factors()}};
    }

    Spectrum spectrum() const {
        const Factors now = factors();
        return {k_,
                vector(0) + 1,
                vector(3),
                {now.x.data + stride_, stride_},
                {with_fit_ ? now.fit.data + stride_ : nullptr, stride_}};
    }

private:
    double* square_at(int64_t index) const { return memory_.data() + index * stride_ * stride_; }
    double* vector(int index) const { return square_at(8) + index * stride_; }

    Factors factors() const {
        const int first = flipped_ ? 3 : 0;
        return {{square_at(first), stride_},
                {square_at(first + 1), stride_},
                {square_at(first + 2), stride_}};
    }

    int stride_, k_ = 0;
    bool flipped_ = false, with_fit_ = false;
    Buffer<double> memory_;
};

}  // namespace abba::cuda
