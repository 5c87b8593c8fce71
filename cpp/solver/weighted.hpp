// Weights w on the rays. With R = diag(sqrt(w)), the problem (A, B, b) becomes (R A, B R, R b),
// whose noise is white, and every method runs on that unchanged.
#pragma once

#include <stdexcept>
#include <type_traits>

#include "solver/backend.hpp"
#include "solver/problem.hpp"

namespace abba {

template <class Backend, class T>
class Weighted {
public:
    // One of the two operators, with R on its side of the data.
    struct Side final : Operator {
        Side(Weighted& owner, const Operator& inner, bool forward)
            : Operator(inner.rows, inner.columns), owner(owner), inner(inner), forward(forward) {}

        void apply(const float* in, float* out) const override { call(in, out); }
        void apply(const double* in, double* out) const override { call(in, out); }

        template <class U>
        void call([[maybe_unused]] const U* in, [[maybe_unused]] U* out) const {
            if constexpr (!std::is_same_v<U, T>) {
                throw std::logic_error("a solve has one precision");
            } else if (forward) {
                inner.apply(in, out);
                owner.weigh(out, out);
            } else {
                owner.weigh(in, owner.work_.data());
                inner.apply(owner.work_.data(), out);
            }
        }

        Weighted& owner;
        const Operator& inner;
        bool forward;
    };

    Weighted(Backend& backend, const Problem<T>& problem)
        : backend_(backend),
          given_(problem),
          A_(*this, problem.operators.A, true),
          B_(*this, problem.operators.B, false),
          b_(backend.template allocate<T>(A_.rows)),
          work_(backend.template allocate<T>(A_.rows)) {
        weigh(problem.b, b_.data());
    }

    Problem<T> problem() const {
        return {{A_, B_, given_.operators.L},
                b_.data(),
                given_.x_true,
                given_.x,
                given_.support,
                given_.roots};
    }

    void weigh(const T* from, T* to) {
        const T* roots = given_.roots;
        backend_.for_each(A_.rows, [=] ABBA_KERNEL(int64_t i) { to[i] = roots[i] * from[i]; });
    }

private:
    Backend& backend_;
    const Problem<T>& given_;
    Side A_, B_;
    BufferOf<Backend, T> b_, work_;
};

}  // namespace abba
