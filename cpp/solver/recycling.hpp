// Hybrid GMRES that keeps a compressed space across restarts, after Chung, de Sturler and Jiang,
// "Hybrid projection methods with recycling for inverse problems" (SIAM J. Sci. Comput. 43, 2021).
//
// With M = AB or BA, the directions V and the basis Q of their products are held apart:
//
//     [r0, M V] = Q [beta e1, H],    V'V = I.
//
// A restart replaces V by V P, and leaves x0 where it is. So the penalty goes on acting on all of
// x - x0. P spans the last two solutions, which carry the iteration's momentum, and the dominant
// singular vectors of H, which would otherwise have to be found again. The next direction is the
// residual, and after it each newest column of Q, as in Arnoldi's process.
//
// The automatic rule compares the solutions for a range of lambda, so under it P first takes one
// for a smaller and one for a larger lambda. The former converges slowest, and gives the residual.
#pragma once

#include "solver/krylov.hpp"

namespace abba {

template <class Backend, class T>
class Recycling final : public Krylov<Backend, T> {
    using Base = Krylov<Backend, T>;
    using Base::A, Base::B, Base::backend, Base::data;

public:
    Recycling(Backend& backend, const Operators& operators, const Options& options)
        : Base(backend, operators, options.cycle),
          ab_(options.method == Method::ab),
          cycle_(options.cycle),
          length_(ab_ ? A.rows : A.columns),
          directions_(backend, length_, cycle_),
          work_(backend.template allocate<T>(ab_ ? A.columns + A.rows : 0)),
          stride_(cycle_ + 1),
          small_(backend.template allocate<double>(stride_ * (3 * options.recycle + 3))) {
        if (!ab_) images_.emplace(backend, A.columns, cycle_ + 1);
        columns_ = options.recycle + 1;
    }

    Matrix hessenberg() const override { return (ab_ ? data : *images_).triangle(); }

    void correct(const double* y, T* x, bool) override {
        const Vectors<T> directions = directions_.first(this->steps());
        if (!ab_) return backend.combine(directions, y, 1, x);
        T *image = work_.data(), *combination = image + A.columns;
        fill(backend, A.rows, T(0), combination);
        backend.combine(directions, y, 1, combination);
        B.apply(combination, image);
        backend.for_each(A.columns, [=] ABBA_KERNEL(int64_t i) { x[i] += image[i]; });
    }

    void recycle(const Kept& kept) override {
        const int k = this->steps(), r = kept.count;
        const Matrix P = small(0), C = small(1), R = small(2);
        backend.together([=] ABBA_KERNEL(typename Backend::Team team) {
            if (team.rank == 0) choose(kept, k, P);
        });
        directions_.transform(P, r);
        data.compress(P, k, r, C, R);
        if (images_) images_->compress(P, k, r, C, R);
        if (this->penalty_) this->penalty_->compress(P, k, r, C, R);

        const Matrix H = hessenberg();
        double *y = R.data, *residual = C.data;
        backend.together([=] ABBA_KERNEL(typename Backend::Team team) {
            if (team.rank != 0) return;
            for (int i = 0; i <= r; ++i) residual[i] = i == 0 ? H(0, 0) : 0;
            for (int j = 0; j < r; ++j) {
                double along = 0;
                y[j] = 0;
                for (int i = 0; i < k; ++i) y[j] += P(i, j) * kept.y[i], along += P(i, j) * P(i, r);
                for (int i = 0; i <= j + 1; ++i) residual[i] -= H(i, j + 1) * along;
            }
            for (int j = 0; j < r; ++j) kept.y[j] = y[j];
            orthonormalize_column(C, r + 1, 0, nullptr, 0);
        });
        fill(backend, length_, T(0), directions_.next());
        backend.combine(range().first(r + 1), residual, 1, directions_.next());
    }

    // The column after the kept ones is the solution whose residual comes next. This would be
    // private, but nvcc allows kernel lambdas to call public functions only.
    ABBA_KERNEL static void choose(const Kept& kept, int k, Matrix P) {
        const Spectrum& svd = kept.problem.svd;  // both back ends keep it in ascending order
        const double lambda = kept.lambda && kept.count > 2 ? *kept.lambda : 0, spread = 3;
        const auto solution = [&](double at, int i) {
            double y = 0;
            for (int j = 0; j < k; ++j) y += svd.x(i, j) * kept.problem.coefficient(j, at);
            return y;
        };
        for (int found = 0, next = 0; found < kept.count && next < 2 * k + 4; ++next) {
            if (next == 2 && !(lambda > 0)) next = 4;
            for (int i = 0; i < k; ++i)
                P(i, found) = next == 0      ? kept.y[i]
                              : next == 1    ? kept.previous[i]
                              : next == 2    ? solution(lambda / spread, i)
                              : next == 3    ? solution(lambda * spread, i)
                              : next < k + 4 ? svd.x(i, k + 3 - next)
                                             : i == next - k - 4;
            found += orthonormalize_column(P, k, found, nullptr, 1e-7);
        }
        for (int i = 0; i < k; ++i)
            P(i, kept.count) = lambda > 0 ? solution(lambda / spread, i) : kept.y[i];
    }

private:
    Basis<Backend, T>& range() { return ab_ ? data : *images_; }
    Matrix small(int index) const { return {small_.data() + index * columns_ * stride_, stride_}; }

    void begin() override {
        directions_.clear();
        if (images_) images_->clear();
        advance();
    }

    const T* step(int k) override {
        directions_.append();
        const T* direction = ab_ ? work_.data() : directions_[k];
        if (ab_) B.apply(directions_[k], work_.data());
        A.apply(direction, data.next());
        advance();
        return direction;
    }

    void advance() {
        if (images_) {
            B.apply(data.next(), images_->next());
            images_->append();
        }
        data.append();
        if (const int k = this->steps(); k < cycle_)
            copy(backend, length_, range()[k], directions_.next());
    }

    bool ab_;
    int cycle_;
    int64_t length_;
    Basis<Backend, T> directions_;
    std::optional<Basis<Backend, T>> images_;
    BufferOf<Backend, T> work_;
    int64_t stride_, columns_;
    BufferOf<Backend, double> small_;
};

// For the paper's methods.
template <class Backend, class T>
std::unique_ptr<Krylov<Backend, T>> make_krylov(Backend& backend, const Operators& operators,
                                                const Options& options, bool previews) {
    if (options.recycle)
        return std::make_unique<Recycling<Backend, T>>(backend, operators, options);
    if (options.method == Method::ab)
        return std::make_unique<ArnoldiAB<Backend, T>>(backend, operators, options.cycle, previews);
    return std::make_unique<GolubKahan<Backend, T>>(backend, operators, options.cycle,
                                                    options.method);
}

}  // namespace abba
