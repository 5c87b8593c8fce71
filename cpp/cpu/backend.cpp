#include "cpu/backend.hpp"

#include "cpu/dispatch.hpp"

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

}  // namespace

template <class T>
void Backend<T>::combine(Vectors<T> vectors, const double* coefficients, double factor, T* q) {
    double squared;
    Passes<T>(vectors, q).run(0, coefficients, factor, vectors.count, &squared);
}

// With B near A', most of a new vector lies along the last two. Removing that first leaves little
// to cancel in the full pass, which then seldom has to be repeated (the test of Daniel, Gragg,
// Kaufman and Stewart). The basis is read twice instead of four times.
template <class T>
void Backend<T>::orthogonalize(Vectors<T> basis, T* q, double* h) {
    const int k = basis.count, recent = std::max(k - 2, 0);
    const Passes<T> passes(basis, q);
    std::vector<double> c(k + 1);
    std::fill_n(h, k, 0.0);
    passes.run(k, nullptr, 0, recent, h + recent);
    if (k == 0) return;
    passes.run(recent, h + recent, -1, 0, c.data());
    for (int pass = 0;; ++pass) {
        for (int j = 0; j < k; ++j) h[j] += c[j];
        passes.run(0, c.data(), -1, k, h + k);
        if (pass == 1 || !(h[k] < c[k] / 2)) return;
        passes.run(k, nullptr, 0, 0, c.data());
    }
}

template struct Backend<float>;
template struct Backend<double>;

}  // namespace abba::cpu
