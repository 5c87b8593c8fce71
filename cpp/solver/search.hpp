// Searches over lambda. A team evaluates a logarithmic grid in parallel and zooms in on it.
// Functions are called as f(lambda, slot), where no two calls at one time share a slot.
#pragma once

#include "solver/backend.hpp"

namespace abba {

constexpr int search_slots = 64;

struct Range {
    double low, high;
};

template <class Team, class Function>
ABBA_KERNEL void tabulate(Team team, Function f, double low, double step, int begin, int end,
                          double* values) {
    team.sync();  // all have read the previous table
    for (int j = begin + team.rank; j < end; j += team.size) values[j] = f(exp(low + j * step), j);
    team.sync();
}

struct Minimum {
    double lambda, value;
};

template <class Team, class Function>
ABBA_KERNEL Minimum minimize(Team team, Function f, Range range, double* values) {
    double low = log(range.low), high = log(range.high);
    for (int zoom = 0, points = search_slots;; ++zoom, points = 9) {
        const double step = (high - low) / (points - 1);
        tabulate(team, f, low, step, 0, points, values);
        int best = 0;
        for (int j = 1; j < points; ++j)
            if (values[j] < values[best] || !is_finite(values[best])) best = j;
        const int left = best > 0 ? best - 1 : 0, right = best + 1 < points ? best + 1 : best;
        if (zoom == 5) {
            const double bend = values[left] - 2 * values[best] + values[right];
            const bool parabola = right - left == 2 && bend > 0 && is_finite(bend);
            const double shift = parabola ? (values[left] - values[right]) / (2 * bend) : 0;
            return {exp(low + (best + shift) * step), values[best]};
        }
        high = low + right * step;
        low += left * step;
    }
}

// The largest lambda in the range with f <= 0, or zero if there is none.
template <class Team, class Function>
ABBA_KERNEL double last_feasible(Team team, Function f, Range range, double* values) {
    double low = log(range.low), high = log(range.high);
    for (int zoom = 0, points = 32;; ++zoom, points = 9) {
        const double step = (high - low) / (points - 1);
        // From the top down, a team's worth of points at a time.
        int last = points - 1;
        for (int known = points; last >= 0 && last < known;) {
            const int end = known;
            known = end > team.size ? end - team.size : 0;
            tabulate(team, f, low, step, known, end, values);
            while (last >= known && !(values[last] <= 0)) --last;
        }
        if (last < 0) return zoom == 0 ? 0 : exp(low);
        if (last == points - 1) return exp(high);
        low += last * step;
        if (zoom == 4) return exp(low + step * values[last] / (values[last] - values[last + 1]));
        high = low + step;
    }
}

}  // namespace abba
