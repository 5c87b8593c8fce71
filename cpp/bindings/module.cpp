// abba._core: the CPU back end. python/abba/_core.pyi lists what it exports.
#include <pybind11/stl.h>

#include "bindings/host.hpp"
#include "cpu/dispatch.hpp"
#include "cpu/threads.hpp"

namespace {

// Calls the function. Returns the tasks and the seconds of each of its jobs.
pybind11::list jobs_of(const pybind11::function& function) {
    struct Log : std::vector<abba::cpu::JobTimes> {
        vector* outer = abba::cpu::log_jobs(this);
        ~Log() { abba::cpu::log_jobs(outer); }
    } log;
    function();
    pybind11::list jobs;
    for (const auto& job : log) jobs.append(pybind11::make_tuple(job.tasks, job.total));
    return jobs;
}

}  // namespace

PYBIND11_MODULE(_core, module) {
    using namespace abba;
    module.attr("compiler") = ABBA_COMPILER;
    module.attr("cuda_build") = ABBA_CUDA_BUILD;
    module.def("simd_levels", cpu::simd_levels);
    module.def("simd_level", [] { return cpu::active_table().name; });
    module.def("set_simd_level", cpu::set_simd_level);
    module.def("stack_lanes", [] { return cpu::active_kernels<float>().stack_lanes; });
    module.def("thread_count", cpu::thread_count);
    module.def("set_thread_count", cpu::set_thread_count);
    module.def("keep_large_blocks", cpu::keep_large_blocks);
    module.def("empty_bytes", bindings::empty_array<std::uint8_t>);
    module.def("jobs_of", jobs_of);
    bindings::bind_checkpoint(module);
    bindings::bind_denoiser(module);
    bindings::bind_fourier(module);
    bindings::bind_projectors(module);
    bindings::bind_rows(module);
    bindings::bind_solver(module);
}
