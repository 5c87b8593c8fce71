// The sharp sides of stripes. An object's own views have no steps.
#include "rows/statistics.hpp"
#include "rows/stripes.hpp"

namespace abba::rows {
namespace {

constexpr double isolated =
    3;  // times the bends of the profile around it, which a step must exceed
constexpr double twin =
    0.35;  // of a step; with one that high in its mirror image, it may be a wall's

// The greatest bend near each step, once the sharp ones are taken out.
Profile bends_around(const Steps& steps) {
    const std::size_t size = steps.slope.size();
    const auto rest = [&](std::size_t i) {
        return steps.slope[i] - steps.sizes[i] * steps.sharp[i];
    };
    const auto bend = [&](std::size_t i) {
        const std::size_t left = i > 0 ? i - 1 : 0, right = std::min(i + 1, size - 1);
        return steps.sharp[i] ? 0 : std::abs(rest(right) - rest(left)) / double(right - left);
    };
    return maximum_filter(profile_of(size, bend), 7);
}

void compare_with_mirror_image(Steps& steps, double center) {
    const std::size_t size = steps.slope.size();
    const Profile near = maximum_filter(
        profile_of(size, [&](std::size_t i) { return std::abs(steps.sizes[i]); }), 5);
    for (std::size_t i = 0; i < size; ++i) {
        const double between = double(i) + 0.5, opposite = 2 * center - between;
        const double place = opposite - 0.5;
        double other = 0;
        if (place >= 0 && place <= double(size - 1)) {
            const std::size_t left = std::size_t(place), right = std::min(left + 1, size - 1);
            other = near[left] + (place - double(left)) * (near[right] - near[left]);
        }
        steps.mirrored[i] = other >= twin * std::abs(steps.sizes[i]);
        steps.unseen[i] = opposite < 0 || opposite > double(size);
        steps.sharp[i] &= std::abs(between - center) > near_axis;
        steps.sharp[i] &= !steps.unseen[i] || std::abs(steps.sizes[i]) > 2 * clear * steps.noise;
    }
}

}  // namespace

Steps find_steps(const Halves& halves, double peak, std::optional<double> center) {
    const std::size_t size = halves.first.size();
    const Profile slope =
        profile_of(size, [&](std::size_t i) { return (halves.first[i] + halves.second[i]) / 2; });
    const Profile smooth = median_of_seven(slope);
    const Profile sizes = profile_of(size, [&](std::size_t i) { return slope[i] - smooth[i]; });
    const double noise = robust_deviation(differences(slope)) / std::sqrt(2.0);
    const double least = std::max(clear * noise, faintest * peak);
    Steps steps{slope, sizes, noise, least, Marks(size), Marks(size), Marks(size)};

    for (std::size_t i = 0; i < size; ++i) {
        const double height = std::abs(sizes[i]);
        const bool is_steady =
            std::abs(halves.first[i] - halves.second[i]) < height / 2 + 3 * noise;
        steps.sharp[i] = height > least / 2 && is_steady;
    }
    const Profile bends = bends_around(steps);
    for (std::size_t i = 0; i < size; ++i)
        steps.sharp[i] &= std::abs(sizes[i]) + (clear - 1) * noise > isolated * bends[i];
    if (center) compare_with_mirror_image(steps, *center);
    return steps;
}

}  // namespace abba::rows
