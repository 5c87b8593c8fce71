#include "cpu/backend.hpp"

#include "cpu/inner.hpp"

namespace abba::cpu {
namespace {

// One pass of Gram-Schmidt over q, a cache-sized chunk at a time: subtract what the previous pass
// found, and meanwhile find what the next one will subtract.
template <class T>
class Passes {
public:
    Passes(Vectors<T> basis, T* q)
        : kernels_(active_kernels<T>()),
          basis_(basis),
          q_(q),
          chunk_(round_up(std::clamp<int64_t>(basis.length / 16, 1024, 8192), 16)),
          chunks_(ceil_div(basis.length, chunk_)) {}

    // q += factor * (vectors from `first` on) c. Then out = (vectors from `next` on)' q, followed
    // by |q|^2.
    void run(int first, const double* c, double factor, int next, double* out) const {
        const int found = basis_.count - next;
        const int64_t stride = round_up(found + 1, 8);
        std::vector<double> parts(chunks_ * stride);
        const auto task = [&](int64_t index) {
            const int64_t at = index * chunk_, n = std::min(chunk_, basis_.length - at);
            double* part = parts.data() + index * stride;
            part[found] =
                kernels_.accumulate(basis_.data + first * basis_.stride + at, basis_.stride,
                                    basis_.count - first, c, factor, q_ + at, n);
            kernels_.dots(basis_.data + next * basis_.stride + at, basis_.stride, found, q_ + at, n,
                          part);
        };
        if (basis_.length * (2 + basis_.count - first + found) < worth_threads)
            for (int64_t index = 0; index < chunks_; ++index) task(index);
        else
            parallel_for(chunks_, task);
        std::fill_n(out, found + 1, 0.0);
        for (int64_t index = 0; index < chunks_; ++index)
            for (int j = 0; j <= found; ++j) out[j] += parts[index * stride + j];
    }

private:
    static constexpr int64_t worth_threads = 1 << 16;
    const kernels::Kernels<T>& kernels_;
    Vectors<T> basis_;
    T* q_;
    int64_t chunk_, chunks_;
};

// Changes of coordinates, in place, between k stored vectors V = W (I + N) and the orthonormal W.
struct Lean {
    Matrix N;  // null for zero
    int k;

    double squared_norm(int j) const { return 1 + (N.data ? inner(&N(0, j), &N(0, j), j) : 0); }

    // From V'q to W'q.
    void project(double* d) const {
        for (int j = 0; N.data && j < k; ++j) d[j] -= inner(&N(0, j), d, j);
    }

    // From c to the h with W h = V c, where c is zero before `first`.
    void to_upright(int first, double* c) const {
        for (int j = first; N.data && j < k; ++j) add_column(j, c[j], c);
    }

    // From h to the c with V c = W h.
    void to_stored(double* h) const {
        for (int j = k - 1; N.data && j >= 0; --j) add_column(j, -h[j], h);
    }

    void add_column(int j, double factor, double* to) const {
        for (int i = 0; i < j; ++i) to[i] += factor * N(i, j);
    }
};

}  // namespace

template <class T>
void Backend<T>::combine(Vectors<T> vectors, const double* coefficients, double factor, T* q) {
    double squared;
    Passes<T>(vectors, q).run(0, coefficients, factor, vectors.count, &squared);
}

template <class T>
void Backend<T>::transform(Vectors<T> vectors, Matrix C, int count) {
    constexpr int64_t piece = 1024;
    const auto& kernels = active_kernels<T>();
    parallel_for(ceil_div(vectors.length, chunk), [&](int64_t task) {
        std::vector<T> sums(count * piece);
        const int64_t end = std::min(vectors.length, (task + 1) * chunk);
        for (int64_t at = task * chunk; at < end; at += piece) {
            const int64_t n = std::min(piece, end - at);
            T* first = const_cast<T*>(vectors.data) + at;
            std::fill(sums.begin(), sums.end(), T(0));
            for (int j = 0; j < count; ++j)
                kernels.accumulate(first, vectors.stride, vectors.count, &C(0, j), 1,
                                   &sums[j * piece], n);
            for (int j = 0; j < count; ++j)
                std::copy_n(&sums[j * piece], n, first + j * vectors.stride);
        }
    });
}

// With B near A', most of a new vector lies along the last one or two. Removing that first leaves
// little to cancel in the full pass, which then seldom has to be repeated (the test of Daniel,
// Gragg, Kaufman and Stewart). The basis is read twice instead of four times, and once if q may
// lean.
template <class T>
void Backend<T>::orthogonalize(Vectors<T> basis, T* q, double* h, Matrix N) {
    const int k = basis.count, recent = std::max(k - (N.data ? 1 : 2), 0);
    const Passes<T> passes(basis, q);
    const Lean lean{N, k};
    std::vector<double> overlap(k + 1), c(k);
    std::fill_n(h, k, 0.0);
    passes.run(k, nullptr, 0, recent, h + recent);
    if (k == 0) return;
    for (int j = recent; j < k; ++j) h[j] /= lean.squared_norm(j);
    passes.run(recent, h + recent, -1, 0, overlap.data());
    lean.to_upright(recent, h);
    for (int pass = 0;; ++pass) {
        lean.project(overlap.data());
        for (int j = 0; j < k; ++j) h[j] += c[j] = overlap[j];
        lean.to_stored(c.data());
        const double inside = inner(overlap.data(), overlap.data(), k);
        const double excess = std::max(inside, inner(c.data(), c.data(), k));
        h[k] = overlap[k] - inside;
        // This bounds the columns of both I + N and its inverse, and so their condition number.
        if (N.data && excess < h[k] / 4) {
            std::copy_n(overlap.data(), k, &N(0, k));
            return;
        }
        passes.run(0, c.data(), -1, k, h + k);
        if (pass == 1 || !(excess > h[k])) return;
        passes.run(k, nullptr, 0, 0, overlap.data());
    }
}

template struct Backend<float>;
template struct Backend<double>;

}  // namespace abba::cpu
