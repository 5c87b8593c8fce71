// The stopping rules. They see Status records only.
#pragma once

#include <algorithm>

#include "solver/backend.hpp"
#include "solver/problem.hpp"

namespace abba {

// NCP treats data of unknown shape as consecutive views of this length.
constexpr int64_t longest_flat_view = 1024;

// The normalized cumulative periodogram of white noise is a straight line. `power` holds the
// frequencies above zero, summed over `views`.
ABBA_KERNEL inline void judge_periodogram(const double* power, int64_t frequencies, int64_t views,
                                          Status& status) {
    double total = 0, below = 0, squared = 0, largest = 0;
    for (int64_t j = 0; j < frequencies; ++j) total += power[j];
    for (int64_t j = 0; j < frequencies && total > 0; ++j) {
        below += power[j];
        const double gap = fabs(below / total - double(j + 1) / double(frequencies));
        squared += gap * gap;
        largest = fmax(largest, gap);
    }
    status.ncp = sqrt(squared);
    // The Kolmogorov-Smirnov band at the 5% level.
    status.white = frequencies > 1 && largest <= 1.36 / sqrt(double(frequencies) * double(views));
}

class Stopping {
public:
    Stopping(const Options& options, const Status& start) : options_(options), seen_{start} {}

    // The name of the rule, if it is met; otherwise null.
    const char* operator()(const Status& status) {
        seen_.push_back(status);
        if (options_.stop == Stop::dp && status.residual <= options_.tau * options_.noise_norm)
            return "dp";
        if (options_.stop == Stop::rns &&
            std::abs(ago(1).residual - status.residual) < options_.tol * ago(1).residual)
            return "rns";
        if (options_.stop == Stop::ncp &&
            (status.white || (count() >= 3 && status.ncp >= std::max(ago(1).ncp, ago(2).ncp))))
            return "ncp";
        const bool filtered = options_.method == Method::fa || options_.method == Method::fista;
        if (options_.stop == Stop::automatic && (filtered ? solved() : settled())) return "auto";
        return nullptr;
    }

private:
    static constexpr int window = 4;

    int count() const { return int(seen_.size()) - 1; }
    const Status& ago(int steps) const { return seen_[count() - steps]; }

    bool steady(double Status::* quantity, int steps, double tolerance) const {
        if (count() < steps) return false;
        double low = ago(0).*quantity, high = low;
        for (int i = 1; i < steps; ++i)
            low = std::min(low, ago(i).*quantity), high = std::max(high, ago(i).*quantity);
        return high <= low * (1 + tolerance);
    }

    // The preconditioned residual is about the distance to the solution. Where the data leave a
    // part of the image open it falls slowly, and that part is not worth a long wait.
    bool solved() const {
        const double tol = options_.tol_factor * options_.tol;
        if (count() >= options_.auto_steps) return true;
        return options_.method == Method::fista ? ago(0).change <= tol
                                                : ago(0).remaining <= tol * seen_[0].remaining;
    }

    bool settled() const {
        const double tol = options_.tol;
        if (ago(0).residual < tol * tol * tol * seen_[0].residual) return true;
        // Only the automatic lambda holds the noise back. Under any other, waiting does harm.
        const bool automatic = options_.rule == Rule::automatic;
        if (!automatic && ago(0).residual <= ago(0).noise && steady(&Status::noise, 2, 10 * tol))
            return true;
        if (!steady(&Status::noise, window, tol)) return false;
        // The L-curve can rest in a false corner for many steps, far above the noise.
        if (options_.rule == Rule::lcurve && ago(0).residual > 2 * ago(0).noise) return false;
        // Where noise dominates the residual, lambda shows better whether the image still changes.
        // But it starts anew in each cycle.
        if (automatic && ago(0).lambda > 0 && count() <= options_.cycle)
            return steady(&Status::lambda, window, 10 * tol);
        return steady(&Status::residual, window, automatic ? tol / 10 : tol / 3);
    }

    const Options& options_;
    std::vector<Status> seen_;
};

}  // namespace abba
