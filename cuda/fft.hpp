// Real FFTs by cuFFT, on the default stream.
#pragma once

#include <functional>
#include <numeric>

#include "array.hpp"

namespace abba::cuda {

// Of `count` arrays of this shape, which has one or two axes. Neither way divides by the size.
class Fft {
public:
    Fft(std::vector<int> shape, int count, int device)
        : shape_(std::move(shape)), count_(count), device_(device) {
        if (shape_.empty() || shape_.size() > 2) throw std::invalid_argument("an FFT's shape");
        reals_ = std::accumulate(shape_.begin(), shape_.end(), int64_t(count), std::multiplies<>());
        halves_ = reals_ / shape_.back() * (shape_.back() / 2 + 1) * 2;
    }

    void forward(const Array& values, const Array& spectra) {
        const DeviceScope scope(device_);
        check(cufftExecR2C(plan(CUFFT_R2C), values.data<float>(reals_), complex(spectra)),
              "cufftExecR2C");
    }

    // It overwrites the spectra.
    void inverse(const Array& spectra, const Array& values) {
        const DeviceScope scope(device_);
        check(cufftExecC2R(plan(CUFFT_C2R), complex(spectra), values.data<float>(reals_)),
              "cufftExecC2R");
    }

private:
    cufftComplex* complex(const Array& spectra) const {
        return reinterpret_cast<cufftComplex*>(spectra.data<float>(halves_));
    }

    // A plan holds a work area as large as its data, so it is made only if it is used.
    cufftHandle plan(cufftType type) {
        auto& held = plans_[type == CUFFT_C2R];
        if (!held) {
            cufftHandle handle{};
            check(cufftPlanMany(&handle, int(shape_.size()), shape_.data(), nullptr, 1, 0, nullptr,
                                1, 0, type, count_),
                  "planning an FFT");
            const auto destroy = on_this_device([](cufftHandle own) { cufftDestroy(own); });
            held = {new cufftHandle(handle), [destroy](cufftHandle* own) {
                        destroy(*own);
                        delete own;
                    }};
        }
        return *held;
    }

    std::vector<int> shape_;
    int count_, device_;
    int64_t reals_, halves_;  // in floats
    std::shared_ptr<cufftHandle> plans_[2];
};

}  // namespace abba::cuda
