// The processes that build a Krylov space. After k steps each has image-space directions Z with
//
//     x = x0 + Z y,    [b - A x0, A Z] = Q [rho e1, F],    y = argmin |beta e1 - H y| + penalty.
//
// Q is orthonormal, so the true residual of any y is known without another projection.
//
// AB- and BA-GMRES: Hansen, Hayami and Morikuni (2022), and Algorithms 1 and 2 of Bentley et al.
// LSQR: Paige and Saunders (1982). LSMR: Fong and Saunders (2011).
#pragma once

#include <memory>
#include <optional>
#include <stdexcept>
#include <utility>

#include "solver/basis.hpp"
#include "solver/problem.hpp"
#include "solver/tikhonov.hpp"

namespace abba {

// What a restart with recycling is to keep. `y` is taken to the coordinates of the new directions.
struct Kept {
    double* y;
    const double* previous;  // the y of the step before
    Tikhonov problem;
    const double* lambda;  // about which the automatic rule searches; or null, under another rule
    int count;
};

template <class Backend, class T>
class Krylov {
public:
    Krylov(Backend& backend, const Operators& operators, int cycle)
        : backend(backend),
          A(operators.A),
          B(operators.B),
          data(backend, A.rows, cycle + 1),
          L_(operators.L) {
        if (L_) penalty_.emplace(backend, L_->rows, cycle);
    }
    virtual ~Krylov() = default;

    // Where the caller puts b - A x0 before start().
    T* residual() const { return data[0]; }

    void start() {
        data.clear();
        if (penalty_) penalty_->clear();
        begin();
    }

    // One A and one B.
    void extend() {
        const T* direction = step(steps());
        if (!penalty_) return;
        L_->apply(direction, penalty_->next());
        penalty_->append();
        if (lean().data) penalty_->straighten(lean(), steps() - 1);
    }

    int steps() const { return data.count() - 1; }
    Vectors<T> data_basis() const { return data.first(data.count()); }
    Matrix fit() const { return data.triangle(); }  // [rho e1, F]
    Matrix penalty() const { return penalty_ ? penalty_->triangle() : Matrix{}; }
    virtual Matrix hessenberg() const = 0;  // [beta e1, H]
    // A zero on the diagonal of this means that the space has stopped growing.
    virtual Matrix exhaustion() const { return hessenberg(); }
    // More directions than pixels must be dependent, though rounding can hide it from the basis.
    int64_t pixels() const { return A.columns; }

    // x += Z y. A preview may differ by rounding, if that saves a projection.
    virtual void correct(const double* y, T* x, bool preview) = 0;
    virtual void recycle(const Kept&) { throw std::logic_error("this process cannot recycle"); }
    // Status::scale and Status::skew, if the process relies on B = A'.
    virtual const double* symmetry() const { return nullptr; }

protected:
    virtual void begin() = 0;
    virtual const T* step(int k) = 0;           // returns direction k
    virtual Matrix lean() const { return {}; }  // if the directions are those of a LeaningBasis

    Backend& backend;
    const Operator& A;
    const Operator& B;
    Basis<Backend, T> data;
    std::optional<Basis<Backend, T>> penalty_;

private:
    const Operator* L_;
};

// Arnoldi's process on AB, in data space: Z = B Q and H = F.
template <class Backend, class T>
class ArnoldiAB final : public Krylov<Backend, T> {
    using Base = Krylov<Backend, T>;
    using Base::A, Base::B, Base::backend, Base::data;

public:
    ArnoldiAB(Backend& backend, const Operators& operators, int cycle, bool keep_directions)
        : Base(backend, operators, cycle),
          kept_(keep_directions),
          combination_(backend.template allocate<T>(A.rows)),
          images_(backend.template allocate<T>(A.columns * (kept_ ? cycle + 1 : 1))) {}

    Matrix hessenberg() const override { return data.triangle(); }

    void correct(const double* y, T* x, bool preview) override {
        const int64_t n = A.columns;
        T* image = images_.data();
        if (preview && kept_) return backend.combine({image + n, n, n, this->steps()}, y, 1, x);
        fill(backend, A.rows, T(0), combination_.data());
        backend.combine(data.first(this->steps()), y, 1, combination_.data());
        B.apply(combination_.data(), image);
        backend.for_each(n, [=] ABBA_KERNEL(int64_t i) { x[i] += image[i]; });
    }

private:
    void begin() override { data.append(); }

