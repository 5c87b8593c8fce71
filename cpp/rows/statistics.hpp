// Robust figures of a row's samples. They give what NumPy's functions of the same names do.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

namespace abba::rows {

using std::int64_t;

// Moves the items for which `goes_first` holds to the front, and returns the first of the others.
// It has no branch, as the CPU could not foresee one.
template <class Item, class Test>
Item* move_to_front(Item* first, Item* last, const Test& goes_first) {
    for (Item* next = first; next != last; ++next) {
        const Item item = *next;
        *next = *first;
        *first = item;
        first += goes_first(item);
    }
    return first;
}

// As std::nth_element, but several times as fast on noise. It also ends if some items are NaN.
template <class Item>
void select(Item* first, Item* nth, Item* last) {
    for (std::uint64_t random = 1; last - first > 1;) {
        const auto any = [&] {
            random = random * 6364136223846793005u + 1442695040888963407u;
            return first[(random >> 33) % std::uint64_t(last - first)];
        };
        const Item a = any(), b = any(), c = any();
        const Item pivot = std::max(std::min(a, b), std::min(std::max(a, b), c));
        Item* split = move_to_front(first, last, [&](const Item& item) { return item < pivot; });
        if (split == first) {  // so those that equal the pivot are the least
            split = move_to_front(first, last, [&](const Item& item) { return !(pivot < item); });
            if (nth < split) return;
        }
        (nth < split ? last : first) = split;
    }
}

// It reorders the values, of which there must be some.
template <class T>
T percentile(std::vector<T>& values, double level) {
    const double place = level / 100 * double(values.size() - 1);
    T *nth = values.data() + int64_t(place), *last = values.data() + values.size();
    select(values.data(), nth, last);
    const double share = place - std::floor(place);
    if (share == 0) return *nth;
    return T(*nth + share * (double(*std::min_element(nth + 1, last)) - *nth));
}

template <class T>
T median(std::vector<T> values) {
    return percentile(values, 50);
}

// The deviation of values about zero, from their median size, to which outliers add little.
template <class T>
double robust_deviation(std::vector<T> values) {
    for (T& value : values) value = std::abs(value);
    return 1.483 * percentile(values, 50);
}

// Where the part with this index begins, if `size` items are cut as by numpy.array_split.
constexpr int64_t start_of_part(int64_t index, int64_t parts, int64_t size) {
    return index * (size / parts) + std::min(index, size % parts);
}

}  // namespace abba::rows
