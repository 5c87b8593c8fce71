// Chooses lambda in each iteration, by whichever rule the options name.
#pragma once

#include "solver/noise.hpp"
#include "solver/rules.hpp"

namespace abba {

template <class Backend, class T>
class ParameterRule {
    using Noise = NoiseEstimate<Backend, T>;

public:
    ParameterRule(Backend& backend, const Problem<T>& problem, const Options& options,
                  Probe<Backend, T>* shared_probe)
        : options_(options), values_(backend.template allocate<double>(search_slots)) {
        if (options.estimate_noise) noise_.emplace(backend, problem, options, shared_probe);
    }

    static Needs needs(const Options& options) {
        if (options.estimate_noise || options.rule == Rule::dp)
            return options.method == Method::ab ? Needs::spectrum : Needs::misfit;
        const bool plain = options.rule == Rule::fixed && options.lambda == 0 && !options.recycle;
        return plain ? Needs::nothing : Needs::spectrum;
    }

    // Takes the run on pure noise to k steps, and returns its small problem; or null, if none.
    Projected<Backend, T>* probe(int k) { return noise_ ? noise_->reach(k) : nullptr; }

    // A team's job. It puts lambda in the status, with the noise level if that is estimated.
    struct Choice {
        Tikhonov problem;
        RuleOptions options;
        bool estimate_noise;
        typename Noise::Update noise;
        double* values;
        Status* status;

        template <class Team>
        ABBA_KERNEL void operator()(Team team) const {
            const bool automatic = options.rule == Rule::automatic;
            const double lambda = automatic ? 0 : classical_rule(team, problem, options, values);
            if (team.rank == 0) {
                const Range sigma = problem.svd.k ? problem.singular_values() : Range{};
                status->least = sigma.low, status->greatest = sigma.high;
                if (!automatic) status->lambda = lambda;
            }
            team.sync();
            if (estimate_noise) noise(team, problem, automatic, values, status);
        }
    };

    Choice choice(const Projected<Backend, T>& projected, Status* status) const {
        return {projected.tikhonov(), options_,
                noise_.has_value(),   noise_ ? noise_->update(status) : typename Noise::Update{},
                values_.data(),       status};
    }

    void restart(const Status* status, T* spare_sinogram) {
        if (noise_) noise_->restart(&status->lambda, spare_sinogram);
    }

    void recycle(int count, const double* lambda) {
        if (noise_) noise_->recycle(count, lambda);
    }

private:
    const Options& options_;
    BufferOf<Backend, double> values_;
    std::optional<Noise> noise_;
};

}  // namespace abba
