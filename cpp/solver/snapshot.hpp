// Copies the small problem to the host, for a callback or for a rule that is written in Python.
#pragma once

#include <algorithm>

#include "solver/krylov.hpp"

namespace abba {

// The leading square of an upper triangular matrix. Nothing below the diagonal is defined there.
template <class Backend>
std::vector<double> fetch_triangle(Backend& backend, Matrix matrix, int size) {
    if (!matrix.data) return {};
    const std::vector<double> all = backend.fetch(matrix.data, (size - 1) * matrix.stride + size);
    std::vector<double> triangle(std::size_t(size) * size);
    for (int64_t j = 0; j < size; ++j)
        std::copy_n(&all[j * matrix.stride], j + 1, &triangle[j * size]);
    return triangle;
}

template <class Backend, class T>
Snapshot snapshot_of(Backend& backend, const Krylov<Backend, T>& krylov) {
    const int k = krylov.steps();
    return {k,
            fetch_triangle(backend, krylov.hessenberg(), k + 1),
            fetch_triangle(backend, krylov.fit(), k + 1),
            fetch_triangle(backend, krylov.penalty(), k),
            {},
            {}};
}

// What the error of any y takes. With Z = Q R, and a constant for what lies outside the space,
//
//     |x0 + Z y - x_true|^2 = |R y - Q' (x_true - x0)|^2 + constant.
template <class Backend, class T>
class ErrorInSpace {
public:
    ErrorInSpace(Backend& backend, const Problem<T>& problem, int cycle)
        : backend_(backend),
          problem_(problem),
          n_(problem.operators.A.columns),
          basis_(backend, n_, cycle),
          unit_(backend.template allocate<double>(cycle)),
          overlaps_(backend.template allocate<double>(2 * cycle)) {}

    // A restart changes the directions, and perhaps x0.
    void clear() { basis_.clear(); }

    void add_to(Snapshot& snapshot, Krylov<Backend, T>& krylov) {
        const int k = snapshot.k;
        for (int j = basis_.count(); j < k; ++j) {
            fill(backend_, k, 0.0, unit_.data());
            fill(backend_, 1, 1.0, unit_.data() + j);
            fill(backend_, n_, T(0), basis_.next());
            krylov.correct(unit_.data(), basis_.next(), true);
            basis_.append();
            dot(backend_, n_, basis_[j], problem_.x_true, overlaps_.data() + 2 * j);
            dot<Backend, T>(backend_, n_, basis_[j], problem_.x, overlaps_.data() + 2 * j + 1);
        }
        snapshot.directions = fetch_triangle(backend_, basis_.triangle(), k);
        const std::vector<double> overlaps = backend_.fetch(overlaps_.data(), 2 * k);
        for (int j = 0; j < k; ++j)
            snapshot.target.push_back(overlaps[2 * j] - overlaps[2 * j + 1]);
    }

private:
    Backend& backend_;
    const Problem<T>& problem_;
    int64_t n_;
    Basis<Backend, T> basis_;
    BufferOf<Backend, double> unit_, overlaps_;
};

}  // namespace abba
