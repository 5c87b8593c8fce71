// A profile has a value for each column of a row. These filters give what SciPy's of one axis do.
#pragma once

#include <vector>

namespace abba::rows {

using Profile = std::vector<double>;

// What lies beyond the ends of a b c d: b a | ... | d c, or c b | ... | c b, or a a | ... | d d.
enum class Ends { reflect, mirror, nearest };

Profile differences(const Profile& values);
Profile gaussian_filter(const Profile& values, double deviation, Ends ends = Ends::reflect);
Profile maximum_filter(const Profile& values, int size);
Profile median_of_seven(const Profile& values);  // with mirrors at the ends

// The profile's image in a mirror at this column, by a cubic spline. It is zero off the detector.
Profile mirror_image(const Profile& values, double center);

// Whittaker's smoother: the least weighted misfit plus weighted second differences.
Profile smoothed(const Profile& values, const Profile& weights, const Profile& stiffness);

// The profile of value(0), value(1) and so on.
template <class Value>
Profile profile_of(std::size_t size, const Value& value) {
    Profile values(size);
    for (std::size_t i = 0; i < size; ++i) values[i] = value(i);
    return values;
}

}  // namespace abba::rows
