// A prior as an outer loop around the solver. Each round freezes the weights of reweighted.hpp at
// the current image, and runs one cycle of plain GMRES on that system.
#pragma once

#include "solver/reweighted.hpp"
#include "solver/solve.hpp"

namespace abba {

template <class Backend, class T>
class PriorLoop {
public:
    PriorLoop(Backend& backend, const Problem<T>& problem, const Options& options)
        : backend_(backend),
          problem_(problem),
          options_(options),
          system_(backend, problem, options),
          solver_(backend, problem, options, system_),
          image_(backend.template allocate<T>(problem.operators.A.columns)) {}

    Outcome run(const Observer<T>& observer) {
        Stopping stopping_rule(options_, solver_.x.begin());
        for (;;) {
            const Round round = solve_round(observer);
            // Reweighting changes the problem, so only the ends of its rounds are comparable.
            if (round.complete && options_.stop == Stop::automatic) {
                if (round.last.change < options_.tol / 4) return finish("auto");
            } else if (round.complete) {
                if (const char* reason = stopping_rule(round.last)) return finish(reason);
            }
            if (round.stopped) return finish("callback");
            if (spent()) return finish("maxiter");
            solver_.restart();  // which reweights
        }
    }

    // The rest would be private, but nvcc allows kernel lambdas in public functions only.

    struct Round {
        Status last;
        bool complete, stopped;
    };

    Round solve_round(const Observer<T>& observer) {
        Round round;
        do {
            solver_.step();
            annotate();
            round.last = solver_.x.record();
            round.complete = solver_.full() || round.last.invariant;
            round.stopped = observer(round.last, {[this](T* out) { solver_.x.preview(out); }});
        } while (!(round.complete || round.stopped || spent()));
        return round;
    }

    // Adds the weight, and how far the round has moved the image, to the status.
    void annotate() {
        Status* status = solver_.x.status();
        const double* weight = &system_.scales()->weight;
        solver_.x.preview(image_.data());
        solver_.x.compare(problem_.x, image_.data(), &status->change);
        copy(backend_, 1, weight, &status->lambda);
    }

    Outcome finish(const char* reason) {
        solver_.x.accept();
        if (options_.prior.nonneg) {
            // The penalty leaves negative values that are small, but not zero.
            T* x = problem_.x;
            backend_.for_each(problem_.operators.A.columns,
                              [=] ABBA_KERNEL(int64_t i) { x[i] = x[i] < 0 ? T(0) : x[i]; });
            solver_.x.measure_anew();
        }
        return solver_.x.outcome(reason);
    }

private:
    bool spent() const { return solver_.x.iterations() == options_.max_iterations; }

    Backend& backend_;
    const Problem<T>& problem_;
    const Options& options_;
    Reweighted<Backend, T> system_;
    Solver<Backend, T> solver_;
    BufferOf<Backend, T> image_;
};

}  // namespace abba
