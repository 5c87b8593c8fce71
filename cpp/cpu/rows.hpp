// A scan's values on the host, wherever NumPy has put them.
#pragma once

#include <cstdint>

namespace abba::cpu {

using std::int64_t;

// They are (views, rows, columns), with any strides.
template <class T>
struct Rows {
    T* values;
    int64_t shape[3], strides[3];

    int64_t count() const { return shape[0] * shape[1]; }
    T* line(int64_t view, int64_t row) const {
        return values + view * strides[0] + row * strides[1];
    }
    // The rows of all views are counted through.
    T* row(int64_t index) const { return line(index / shape[1], index % shape[1]); }
};

}  // namespace abba::cpu
