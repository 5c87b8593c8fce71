// The CPU back end. solver/backend.hpp has the contract. Long vectors are cut into chunks by their
// length alone and partial sums are added in order, so the thread count never shows in a result.
#pragma once

#include <algorithm>
#include <vector>

#include "cpu/dispatch.hpp"
#include "cpu/memory.hpp"
#include "cpu/periodogram.hpp"
#include "cpu/svd.hpp"
#include "cpu/sweep.hpp"
#include "cpu/threads.hpp"
#include "solver/problem.hpp"

namespace abba::cpu {

template <class T>
struct Backend {
    struct Team {
        static constexpr int rank = 0, size = 1;
        void sync() const {}
        double subtract(Vectors<double> v, const double* c, double* r) const {
            return active_kernels<double>().accumulate(v.data, v.stride, v.count, c, -1, r,
                                                       v.length);
        }
    };
    static constexpr bool leans = true;
    template <class U>
    using Buffer = cpu::Buffer<U>;

    struct Svd : GrowingSvd {
        // The team's job does all the work.
        struct Extension {
            GrowingSvd* svd;
            NewColumn column;
            void operator()(Team) const { svd->extend(column); }
        };
        struct Rotation {
            static constexpr int64_t count = 0;
            void operator()(int64_t) const {}
        };
        struct Step {
            Extension extension;
            Rotation rotation;
        };

        Svd(Backend&, int) {}
        Step extend(const NewColumn& column) { return {{this, column}, {}}; }
    };
    struct Periodogram : ViewSpectra<T> {
        Periodogram(Backend&, int64_t samples, int64_t length) : ViewSpectra<T>(samples, length) {}
    };

    template <class U>
    Buffer<U> allocate(int64_t count) {
        return Buffer<U>(count);
    }

    template <class Function>
    void for_each(int64_t n, Function f) {
        parallel_for(ceil_div(n, chunk), [&](int64_t task) {
            const Function local = f;
            const int64_t last = std::min(n, (task + 1) * chunk);
#pragma omp simd
            for (int64_t i = task * chunk; i < last; ++i) local(i);
        });
    }

    template <class Function>
    void stencil(int64_t n, Function f) {
        const auto sweep = sweep_for<Function>(active_kernels<float>().lanes);
        constexpr int64_t part = chunk / 4;
        parallel_for(ceil_div(n, part),
                     [&](int64_t task) { sweep(f, task * part, std::min(n, (task + 1) * part)); });
    }

    template <class Function>
    void sum(int64_t n, Function f, double* out) {
        std::vector<double> parts(ceil_div(n, chunk));
        parallel_for(int64_t(parts.size()), [&](int64_t task) {
            const int64_t last = std::min(n, (task + 1) * chunk);
            const Function local = f;
            double total = 0;
#pragma omp simd reduction(+ : total)
            for (int64_t i = task * chunk; i < last; ++i) total += local(i);
            parts[task] = total;
        });
        *out = 0;
        for (const double part : parts) *out += part;
    }

    template <class... Jobs>
    void together(Jobs... jobs) {
        (jobs(Team{}), ...);
    }

    template <class Job>
    void orthonormalize(Vectors<T> basis, T* q, double* h, Matrix lean, Job measure) {
        orthogonalize(basis, q, h, lean);
        measure(Team{});
        const double factor = h[basis.count] > 0 ? 1 / h[basis.count] : 0;
        for_each(basis.length, [=](int64_t i) { q[i] = T(q[i] * factor); });
    }

    void combine(Vectors<T> vectors, const double* coefficients, double factor, T* q);
    void transform(Vectors<T> vectors, Matrix C, int count);

    template <class Record>
    Record fetch(const Record* record) {
        return *record;
    }

    std::vector<double> fetch(const double* values, int64_t n) { return {values, values + n}; }

private:
    void orthogonalize(Vectors<T> basis, T* q, double* h, Matrix lean);

    static constexpr int64_t chunk = 1 << 14;
};

}  // namespace abba::cpu
