// FA-GMRES: Arnoldi's process, preconditioned from the left, on
//
//     P (S F A + mu D'D) (x - x0) = P S F (b - A x0).
//
// B is F, a filtered back projector, so F A is near the identity. S is diagonal, and zero outside
// the support. P is a polynomial of D'D that nearly inverts the rest, so the residual of this
// system is about the distance to its solution. A restart goes on towards the same solution.
#pragma once

#include "solver/krylov.hpp"
#include "solver/laplacian.hpp"

namespace abba {

template <class Backend, class T>
class ArnoldiFA final : public Krylov<Backend, T> {
    using Base = Krylov<Backend, T>;
    using Base::A, Base::B, Base::backend, Base::data;

public:
    ArnoldiFA(Backend& backend, const Problem<T>& problem, const Options& options)
        : Base(backend, problem.operators, options.cycle),
          n_(A.columns),
          image_(backend, n_, options.cycle + 1),
          laplacian_(backend, options, problem.support),
          weight_(T(options.smoothing.weight)),
          support_(problem.support),
          x_(problem.x),
          anchored_(options.smoothing.anchored && !options.zero_start),
          x0_(backend.template allocate<T>(anchored_ ? n_ : 0)) {
        if (anchored_) copy(backend, n_, x_, x0_.data());
    }

    Matrix hessenberg() const override { return image_.triangle(); }

    void correct(const double* y, T* x, bool) override {
        backend.combine(image_.first(this->steps()), y, 1, x);
    }

    // The rest would be private, but nvcc allows kernel lambdas in public functions only.

    void begin() override {
        T* v = laplacian_.work(0);
        const T *x = x_, *x0 = x0_.data();
        if (!anchored_)
            backend.for_each(n_, [=] ABBA_KERNEL(int64_t i) { v[i] = -x[i]; });
        else
            backend.for_each(n_, [=] ABBA_KERNEL(int64_t i) { v[i] = x0[i] - x[i]; });
        image_.clear();
        advance();
    }

    const T* step(int k) override {
        A.apply(image_[k], data.next());
        copy(backend, n_, image_[k], laplacian_.work(0));
        advance();
        return image_[k];
    }

    // The next image is P (S F data.next() + mu D'D work(0)).
    void advance() {
        T* q = image_.next();
        B.apply(data.next(), q);
        const auto laplacian = laplacian_.stencil();
        const T *v = laplacian_.work(0), *s = support_, mu = weight_;
        backend.for_each(n_,
                         [=] ABBA_KERNEL(int64_t i) { q[i] = s[i] * q[i] + mu * laplacian(v, i); });
        laplacian_.series(q);
        data.append();
        image_.append();
    }

private:
    int64_t n_;
    Basis<Backend, T> image_;
    Laplacian<Backend, T> laplacian_;
    T weight_;
    const T *support_, *x_;
    bool anchored_;
    BufferOf<Backend, T> x0_;
};

}  // namespace abba