    const T* step(int k) override {
        T* direction = images_.data() + (kept_ ? k + 1 : 0) * A.columns;
        B.apply(data[k], direction);
        A.apply(direction, data.next());
        data.append();
        return direction;
    }

    bool kept_;
    BufferOf<Backend, T> combination_, images_;
};

// The process of Golub and Kahan, with B in place of A' and both bases kept orthonormal:
//
//     A Z = Q F,    B Q = Z S,    so    BA Z = Z S F.
//
// Z is therefore Arnoldi's basis for BA, and BA-GMRES takes H = S F. If B = A', S and F are
// bidiagonal. LSQR and LSMR assume so, and ignore the other entries. Where B is clearly a multiple
// c A', they divide S by c. As each direction passes
// through Q on its way to the next, a lean of the stored Z does not grow from step to step.
template <class Backend, class T>
class GolubKahan final : public Krylov<Backend, T> {
    using Base = Krylov<Backend, T>;
    using Base::A, Base::B, Base::backend, Base::data;

public:
    GolubKahan(Backend& backend, const Operators& operators, int cycle, Method method)
        : Base(backend, operators, cycle),
          method_(method),
          image_(backend, A.columns, cycle + 1),
          stride_(cycle + 1),
          hessenberg_(backend.template allocate<double>(stride_ * stride_ + 4)) {}

    Matrix hessenberg() const override { return {hessenberg_.data(), stride_}; }
    Matrix exhaustion() const override { return image_.triangle(); }

    const double* symmetry() const override { return method_ == Method::ba ? nullptr : sums(); }

    void correct(const double* y, T* x, bool) override { image_.combine(this->steps(), y, x); }

    // From a new vector in data.next() to the next vector of both bases. It would be private, but
    // nvcc allows kernel lambdas in public functions only.
    void advance() {
        const int j = data.count();
        data.append();
        if (j > 0 && lean().data) data.straighten(lean(), j - 1);
        B.apply(data[j], image_.next());
        image_.append();
        const Matrix h = hessenberg(), f = data.triangle(), s = image_.triangle();
        const bool gmres = method_ == Method::ba, lsmr = method_ == Method::lsmr;
        const bool first = j == 1 && !std::exchange(compared_, true);
        const bool known = compared_;
        double* sums = this->sums();
        backend.together([=] ABBA_KERNEL(typename Backend::Team team) {
            for (int i = team.rank; i <= j; i += team.size) h(i, j) = 0;
            if (gmres) return add_product(team, s, 0, j + 1, 1, 1, &f(0, j), 1, &h(0, j));
            team.sync();
            if (team.rank != 0) return;
            if (j > 0) compare(f, s, j, first, sums);
            const double c = known && fabs(sums[0] - 1) > 0.1 ? sums[0] : 1;
            if (first && lsmr) h(0, 0) /= fabs(c);  // beta stays positive, so H takes the sign
            h(j, j) = f(j, j) * (lsmr ? s(j, j) / fabs(c) : 1);
            if (!is_finite(s(j, j))) h(j, j) = s(j, j);
            if (j == 0) return;
            const double previous = s(j - 1, j - 1) / c;
            h(j - 1, j) = lsmr ? copysign(square(previous) + square(f(j, j)), c) : previous;
            if (lsmr && j > 1) h(j - 2, j) = h(j - 1, j - 1);
        });
    }

    // If B = c A', then S' = c F. `sums` holds c, the relative misfit, and that misfit's two sums.
    ABBA_KERNEL static void compare(Matrix f, Matrix s, int j, bool first, double* sums) {
        if (first) {
            const double ratio = s(0, 0) / f(0, 1);
            sums[0] = is_finite(ratio) && ratio != 0 ? ratio : 1, sums[2] = sums[3] = 0;
        }
        for (int i = 0; i < j; ++i) {
            sums[2] += square(f(i, j) - (i == j - 1 ? s(i, i) / sums[0] : 0));
            sums[3] += square(f(i, j));
        }
        sums[1] = sums[2] > 0 ? sqrt(sums[2] / fmax(sums[3], sums[2])) : 0;
    }

private:
    Matrix lean() const override { return image_.lean(); }
    double* sums() const { return hessenberg_.data() + stride_ * stride_; }

    void begin() override {
        image_.clear();
        advance();
    }

    const T* step(int k) override {
        A.apply(image_[k], data.next());
        advance();
        return image_[k];
    }

    Method method_;
    bool compared_ = false;
    LeaningBasis<Backend, T> image_;
    int64_t stride_;
    BufferOf<Backend, double> hessenberg_;
};

}  // namespace abba
