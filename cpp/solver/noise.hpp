// The automatic rule: a discrepancy principle that estimates the noise, and that allows for the
// part of it which the reconstruction has absorbed. docs/method.md gives the reasons.
#pragma once

#include "solver/probe.hpp"
#include "solver/projected.hpp"

namespace abba {

// Estimates of the variance of one datum.
struct Variances {
    double rough;       // from fourth differences along the detector
    double unfit;       // from the residual, over that of the probe; the least of this cycle
    double unfit_past;  // the least of earlier cycles
    double rays, runs;  // that have a weight; and runs of five such rays

    // What the data's roughness has beyond the unfit part is fine detail that the grid cannot hold,
    // and it harms the image as noise does. A very large excess is detail that the grid does hold.
    // `absorbed` is the share of the noise that the reconstruction fits, trace / m.
    ABBA_KERNEL double blend(double absorbed) const {
        const double base = unfit, excess = fmax(rough - unfit, 0.0);
        if (!(base > 0 && is_finite(base))) return 0;
        return 1.01 * base + (0.2 + 0.3 * absorbed) * excess / (1 + square(excess / (20 * base)));
    }
};

template <class Backend, class T>
class NoiseEstimate {
public:
    NoiseEstimate(Backend& backend, const Problem<T>& problem, const Options& options,
                  Probe<Backend, T>* shared)
        : backend_(backend),
          m_(problem.operators.A.rows),
          recycles_(options.recycle > 0),
          power_(options.method == Method::lsqr ? 1 : 2),
          own_(shared ? nullptr
                      : std::make_unique<Probe<Backend, T>>(backend, problem.operators, options,
                                                            problem.roots)),
          probe_(shared ? *shared : *own_),
          projected_(backend, probe_.krylov(), options.cycle,
                     options.method == Method::ab &&
                             (options.recycle || options.cycle >= options.max_iterations)
                         ? Needs::spectrum
                         : Needs::misfit),
          variances_(backend.template allocate<Variances>(1)) {
        if (problem.roots)
            survey(problem.b, problem.roots, options.view_length);
        else
            survey(problem.b, options.view_length);
    }

    void survey(const T* b, int64_t length) {
        Variances* v = variances_.data();
        const int64_t per_view = length > 4 ? length - 4 : 0, count = m_ / length * per_view;
        backend_.sum(
            count,
            [=] ABBA_KERNEL(int64_t i) {
                const T* p = b + i + 4 * (i / per_view);
                return square(p[0] - 4.0 * p[1] + 6.0 * p[2] - 4.0 * p[3] + p[4]);
            },
            &v->rough);
        const double m = double(m_);
        backend_.together([=] ABBA_KERNEL(typename Backend::Team team) {
            if (team.rank != 0) return;
            v->rough = count ? v->rough / (70.0 * double(count)) : 0;  // 70 = 1+16+36+16+1
            v->unfit = v->unfit_past = HUGE_VAL;
            v->rays = m;
        });
    }

    // The weights are taken out of b first, or their own roughness would count.
    void survey(const T* b, const T* roots, int64_t length) {
        Variances* v = variances_.data();
        const int64_t per_view = length > 4 ? length - 4 : 0, count = m_ / length * per_view;
        for (const bool counting : {false, true})
            backend_.sum(
                count,
                [=] ABBA_KERNEL(int64_t i) {
                    const double taps[5] = {1, -4, 6, -4, 1};
                    const int64_t at = i + 4 * (i / per_view);
                    double difference = 0, variance = 0;
                    for (int j = 0; j < 5; ++j) {
                        if (!(roots[at + j] > 0)) return 0.0;
                        difference += taps[j] / roots[at + j] * b[at + j];
                        variance += square(taps[j] / roots[at + j]);
                    }
                    return counting ? 1.0 : square(difference) / variance;
                },
                counting ? &v->runs : &v->rough);
        backend_.sum(m_, [=] ABBA_KERNEL(int64_t i) { return roots[i] > 0 ? 1.0 : 0.0; }, &v->rays);
        backend_.together([=] ABBA_KERNEL(typename Backend::Team team) {
            if (team.rank != 0) return;
            v->rough = v->runs > 0 ? v->rough / v->runs : 0;
            v->unfit = v->unfit_past = HUGE_VAL;
        });
    }

    Projected<Backend, T>* reach(int k) {
        probe_.reach(k);
        return &projected_;
    }

    // A part of a team's job. It sets status->noise, and status->lambda if it is to `choose`.
    struct Update {
        Tikhonov probe;
        const double* z;
        Variances* stored;
        typename Projected<Backend, T>::Solution solution;  // of the probe, if recycling needs it
        double power;  // the singular values of H are those of A to this power

