// Errors of gain in all columns: what is rough in both halves of the scan, and is not mirrored.
#include <numeric>

#include "rows/statistics.hpp"
#include "rows/stripes.hpp"

namespace abba::rows {
namespace {

constexpr double rougher = 1.25;  // times what the halves differ by; fainter errors are lost in it
constexpr double everywhere = 0.2;  // of the roughness, in each stretch; an object's detail ends
constexpr double white = -0.15;     // the mean sign of neighbouring bends: -0.46 for noise
constexpr double tubes = 0.3;       // the mean sign of mirrored bends, above which they are tubes

double sign(double value) { return (value > 0) - (value < 0); }

template <class Value>
double mean_of(std::size_t first, std::size_t stop, const Value& value) {
    double total = 0;
    for (std::size_t i = first; i < stop; ++i) total += value(i);
    return total / double(stop - first);
}

Profile summed(const Profile& slopes) {
    Profile values(slopes.size() + 1);
    std::partial_sum(slopes.begin(), slopes.end(), values.begin() + 1);
    return values;
}

// The second differences, with a zero at each end.
Profile bends_of(const Profile& values) {
    Profile bends = differences(differences(values));
    bends.insert(bends.begin(), 0);
    bends.push_back(0);
    return bends;
}

// Whether the profile jumps between columns beyond chance, in air as behind the object.
bool is_rough(const Profile& profile, const Profile& bends, double roughness, double chance) {
    const std::size_t size = bends.size(), edge = std::max<std::size_t>(size / 16, 8);
    const auto capped = [&](std::size_t i) { return std::min(std::abs(bends[i]), 2 * roughness); };
    double smoothest =
        std::min(mean_of(1, edge + 1, capped), mean_of(size - edge - 1, size - 1, capped));
    for (int part = 0; part < 8; ++part)
        smoothest = std::min(smoothest, mean_of(start_of_part(part, 8, size),
                                                start_of_part(part + 1, 8, size), capped));
    const auto [low, high] = std::minmax_element(profile.begin(), profile.end());
    const auto goes_on = [&](std::size_t i) { return sign(bends[i] * bends[i - 1]); };
    return roughness > (rougher + 3 / std::sqrt(double(size))) * chance &&
           roughness > faintest / 4 * (*high - *low) && smoothest > everywhere * roughness &&
           mean_of(1, size, goes_on) < white;
}

bool is_tubes_within_tubes(const Profile& bends, double center) {
    const Profile own = gaussian_filter(bends, 1.2), other = mirror_image(own, center);
    double signs = 0, count = 0;
    for (std::size_t i = 0; i < own.size(); ++i)
        signs += sign(own[i] * other[i]), count += other[i] != 0;
    return count > fewest && signs / count > tubes + 3 / std::sqrt(count);
}

// The curve must follow the detail that stands out on both sides of the axis.
Profile weights_of(const Profile& profile, double spread, std::optional<double> center) {
    const std::size_t size = profile.size();
    if (!center) return Profile(size, 1);
    const Profile coarse = gaussian_filter(profile, 3, Ends::nearest);
    const Profile fine = gaussian_filter(
        profile_of(size, [&](std::size_t i) { return profile[i] - coarse[i]; }), 0.7);
    const Profile twin = mirror_image(fine, *center);
    const auto weight = [&](std::size_t i) {
        const double weaker = std::min(std::abs(fine[i]), std::abs(twin[i]));
        return fine[i] * twin[i] > 0 && weaker > 2 * spread ? 1e4 : 1.0;
    };
    return maximum_filter(profile_of(size, weight), 5);
}

// The object's share of the profile. It may bend by `usual`, and more where it is seen to.
Profile smooth_curve(const Profile& profile, const Profile& weights, double spread, double usual) {
    Profile curve, bending(profile.size() - 2);
    for (int round = 0; round < 8; ++round) {
        const auto stiffness = [&](std::size_t i) {
            return spread * spread / (usual * usual + 1.2 * bending[i]);
        };
        curve = smoothed(profile, weights, profile_of(bending.size(), stiffness));
        bending = differences(differences(curve));
        for (double& bend : bending) bend *= bend;
        bending = gaussian_filter(bending, 1);
    }
    return curve;
}

}  // namespace

GainErrors suspect_gain_errors(const Halves& halves, std::optional<double> center) {
    const Profile first = summed(halves.first), second = summed(halves.second);
    const std::size_t size = first.size();
    const Profile profile =
        profile_of(size, [&](std::size_t i) { return (first[i] + second[i]) / 2; });
    const Profile apart =
        profile_of(size, [&](std::size_t i) { return (first[i] - second[i]) / 2; });
    const Profile bends = bends_of(profile), chances = bends_of(apart);
    const double roughness = robust_deviation(bends), chance = robust_deviation(chances);
    if (!is_rough(profile, bends, roughness, chance) ||
        (center && is_tubes_within_tubes(bends, *center)))
        return {Profile(size), 0, 0};

    const double spread = std::sqrt((roughness * roughness - chance * chance) / 6);
    const double usual = std::max(
        robust_deviation(differences(differences(gaussian_filter(apart, 1.5)))), spread / 40);
    const Profile curve = smooth_curve(profile, weights_of(profile, spread, center), spread, usual);
    const auto agrees = [&](std::size_t i) {
        return sign(std::abs(bends[i]) - std::abs(chances[i]));
    };
    return {profile_of(size, [&](std::size_t i) { return profile[i] - curve[i]; }), spread,
            mean_of(0, size, agrees) * std::sqrt(double(size))};
}

}  // namespace abba::rows
