// As cuFFT does, a plan needs a work area, the inverse spoils its input, and real arrays must be
// aligned like complex ones.
#include "cufft.h"

#include <complex>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <map>
#include <mutex>
#include <vector>

#include "cuda_runtime.h"

namespace {

using Complex = std::complex<double>;

struct Plan {
    std::int64_t height, width, batch;
    cufftType type;
    void* work;
    std::int64_t reals() const { return batch * height * width; }
    std::int64_t halves() const { return batch * height * (width / 2 + 1); }
};

std::mutex mutex;
auto& plans = *new std::map<cufftHandle, Plan>;
cufftHandle last_handle = 0;

// By splitting off the smallest factor. `roots` are those of the whole length, `step` apart.
void transform(const Complex* in, std::int64_t stride, std::int64_t n, Complex* out,
               const std::vector<Complex>& roots) {
    if (n == 1) return void(*out = *in);
    std::int64_t parts = 2;
    while (n % parts) ++parts;
    const std::int64_t length = n / parts, step = std::int64_t(roots.size()) / n;
    for (std::int64_t p = 0; p < parts; ++p)
        transform(in + p * stride, stride * parts, length, out + p * length, roots);
    Complex few[8];
    std::vector<Complex> many(parts > 8 ? parts : 0);
    Complex* own = parts > 8 ? many.data() : few;
    for (std::int64_t k = 0; k < length; ++k) {
        for (std::int64_t p = 0; p < parts; ++p) own[p] = out[p * length + k];
        for (std::int64_t at = k; at < n; at += length) {
            out[at] = own[0];
            for (std::int64_t p = 1; p < parts; ++p) out[at] += own[p] * roots[p * at % n * step];
        }
    }
}

// Along both axes of each (height, width), in place.
void transform(std::vector<Complex>& values, const Plan& plan, double sign) {
    for (const bool along_x : {true, false}) {
        const std::int64_t n = along_x ? plan.width : plan.height,
                           stride = along_x ? 1 : plan.width;
        std::vector<Complex> roots(n), line(n);
        for (std::int64_t k = 0; k < n; ++k) roots[k] = std::polar(1.0, sign * 2 * M_PI * k / n);
        for (std::int64_t nth = 0; n > 1 && nth < plan.reals() / n; ++nth) {
            Complex* first = values.data() + nth / stride * stride * n + nth % stride;
            transform(first, stride, n, line.data(), roots);
            for (std::int64_t k = 0; k < n; ++k) first[k * stride] = line[k];
        }
    }
}

template <class Work>
cufftResult execute(cufftHandle handle, cufftType type, float* reals, cufftComplex* halves,
                    Work work) {
    Plan plan;
    {
        const std::lock_guard lock(mutex);
        if (!plans.count(handle) || plans[handle].type != type) return CUFFT_INVALID_PLAN;
        plan = plans[handle];
    }
    if (std::uintptr_t(reals) % 8 || std::uintptr_t(halves) % 8) return CUFFT_INVALID_VALUE;
    if (!emulation::on_device(reals, 4 * plan.reals()) ||
        !emulation::on_device(plan.work, 8 * plan.halves()) ||
        !emulation::on_device(halves, 8 * plan.halves()))
        return CUFFT_EXEC_FAILED;
    if (!emulation::count_fft()) return CUFFT_SUCCESS;
    const auto run = [=] {
        if (const std::lock_guard lock(mutex); !plans.count(handle)) std::abort();  // its tables
        std::memset(plan.work, 0xff, 8 * plan.halves());
        work(plan);
    };
    return emulation::enqueue(run) == cudaSuccess ? CUFFT_SUCCESS : CUFFT_EXEC_FAILED;
}

}  // namespace

cufftResult cufftCreate(cufftHandle* handle) {
    const std::lock_guard lock(mutex);
    plans[*handle = ++last_handle] = {};
    return CUFFT_SUCCESS;
}

// Only a work area of the caller's own is supported.
cufftResult cufftSetAutoAllocation(cufftHandle, int automatic) {
    return automatic ? CUFFT_INVALID_VALUE : CUFFT_SUCCESS;
}

cufftResult cufftMakePlanMany(cufftHandle handle, int rank, int* n, int* inembed, int, int,
                              int* onembed, int, int, cufftType type, int batch,
                              std::size_t* work_bytes) {
    if (rank < 1 || rank > 2 || inembed || onembed || batch < 1) return CUFFT_INVALID_VALUE;
    const std::lock_guard lock(mutex);
    plans[handle] = {rank == 2 ? n[0] : 1, n[rank - 1], batch, type, nullptr};
    *work_bytes = 8 * plans[handle].halves();
    return CUFFT_SUCCESS;
}

cufftResult cufftSetWorkArea(cufftHandle handle, void* work) {
    const std::lock_guard lock(mutex);
    if (!plans.count(handle)) return CUFFT_INVALID_PLAN;
    plans[handle].work = work;
    return CUFFT_SUCCESS;
}

cufftResult cufftExecR2C(cufftHandle handle, float* in, cufftComplex* out) {
    return execute(handle, CUFFT_R2C, in, out, [=](const Plan& plan) {
        std::vector<Complex> values(in, in + plan.reals());
        transform(values, plan, -1);
        const std::int64_t stored = plan.width / 2 + 1;
        for (std::int64_t i = 0; i < plan.halves(); ++i) {
            const Complex value = values[i / stored * plan.width + i % stored];
            out[i] = {float(value.real()), float(value.imag())};
        }
    });
}

cufftResult cufftExecC2R(cufftHandle handle, cufftComplex* in, float* out) {
    return execute(handle, CUFFT_C2R, out, in, [=](const Plan& plan) {
        std::vector<Complex> values(plan.reals());
        const std::int64_t stored = plan.width / 2 + 1;
        for (std::int64_t i = 0; i < plan.reals(); ++i) {
            const std::int64_t x = i % plan.width, row = i / plan.width, y = row % plan.height;
            const std::int64_t opposite = row - y + (plan.height - y) % plan.height;
            const cufftComplex own =
                x < stored ? in[row * stored + x] : in[opposite * stored + plan.width - x];
            values[i] = {own.x, x < stored ? own.y : -own.y};
        }
        transform(values, plan, 1);
        for (std::int64_t i = 0; i < plan.reals(); ++i) out[i] = float(values[i].real());
        std::memset(in, 0xff, 8 * plan.halves());
    });
}

cufftResult cufftDestroy(cufftHandle handle) {
    const std::lock_guard lock(mutex);
    if (!plans.count(handle)) return CUFFT_INVALID_PLAN;
    plans.erase(handle);
    return CUFFT_SUCCESS;
}