        template <class Team>
        ABBA_KERNEL void operator()(Team team, const Tikhonov& data, bool choose, double* values,
                                    Status* status) const {
            Variances v = *stored;
            double lambda = status->lambda, variance = 0;
            if (!data.trivial()) {
                // Below this, H holds only rounding errors, and the misfits are fictions.
                Range range = data.wide_range();
                range.low = fmax(range.low, 10 * negligible<T> * data.singular_values().high);
                // A ratio of few residuals can be small by chance, so an upper bound is minimized.
                const auto bound = [&](double at, int slot) {
                    const double count = unfitted(team, at, slot);
                    return data.misfit(team, at, slot).squared / count * doubt(count);
                };
                // Far below the last lambda, the two recycled spaces are no longer alike.
                const double least = choose && data.discarded ? fmin(lambda / 6, range.high) : 0;
                const Minimum best =
                    minimize(team, bound, {fmax(range.low, least), range.high}, values);
                const double count = unfitted(team, best.lambda, team.rank);
                v.unfit = fmin(best.value / doubt(count), v.unfit_past);
                variance = v.blend(1.0 / 6);  // a typical share, which does not move with lambda
                if (choose) lambda = select(team, data, v, best.value, range, values);
            }
            team.sync();
            if (team.rank == 0)
                *stored = v, status->lambda = lambda, status->noise = sqrt(variance * v.rays);
            team.sync();
            solution(team);
        }

        ABBA_KERNEL static double doubt(double count) { return 1 + 1.5 / sqrt(count); }

        // Of the probe's noise. An unmatched B can blow its residual up, which does not count.
        template <class Team>
        ABBA_KERNEL double unfitted(Team team, double lambda, int slot) const {
            const Tikhonov::Misfit misfit = probe.misfit(team, lambda, slot, z);
            return fmax(fmin(misfit.squared, misfit.overlap), 1e-100);
        }

        template <class Team>
        ABBA_KERNEL double select(Team team, const Tikhonov& data, const Variances& v,
                                  double upper_variance, Range range, double* values) const {
            // A well-conditioned system that fits everything does not amplify noise, and lambda
            // could only shrink signal and noise alike.
            const Range sigma = probe.singular_values();
            if (sigma.low > 0.1 * sigma.high && fabs(*probe.floor) < 0.1 * *probe.beta) return 0;
            // Noise of this variance leaves a residual of variance * (m - trace), and
            // m - trace = z'(z - A x(z)).
            const auto excess = [&](double at, int slot) {
                const double left = probe.misfit(team, at, slot, z).overlap;
                return data.misfit(team, at, slot).squared - v.blend(1 - left / v.rays) * left;
            };
            const double lambda = last_feasible(team, excess, range, values);

            // With few directions fitted, one large share of the noise can pass for signal, and a
            // tiny singular value then ruins x. So going on must gain more than chance would.
            constexpr double few = 100;
            range.low = fmax(range.low, lambda);
            if (!(upper_variance > 0) || v.rays - unfitted(team, range.low, team.rank) > 5 * few)
                return lambda;
            const auto risk = [&](double at, int slot) {
                const double count = unfitted(team, at, slot), fitted = fmax(v.rays - count, 0.0);
                return data.misfit(team, at, slot).squared / upper_variance - count +
                       3 * fitted / (1 + fitted / few) - 5 / power * log(at);
            };
            const double safe = minimize(team, risk, range, values).lambda;
            return safe > 1.001 * range.low ? safe : lambda;
        }
    };

    Update update(const Status* status) const {
        Update job{projected_.tikhonov(), probe_.coordinates(), variances_.data(), {}, power_};
        if (recycles_) job.solution = projected_.solution(&status->lambda);
        return job;
    }

    // The probe goes on from where the data's lambda leaves it.
    void restart(const double* lambda, T* work) {
        backend_.together(projected_.solution(lambda));
        projected_.residual(probe_.krylov(), work);
        probe_.restart(work);
        end_cycle();
    }

    void recycle(int count, const double* lambda) {
        projected_.recycle(probe_.krylov(), count, lambda);
        end_cycle();
    }

    void end_cycle() {
        Variances* v = variances_.data();
        backend_.for_each(1, [=] ABBA_KERNEL(int64_t) { v->unfit_past = v->unfit; });
    }

private:
    Backend& backend_;
    int64_t m_;
    bool recycles_;
    double power_;
    std::unique_ptr<Probe<Backend, T>> own_;
    Probe<Backend, T>& probe_;
    Projected<Backend, T> projected_;
    BufferOf<Backend, Variances> variances_;
};

}  // namespace abba
