// Total variation and non-negativity by reweighting. Each cycle is GMRES on
//
//     (BA + D'WD + rho [x < 0]) x = B b,    W = weight / sqrt(|D x|^2 + epsilon^2),
//
// with W and the mask frozen at the x that the cycle starts from. D takes forward differences.
// W spans orders of magnitude, so the system's diagonal serves as a right preconditioner.
#pragma once

#include "solver/krylov.hpp"

namespace abba {

template <class Backend, class T>
class Reweighted final : public Krylov<Backend, T> {
    using Base = Krylov<Backend, T>;
    using Base::A, Base::B, Base::backend, Base::data;

    // Every constant is a ratio, so none depends on the units of A, B or b.
    static constexpr double tv_weight = 1.15;        // in units of the back-projected noise
    static constexpr double quadratic_weight = 1.0;  // the same, over the typical gradient
    static constexpr double smoothing = 0.01;        // epsilon over the typical pixel
    static constexpr double stiffness = 50;          // rho over the diagonal of BA
    static constexpr double damping = 5;  // BA acts on smooth images more than its diagonal says

public:
    // Sums over the image.
    struct Scales {
        double noise;     // |B z|^2 for z = +-1
        double diagonal;  // z' BA z
        double image;     // |x|^2
        double gradient;  // |D x0|^2
        double weight;
    };

    Reweighted(Backend& backend, const Problem<T>& problem, const Options& options)
        : Base(backend, problem.operators, options.cycle),
          image_(backend, A.columns, options.cycle + 1),
          prior_(options.prior),
          x_(problem.x),
          n_(A.columns),
          scales_(backend.template allocate<Scales>(1)) {
        int64_t stride = 1;
        for (int a = 2; a >= 0; stride *= options.shape[a--])
            if (options.shape[a] > 1) {
                grid_.size[grid_.axes] = options.shape[a];
                grid_.stride[grid_.axes++] = margin_ = stride;
            }
        // Zeros lie between the arrays, so the stencil needs no tests at the image's edge.
        const int64_t total = margin_ + (3 + grid_.axes) * (n_ + margin_);
        arrays_ = backend.template allocate<T>(total);
        fill(backend, total, T(0), arrays_.data());
        calibrate();
    }

    const Scales* scales() const { return scales_.data(); }
    Matrix hessenberg() const override { return image_.triangle(); }

    void correct(const double* y, T* x, bool) override {
        T* sum = direction();
        const T* p = preconditioner();
        fill(backend, n_, T(0), sum);
        backend.combine(image_.first(this->steps()), y, 1, sum);
        backend.for_each(n_, [=] ABBA_KERNEL(int64_t i) { x[i] += p[i] * sum[i]; });
    }

    // The rest would be private, but nvcc allows kernel lambdas in public functions only.

    struct Grid {
        int axes = 0;
        int64_t size[3] = {}, stride[3] = {};

        ABBA_KERNEL bool has_next(int64_t i, int a) const {
            return i / stride[a] % size[a] != size[a] - 1;
        }
        ABBA_KERNEL double gradient_squared(const T* x, int64_t i) const {
            double total = 0;
            for (int a = 0; a < axes; ++a)
                if (has_next(i, a)) total += square(double(x[i + stride[a]]) - x[i]);
            return total;
        }
    };

    void calibrate() {
        Scales* s = scales_.data();
        T *signs = direction(), *product = image_[0];
        random_signs(backend, A.rows, data[0]);
        B.apply(data[0], product);
        dot(backend, n_, product, product, &s->noise);
        random_signs(backend, n_, signs);
        A.apply(signs, data[0]);
        B.apply(data[0], product);
        dot(backend, n_, signs, product, &s->diagonal);
        const Grid grid = grid_;
        const T* x = x_;
        backend.sum(
            n_, [=] ABBA_KERNEL(int64_t i) { return grid.gradient_squared(x, i); }, &s->gradient);
        const PriorOptions prior = prior_;
        const double n = double(n_);
        backend.together([=] ABBA_KERNEL(typename Backend::Team team) {
            if (team.rank != 0) return;
            const double noise = prior.noise * sqrt(s->noise / n);
            const double slope = sqrt(s->gradient / n);
            s->weight = prior.weight >= 0       ? prior.weight
                        : prior.total_variation ? tv_weight * noise
                        : slope > 0             ? quadratic_weight * noise / slope
                                                : 0;
        });
    }

    void reweight() {
        Scales* s = scales_.data();
        dot(backend, n_, x_, x_, &s->image);
        const Grid grid = grid_;
        const PriorOptions prior = prior_;
        const T* x = x_;
        T *w = edges(0), *rho = mask(), *p = preconditioner();
        const int64_t spacing = n_ + margin_;
        const double n = double(n_);
        backend.for_each(n_, [=] ABBA_KERNEL(int64_t i) {
            double weight = s->weight;
            if (prior.total_variation) {
                const double slope =
                    sqrt(grid.gradient_squared(x, i) + square(smoothing) * s->image / n);
                weight = slope > 0 ? weight / slope : 0;
            }
            for (int a = 0; a < grid.axes; ++a)
                w[a * spacing + i] = grid.has_next(i, a) ? T(weight) : T(0);
            rho[i] = prior.nonneg && x[i] < 0 ? T(stiffness * fabs(s->diagonal) / n) : T(0);
        });
        backend.for_each(n_, [=] ABBA_KERNEL(int64_t i) {
            double diagonal = damping * fabs(s->diagonal) / n + rho[i];
            for (int a = 0; a < grid.axes; ++a)
                diagonal += double(w[a * spacing + i]) + w[a * spacing + i - grid.stride[a]];
            p[i] = diagonal > 0 ? T(1 / diagonal) : T(1);
        });
    }

    // out += (D'WD + rho [x < 0]) direction()
    void add_penalty(T* out) {
        const T *v = direction(), *rho = mask();
        if (prior_.nonneg)
            backend.for_each(n_, [=] ABBA_KERNEL(int64_t i) { out[i] += rho[i] * v[i]; });
        for (int a = 0; a < grid_.axes; ++a) {
            const T* w = edges(a);
            const int64_t s = grid_.stride[a];
            backend.for_each(n_, [=] ABBA_KERNEL(int64_t i) {
                out[i] += w[i] * (v[i] - v[i + s]) + w[i - s] * (v[i] - v[i - s]);
            });
        }
    }

    void begin() override {
        reweight();
        T* v = direction();
        const T* x = x_;
        backend.for_each(n_, [=] ABBA_KERNEL(int64_t i) { v[i] = -x[i]; });
        image_.clear();
        advance();
    }

    const T* step(int k) override {
        T* v = direction();
        const T *p = preconditioner(), *basis = image_[k];
        backend.for_each(n_, [=] ABBA_KERNEL(int64_t i) { v[i] = p[i] * basis[i]; });
        A.apply(v, data.next());
        advance();
        return v;
    }

    void advance() {
        B.apply(data.next(), image_.next());
        add_penalty(image_.next());
        data.append();
        image_.append();
    }

private:
    T* array(int index) const { return arrays_.data() + margin_ + index * (n_ + margin_); }
    T* direction() const { return array(0); }
    T* preconditioner() const { return array(1); }
    T* mask() const { return array(2); }
    T* edges(int axis) const { return array(3 + axis); }  // W, from a pixel to the next on the axis

    Basis<Backend, T> image_;
    PriorOptions prior_;
    const T* x_;
    int64_t n_, margin_ = 0;
    Grid grid_;
    BufferOf<Backend, Scales> scales_;
    BufferOf<Backend, T> arrays_;
};

}  // namespace abba
