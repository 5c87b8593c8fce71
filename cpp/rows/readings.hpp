// From a detector's readings to attenuation: the arithmetic of one value, for any back end.
#pragma once

#include <cstdint>
#include <cstring>
#include <limits>

#include "solver/kernel.hpp"

namespace abba::rows {

constexpr float not_measured = std::numeric_limits<float>::quiet_NaN();
constexpr float largest = std::numeric_limits<float>::max();

ABBA_SHARED bool is_finite(float value) { return (value >= -largest) & (value <= largest); }

// The view's flat lies `share` of the way from one series' flat to the next.
ABBA_SHARED float transmission(float reading, float dark, float flat, float next_flat,
                               float share) {
    const float gain = flat + share * (next_flat - flat) - dark;
    return (reading - dark) / (gain > 0 ? gain : not_measured);
}

// -log, to within two units of the last place. It has no branch, so that a loop of it takes SIMD.
// A transmission that is not positive and finite has no attenuation.
ABBA_SHARED float attenuation(float transmission) {
    const bool is_tiny = transmission < 0x1p-100f;
    const float normal = transmission * (is_tiny ? 0x1p64f : 1.f);
    std::uint32_t bits;
    memcpy(&bits, &normal, sizeof bits);
    const std::int32_t power = std::int32_t(bits - 0x3f3504f3u) >> 23;  // the bits of sqrt(1 / 2)
    bits -= std::uint32_t(power) << 23;
    float mantissa;  // from sqrt(1 / 2) to sqrt(2)
    memcpy(&mantissa, &bits, sizeof bits);
    const float s = (1 - mantissa) / (1 + mantissa), z = s * s;  // -log(mantissa) = 2 artanh(s)
    const float series = 2 + z * (2.f / 3 + z * (2.f / 5 + z * (2.f / 7 + z * (2.f / 9))));
    const float value = s * series - 0.6931471805599453f * float(power - (is_tiny ? 64 : 0));
    return value + (((transmission > 0) & (transmission <= largest)) ? 0 : not_measured);
}

}  // namespace abba::rows
