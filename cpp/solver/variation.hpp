// The proximal step of the built-in priors,
//
//     x = argmin |x - v|^2 / 2 + t R(D x)   over x within its bounds, and zero outside the support,
//
// by Chambolle and Pock's primal-dual iteration (J. Math. Imaging Vis. 40, 2011). R is Huber's form
// of the total variation, which is quadratic if its radius is infinite. D takes the differences
// between neighbours whose support is not zero. Where it is negative, the pixel is known to be
// empty, so the step down to it counts. The dual variable is kept from call to call, so a few
// sweeps in each are enough.
#pragma once

#include <limits>

#include "solver/backend.hpp"
#include "solver/problem.hpp"

namespace abba {

// The least and the greatest value of a pixel. Calling it gives the nearest value between them.
template <class T>
struct Bounds {
    T low, high;

    explicit Bounds(const Proximal& prior)
        : low(T(fmax(prior.low, double(std::numeric_limits<T>::lowest())))), high(T(prior.high)) {}

    [[gnu::always_inline]] ABBA_KERNEL T operator()(T value) const {
        const T raised = value > low ? value : low;
        return raised < high ? raised : high;
    }
};

template <class Backend, class T>
class Variation {
public:
    static constexpr double primal_step = 0.3;

    Variation(Backend& backend, const Options& options, const T* support)
        : backend_(backend), prior_(options.proximal) {
        const int64_t sizes[most_axes] = {options.shape[2], options.shape[1], options.shape[0],
                                          prior_.frames};
        for (int a = 0; a < most_axes; n_ *= sizes[a++]) {
            if (sizes[a] == 1 && a >= 2) continue;
            grid_.size[axes_] = sizes[a];
            grid_.weight[axes_] = T(a == most_axes - 1 ? prior_.time_weight : 1);
            grid_.stride[axes_++] = margin_ = n_;
        }
        // Zeros lie between the arrays, so the stencils need no tests at the image's edge.
        const int64_t total = margin_ + (1 + axes_) * (n_ + margin_);
        arrays_ = backend.template allocate<T>(total);
        links_ = backend.template allocate<std::uint8_t>(n_);
        fill(backend, total, T(0), arrays_.data());
        connect(support);
    }

    void apply(const T* v, double t, T* x) {
        if (axes_ == 2) iterate<2>(v, t, x);
        if (axes_ == 3) iterate<3>(v, t, x);
        if (axes_ == 4) iterate<4>(v, t, x);
    }

    // The rest would be private, but nvcc allows kernel lambdas in public functions only.

    static constexpr int most_axes = 4;
    static constexpr unsigned inside = 1 << most_axes;  // the lower bits link to the next pixel

    struct Grid {
        int64_t size[most_axes] = {}, stride[most_axes] = {};
        T weight[most_axes] = {};
    };

    void connect(const T* support) {
        const Grid grid = grid_;
        const int axes = axes_;
        std::uint8_t* links = links_.data();
        backend_.for_each(n_ / grid.size[0], [=] ABBA_KERNEL(int64_t row) {
            const int64_t first = row * grid.size[0], last = first + grid.size[0] - 1;
            unsigned open = 1;
            for (int a = 1; a < axes; ++a)
                if (first / grid.stride[a] % grid.size[a] != grid.size[a] - 1) open |= 1u << a;
            for (int64_t i = first; i <= last; ++i) {
                unsigned bits = support[i] > 0 ? inside : 0;
                for (int a = 0; a < axes; ++a)
                    if ((open >> a & 1) && (a > 0 || i < last) && support[i + grid.stride[a]] != 0)
                        bits |= 1u << a;
                links[i] = std::uint8_t(support[i] != 0 ? bits : 0);
            }
        });
    }

    // The dual variable is held in units of `unit`, so that its squares stay within float32.
    template <int axes>
    struct Descent {
        Grid grid;
        const std::uint8_t* links;
        const T *v, *dual;
        T *x, *ahead;
        int64_t spacing;
        Bounds<T> within;
        T unit, kept, momentum;

        [[gnu::always_inline]] ABBA_KERNEL void operator()(int64_t i) const {
            T divergence = 0;
            for (int a = 0; a < axes; ++a)
                divergence += grid.weight[a] *
                              (dual[a * spacing + i] - dual[a * spacing + i - grid.stride[a]]);
            const T old = x[i], moved = kept * old + (1 - kept) * (v[i] + unit * divergence);
            const T next = within(moved) * T((links[i] & inside) / inside);
            x[i] = next;
            ahead[i] = next + momentum * (next - old);
        }
    };

    template <int axes>
    struct Ascent {
        Grid grid;
        const std::uint8_t* links;
        const T* ahead;
        T* dual;
        int64_t spacing;
        T step, shrink, per_radius;

        [[gnu::always_inline]] ABBA_KERNEL void operator()(int64_t i) const {
            T p[axes], squared = 0;
            for (int a = 0; a < axes; ++a) {
                const T rise = step * grid.weight[a] * (ahead[i + grid.stride[a]] - ahead[i]);
                p[a] = T(links[i] >> a & 1) * (dual[a * spacing + i] + rise);
                squared += p[a] * p[a];
            }
            const T length = per_radius * root(squared);
            const T factor = 1 / (length > shrink ? length : shrink);
            for (int a = 0; a < axes; ++a) dual[a * spacing + i] = p[a] * factor;
        }
    };

    template <int axes>
    void iterate(const T* v, double t, T* x) {
        double norm = 0;  // |D|^2
        for (int a = 0; a < axes; ++a) norm += 4 * double(grid_.weight[a]) * grid_.weight[a];
        const double dual_step = 1 / (norm * primal_step);
        const bool bounded = prior_.radius > 0;
        const double unit = bounded ? prior_.radius : 1;
        T *ahead = arrays_.data() + margin_, *dual = ahead + n_ + margin_;
        Descent<axes> descent{grid_,        links_.data(),     v,       dual, x, ahead,
                              n_ + margin_, Bounds<T>(prior_), T(unit), 0,    0};
        backend_.stencil(n_, descent);
        if (!(prior_.stiffness > 0)) return;
        const Ascent<axes> ascent{grid_,
                                  links_.data(),
                                  ahead,
                                  dual,
                                  n_ + margin_,
                                  T(dual_step / unit),
                                  T(1 + dual_step / (t * prior_.stiffness)),
                                  T(bounded ? 1 / t : 0)};
        descent.kept = T(1 / (1 + primal_step)), descent.momentum = 1;
        // A heavy time axis shortens the dual step, and a rough prox makes the momentum oscillate.
        const double heavy = prior_.frames > 1 ? prior_.time_weight / 3 : 1;
        const int sweeps = int(prior_.sweeps * fmin(fmax(heavy * heavy, 1.0), 30.0));
        for (int sweep = 0; sweep < sweeps; ++sweep) {
            backend_.stencil(n_, ascent);
            backend_.stencil(n_, descent);
        }
    }

private:
    Backend& backend_;
    const Proximal& prior_;
    Grid grid_;
    int axes_ = 0;
    int64_t n_ = 1, margin_ = 0;
    BufferOf<Backend, T> arrays_;
    BufferOf<Backend, std::uint8_t> links_;
};

}  // namespace abba
