// Chooses lambda in each iteration, by whichever rule the options name.
#pragma once

#include "solver/noise.hpp"
#include "solver/rules.hpp"

namespace abba {

template <class Backend, class T>
class ParameterRule {
public:
    ParameterRule(Backend& backend, const Problem<T>& problem, const Options& options,
                  Probe<Backend, T>* shared_probe)
        : backend_(backend),
          options_(options),
          values_(backend.template allocate<double>(search_slots)) {
        if (options.estimate_noise) noise_.emplace(backend, problem, options, shared_probe);
    }

    static Needs needs(const Options& options) {
        if (options.estimate_noise || options.rule == Rule::dp)
            return options.method == Method::ab ? Needs::spectrum : Needs::misfit;
        const bool plain = options.rule == Rule::fixed && options.lambda == 0;
        return plain ? Needs::nothing : Needs::spectrum;
    }

    // Puts lambda in `status`, with the noise level if that is estimated, and points to it.
    const double* choose(const Projected<Backend, T>& projected, Status* status) {
        const Tikhonov problem = projected.tikhonov();
        const RuleOptions options = options_;
        const bool automatic = options.rule == Rule::automatic;
        double* values = values_.data();
        if (!automatic)
            backend_.together([=] ABBA_KERNEL(typename Backend::Team team) {
                const double lambda = classical_rule(team, problem, options, values);
                if (team.rank == 0) status->lambda = lambda;
            });
        if (noise_) noise_->update(projected.steps(), problem, automatic, values, status);
        return &status->lambda;
    }

    void restart(const Status* status, T* spare_sinogram) {
        if (noise_) noise_->restart(&status->lambda, spare_sinogram);
    }

private:
    Backend& backend_;
    const Options& options_;
    BufferOf<Backend, double> values_;
    std::optional<NoiseEstimate<Backend, T>> noise_;
};

}  // namespace abba
