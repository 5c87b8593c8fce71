// The power spectrum of each view, summed over the views, by a direct Fourier sum. That is as much
// arithmetic as one projection, and it spares a dependency on cuFFT.
#pragma once

#include "launch.cuh"

namespace abba::cuda {

template <class T>
class ViewSpectra {
public:
    ViewSpectra(int64_t samples, int64_t length)
        : views_(samples / length),
          length_(length),
          groups_(std::min<int64_t>(views_, 256)),
          circle_(2 * length),
          power_(groups_ * (length / 2)) {
        tabulate_circle();
    }

    int64_t length() const { return length_; }

    void tabulate_circle() {
        double* circle = circle_.data();
        const double step = 6.283185307179586 / double(length_);
        for_each(length_, [=] __device__(int64_t i) {
            circle[2 * i] = cos(step * double(i));
            circle[2 * i + 1] = sin(step * double(i));
        });
    }

    // Frequencies 1 ... length / 2.
    const double* power(const T* residual) {
        const int64_t views = views_, length = length_, groups = groups_, frequencies = length / 2;
        const double* circle = circle_.data();
        double* power = power_.data();
        for_each(groups * frequencies, [=] __device__(int64_t index) {
            const int64_t frequency = index % frequencies + 1;
            double total = 0;
            for (int64_t view = index / frequencies; view < views; view += groups) {
                double real = 0, imaginary = 0;
                for (int64_t i = 0, phase = 0; i < length; ++i) {
                    real += circle[2 * phase] * residual[view * length + i];
                    imaginary += circle[2 * phase + 1] * residual[view * length + i];
                    phase += phase + frequency < length ? frequency : frequency - length;
                }
                total += square(real) + square(imaginary);
            }
            power[index] = total;
        });
        for_each(frequencies, [=] __device__(int64_t j) {
            for (int64_t group = 1; group < groups; ++group)
                power[j] += power[group * frequencies + j];
        });
        return power;
    }

private:
    int64_t views_, length_, groups_;
    Buffer<double> circle_, power_;
};

}  // namespace abba::cuda
