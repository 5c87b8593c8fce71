// The power spectrum of each view of a residual, summed over the views.
#pragma once

#include <cstdint>
#include <vector>

namespace abba::cpu {

template <class T>
class ViewSpectra {
public:
    ViewSpectra(std::int64_t samples, std::int64_t length);

    std::int64_t length() const { return length_; }
    const double* power(const T* residual);  // frequencies 1 ... length / 2

private:
    std::int64_t views_, length_, groups_;
    std::vector<double> power_;
};

}  // namespace abba::cpu
