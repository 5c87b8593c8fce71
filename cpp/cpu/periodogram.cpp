#include "cpu/periodogram.hpp"

#include <algorithm>
#include <complex>
#include <unsupported/Eigen/FFT>

#include "cpu/threads.hpp"

namespace abba::cpu {

using std::int64_t;

template <class T>
ViewSpectra<T>::ViewSpectra(int64_t samples, int64_t length)
    : views_(samples / length),
      length_(length),
      groups_(std::clamp<int64_t>(views_ / 16, 1, 64)),
      power_(groups_ * (length / 2)) {}

// Two real views make one complex signal s, and their powers add up to (|S_j|^2 + |S_-j|^2) / 2.
template <class T>
const double* ViewSpectra<T>::power(const T* residual) {
    const int64_t frequencies = length_ / 2;
    if (frequencies == 0) return nullptr;
    std::fill(power_.begin(), power_.end(), 0.0);
    parallel_for(groups_, [&](int64_t group) {
        Eigen::FFT<double> fft;
        std::vector<std::complex<double>> signal(length_), spectrum(length_);
        const int64_t last = views_ * (group + 1) / groups_;
        for (int64_t view = views_ * group / groups_; view < last; view += 2) {
            const T* samples = residual + view * length_;
            for (int64_t i = 0; i < length_; ++i)
                signal[i] = {samples[i], view + 1 < last ? samples[length_ + i] : T(0)};
            fft.fwd(spectrum.data(), signal.data(), length_);
            for (int64_t j = 1; j <= frequencies; ++j)
                power_[group * frequencies + j - 1] +=
                    (std::norm(spectrum[j]) + std::norm(spectrum[length_ - j])) / 2;
        }
    });
    for (int64_t i = frequencies; i < groups_ * frequencies; ++i)
        power_[i % frequencies] += power_[i];
    return power_.data();
}

template class ViewSpectra<float>;
template class ViewSpectra<double>;

}  // namespace abba::cpu
