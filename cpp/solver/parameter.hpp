// Chooses lambda in each iteration, by whichever rule the options name.
#pragma once

#include "solver/noise.hpp"
#include "solver/rules.hpp"
#include "solver/snapshot.hpp"

namespace abba {

template <class Backend, class T>
class ParameterRule {
    using Noise = NoiseEstimate<Backend, T>;

public:
    ParameterRule(Backend& backend, const Problem<T>& problem, const Options& options,
                  Probe<Backend, T>* shared_probe)
        : backend_(backend),
          options_(options),
          values_(backend.template allocate<double>(search_slots + 1)) {
        if (options.rule == Rule::optimal) error_.emplace(backend, problem, options.cycle);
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
        double* values;  // for a search; after them comes the sum of the weights of Rule::wgcv
        int choices;     // since the last plain restart, with this one
        Status* status;

        template <class Team>
        ABBA_KERNEL void operator()(Team team) const {
            const bool automatic = options.rule == Rule::automatic;
            double weights = 0;
            if (options.rule == Rule::wgcv) {
                weights = (choices > 1 ? values[search_slots] : 0) + stationary_weight(problem);
                team.sync();  // all have read the sum
            }
            const double lambda =
                automatic ? 0 : classical_rule(team, problem, options, weights / choices, values);
            if (team.rank == 0) {
                values[search_slots] = weights;
                const Range sigma = problem.svd.k ? problem.singular_values() : Range{};
                status->least = sigma.low, status->greatest = sigma.high;
                if (!automatic) status->lambda = lambda;
            }
            team.sync();
            if (estimate_noise) noise(team, problem, automatic, values, status);
        }
    };

    Choice choice(Krylov<Backend, T>& krylov, const Projected<Backend, T>& projected,
                  Status* status) {
        return {projected.tikhonov(),
                options_.choose ? chosen_on_the_host(krylov) : RuleOptions(options_),
                noise_.has_value(),
                noise_ ? noise_->update(status) : typename Noise::Update{},
                values_.data(),
                ++choices_,
                status};
    }

    void restart(const Status* status, T* spare_sinogram) {
        choices_ = 0;
        if (error_) error_->clear();
        if (noise_) noise_->restart(&status->lambda, spare_sinogram);
    }

    void recycle(int count, const double* lambda) {
        if (error_) error_->clear();
        if (noise_) noise_->recycle(count, lambda);
    }

private:
    RuleOptions chosen_on_the_host(Krylov<Backend, T>& krylov) {
        Snapshot snapshot = snapshot_of(backend_, krylov);
        if (error_) error_->add_to(snapshot, krylov);
        return {Rule::fixed, options_.choose(snapshot)};
    }

    Backend& backend_;
    const Options& options_;
    BufferOf<Backend, double> values_;
    int choices_ = 0;
    std::optional<Noise> noise_;
    std::optional<ErrorInSpace<Backend, T>> error_;
};

}  // namespace abba
