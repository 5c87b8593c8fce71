// The 2D projectors: they split the work among threads and lay out memory for the kernels.
// Every sum runs in an order fixed by the geometry, so the thread count never shows in a result.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <tuple>

#include "cpu/memory.hpp"
#include "projectors/slice_plan.hpp"

namespace abba::projectors {

class SliceProjector {
public:
    explicit SliceProjector(Scanner scanner) : scanner(std::move(scanner)) {}

    template <class T>
    void apply(Projection projection, const T* in, T* out) const;

    // The same for up to Kernels::stack_lanes slices at once.
    template <class T>
    void apply_stack(Projection projection, std::vector<const T*> in, std::vector<T*> out) const;

    const Scanner scanner;

private:
    // One application: the kernels in force when it began, and the plan for them.
    template <class T>
    struct Call {
        const Scanner& scanner;
        const kernels::Kernels<T>& kernels;
        const SlicePlan<T>& plan;
        cpu::ScratchPool& scratch;

        void forward(const T* image, T* sinogram) const;
        void transpose(const T* sinogram, T* image) const;
        void back(Projection projection, const T* sinogram, T* image) const;
        void forward_stack(const T* const* images, T* const* sinograms) const;
        void back_stack(Projection projection, const T* const* sinograms, T* const* images) const;
        void transpose_stack(const T* const* sinograms, T* const* images) const;
        void spread_stack(Projection projection, const T* const* images, T* const* sinograms) const;

        kernels::PixelMaps<T> maps(Projection projection) const {
            return plan.maps(scanner.divergent ? depth_power(projection) : 0);
        }
    };

    static int depth_power(Projection projection) {
        return projection == Projection::fbp || projection == Projection::fbp_transpose ? 2 : 1;
    }

    template <class T>
    Call<T> begin(bool stack) const;

    template <class T>
    using Plans =
        std::map<std::pair<int, int>, std::unique_ptr<SlicePlan<T>>>;  // by lanes and window
    mutable std::tuple<Plans<float>, Plans<double>> plans_;
    mutable std::mutex mutex_;
    mutable cpu::ScratchPool scratch_;
};

}  // namespace abba::projectors
