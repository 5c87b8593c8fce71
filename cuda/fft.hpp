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
        run(CUFFT_R2C, "cufftExecR2C", [&](cufftHandle plan) {
            return cufftExecR2C(plan, values.data<float>(reals_), complex(spectra));
        });
    }

    // It overwrites the spectra.
    void inverse(const Array& spectra, const Array& values) {
        run(CUFFT_C2R, "cufftExecC2R", [&](cufftHandle plan) {
            return cufftExecC2R(plan, complex(spectra), values.data<float>(reals_));
        });
    }

private:
    // Its work area is as large as its data, so that comes from the pool for each transform.
    struct Plan {
        cufftHandle handle;
        std::size_t work_bytes;
    };

    cufftComplex* complex(const Array& spectra) const {
        return reinterpret_cast<cufftComplex*>(spectra.data<float>(halves_));
    }

    // Threads may share a plan, as nothing gives up Python's lock between the last two calls.
    template <class Execute>
    void run(cufftType type, const char* name, Execute execute) {
        const DeviceScope scope(device_);
        std::shared_ptr<Plan> plan = plans_[type == CUFFT_C2R];
        if (!plan) plans_[type == CUFFT_C2R] = plan = planned(type);
        const Memory work = allocate_bytes(int64_t(plan->work_bytes));
        check(cufftSetWorkArea(plan->handle, work.get()), "cufftSetWorkArea");
        check(execute(plan->handle), name);
    }

    std::shared_ptr<Plan> planned(cufftType type) {
        constexpr std::size_t tables = 64 << 20;  // bytes, which cuFFT allocates for itself
        make_room(tables);
        const Waiting waiting;
        cufftHandle handle{};
        check(cufftCreate(&handle), "cufftCreate");
        const auto destroy = on_this_device([](Plan* given) {
            const std::unique_ptr<Plan> own(given);
            finish_our_work();  // a transform may still read the plan's tables
            const Waiting destroying;
            cufftDestroy(own->handle);
        });
        const std::shared_ptr<Plan> plan(new Plan{handle, 0}, destroy);
        check(cufftSetAutoAllocation(handle, 0), "cufftSetAutoAllocation");
        check(cufftMakePlanMany(handle, int(shape_.size()), shape_.data(), nullptr, 1, 0, nullptr,
                                1, 0, type, count_, &plan->work_bytes),
              "planning an FFT");
        return plan;
    }

    std::vector<int> shape_;
    int count_, device_;
    int64_t reals_, halves_;  // in floats
    std::shared_ptr<Plan> plans_[2];
};

}  // namespace abba::cuda
