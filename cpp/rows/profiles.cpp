#include "rows/profiles.hpp"

#include <algorithm>
#include <cmath>

#include "rows/hits.hpp"

namespace abba::rows {
namespace {

// With `reach` more values at each end, which is less than their number.
Profile extended(const Profile& values, int reach, Ends ends) {
    const int size = int(values.size());
    return profile_of(size + 2 * reach, [&](std::size_t place) {
        const int i = int(place) - reach;
        if (i >= 0 && i < size) return values[i];
        if (ends == Ends::reflect) return values[i < 0 ? -1 - i : 2 * size - 1 - i];
        return values[ends == Ends::mirror ? mirrored(i, size) : std::clamp(i, 0, size - 1)];
    });
}

// Those of the cubic B-splines that pass through the values (Unser, IEEE Signal Process. Mag. 16,
// 1999). The recursions start so far beyond the ends that their first values no longer show.
Profile spline_coefficients(const Profile& values, int reach) {
    const double pole = std::sqrt(3.0) - 2;
    Profile all = extended(values, reach, Ends::mirror);
    for (std::size_t i = 1; i < all.size(); ++i) all[i] += pole * all[i - 1];
    for (std::size_t i = all.size() - 1; i-- > 0;) all[i] += pole * all[i + 1];
    for (double& value : all) value *= -6 * pole;
    return all;
}

}  // namespace

Profile differences(const Profile& values) {
    return profile_of(values.size() - 1, [&](std::size_t i) { return values[i + 1] - values[i]; });
}

Profile gaussian_filter(const Profile& values, double deviation, Ends ends) {
    const int reach = int(4 * deviation + 0.5);
    const Profile all = extended(values, reach, ends);
    Profile sums(values.size());
    double total = 0;
    for (int k = -reach; k <= reach; ++k) {
        const double tap = std::exp(-0.5 * k * k / (deviation * deviation));
        for (std::size_t i = 0; i < sums.size(); ++i) sums[i] += tap * all[i + (reach + k)];
        total += tap;
    }
    for (double& sum : sums) sum /= total;
    return sums;
}

Profile maximum_filter(const Profile& values, int size) {
    const Profile all = extended(values, size / 2, Ends::reflect);
    Profile most = values;
    for (int k = 0; k < size; ++k)
        for (std::size_t i = 0; i < most.size(); ++i) most[i] = std::max(most[i], all[i + k]);
    return most;
}

Profile median_of_seven(const Profile& values) {
    const Profile all = extended(values, 3, Ends::mirror);
    return profile_of(values.size(), [&](std::size_t i) { return median_of<7>(&all[i]); });
}

Profile mirror_image(const Profile& values, double center) {
    constexpr int reach = 20;
    const Profile splines = spline_coefficients(values, reach);
    return profile_of(values.size(), [&](std::size_t column) {
        const double place = 2 * center - double(column);
        if (!(place >= 0 && place <= double(values.size() - 1))) return 0.0;
        const double past = place - std::floor(place), left = 1 - past;
        const double* near = &splines[std::size_t(place) + reach - 1];
        const auto inner = [](double t) { return 4 + t * t * (3 * t - 6); };
        return (left * left * left * near[0] + inner(past) * near[1] + inner(left) * near[2] +
                past * past * past * near[3]) /
               6;
    });
}

// The matrix has five diagonals, and is factored as L D L^T.
Profile smoothed(const Profile& values, const Profile& weights, const Profile& stiffness) {
    const int size = int(values.size());
    const auto stiff = [&](int i) { return i >= 0 && i < size - 2 ? stiffness[i] : 0; };
    struct Line {
        double diagonal = 0, next = 0, second = 0, solution = 0;  // of D, and L's column below it
    };
    std::vector<Line> lines(size + 4);
    Line* line = lines.data() + 2;
    for (int i = 0; i < size; ++i) {
        const Line &a = line[i - 1], &b = line[i - 2];
        const double diagonal = weights[i] + stiff(i) + 4 * stiff(i - 1) + stiff(i - 2) -
                                a.next * a.next * a.diagonal - b.second * b.second * b.diagonal;
        const double next = -2 * (stiff(i) + stiff(i - 1)) - a.next * a.second * a.diagonal;
        line[i] = {diagonal, next / diagonal, stiff(i) / diagonal,
                   weights[i] * values[i] - a.next * a.solution - b.second * b.solution};
    }
    for (int i = size - 1; i >= 0; --i)
        line[i].solution = line[i].solution / line[i].diagonal -
                           line[i].next * line[i + 1].solution -
                           line[i].second * line[i + 2].solution;
    return profile_of(size, [&](std::size_t i) { return line[i].solution; });
}

}  // namespace abba::rows
