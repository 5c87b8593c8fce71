// Blocks, warps and threads, as fibers on one host thread. A lane runs until it needs its warp, and
// warps take turns at different speeds, so threads are in step only where the code says so.
#include <ucontext.h>

#include <algorithm>
#include <cstdlib>
#include <memory>

#include "cuda_runtime.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#endif

dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace {

constexpr unsigned warp_size = 32;
constexpr std::size_t stack_bytes = 128 << 10;

enum class Wait { nothing, shuffle, barrier, finished };

struct Fiber {
    void* registers[5];
    std::unique_ptr<char[]> memory;
    const void* stack = nullptr;
    std::size_t size = stack_bytes;
    Wait wait = Wait::nothing;
    bool started = false;
    double offered = 0, received = 0;
    unsigned partner = 0;
};

Fiber scheduler, fibers[1024], *running;
const std::function<void()>* kernel;
bool has_waited;  // whether a thread of this kernel has met a barrier or a shuffle

// swapcontext would make two system calls per switch.
[[gnu::noinline, gnu::no_sanitize_address]] void jump(Fiber& to, void (*entry)()) {
    if (to.started) __builtin_longjmp(to.registers, 1);
    to.started = true;
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = to.memory.get();
    context.uc_stack.ss_size = stack_bytes;
    makecontext(&context, entry, 0);
    setcontext(&context);
}

void arrived([[maybe_unused]] void* fake_stack, [[maybe_unused]] bool in_fiber) {
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_finish_switch_fiber(fake_stack, in_fiber ? &scheduler.stack : nullptr,
                                    in_fiber ? &scheduler.size : nullptr);
#endif
}

void serve();

[[gnu::noinline, gnu::no_sanitize_address]] void switch_to(Fiber& from, Fiber& to) {
    void* fake_stack = nullptr;
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_start_switch_fiber(&fake_stack, to.stack, to.size);
#endif
    if (__builtin_setjmp(from.registers) == 0) jump(to, serve);
    arrived(fake_stack, &from != &scheduler);
}

void wait_for(Wait what) {
    if (!running) std::abort();  // see `run_grid`
    has_waited |= what != Wait::finished;
    running->wait = what;
    switch_to(*running, scheduler);
}

void serve() {
    arrived(nullptr, true);
    for (;;) {
        (*kernel)();
        wait_for(Wait::finished);
    }
}

void resume(unsigned thread) {
    running = &fibers[threadIdx.x = thread];
    if (!running->memory) running->memory.reset(new char[stack_bytes]);
    running->stack = running->memory.get();
    scheduler.started = true;
    switch_to(scheduler, *running);
}

// Runs the lanes up to their next wait, and returns that, or `nothing` if they disagree.
Wait step_warp(unsigned first, unsigned lanes, bool reverse) {
    Fiber* warp = fibers + first;
    for (unsigned l = 0; l < lanes; ++l) resume(first + (reverse ? lanes - 1 - l : l));
    for (unsigned l = 1; l < lanes; ++l)
        if (warp[l].wait != warp[0].wait) return Wait::nothing;
    if (warp[0].wait != Wait::shuffle) return warp[0].wait;
    for (unsigned l = 0; l < lanes; ++l) warp[l].received = warp[warp[l].partner].offered;
    return lanes == warp_size ? Wait::shuffle : Wait::nothing;
}

bool run_block(bool reverse) {
    const unsigned warps = (blockDim.x + warp_size - 1) / warp_size;
    for (;;) {
        Wait waits[warp_size];
        std::fill_n(waits, warps, Wait::shuffle);
        while (std::count(waits, waits + warps, Wait::shuffle) > 0)
            for (unsigned w = 0; w < warps; ++w) {
                const unsigned first = (reverse ? warps - 1 - w : w) * warp_size;
                for (unsigned step = 0; step < (w == 0 ? 3 : 1) && waits[w] == Wait::shuffle;
                     ++step)
                    waits[w] = step_warp(first, std::min(warp_size, blockDim.x - first), reverse);
            }
        if (waits[0] == Wait::nothing || std::count(waits, waits + warps, waits[0]) != warps)
            return false;
        if (waits[0] == Wait::finished) return true;
    }
}

}  // namespace

void __syncthreads() { wait_for(Wait::barrier); }

double __shfl_xor_sync(unsigned mask, double value, int lane_mask) {
    running->offered = value;
    running->partner = (threadIdx.x ^ unsigned(lane_mask)) % warp_size;
    wait_for(mask == 0xffffffffu ? Wait::shuffle : Wait::nothing);
    return running->received;
}

bool emulation::run_grid(dim3 grid, dim3 block, bool reverse, const std::function<void()>& thread) {
    gridDim = grid, blockDim = block, kernel = &thread, has_waited = false;
    for (unsigned b = 0; b < grid.x; ++b) {
        blockIdx.x = reverse ? grid.x - 1 - b : b;
        if (b > 0 && !has_waited) {  // a kernel whose first block never waited needs no fibers
            running = nullptr;
            for (unsigned t = 0; t < block.x; ++t)
                threadIdx.x = reverse ? block.x - 1 - t : t, thread();
            continue;
        }
        if (run_block(reverse)) continue;
        for (Fiber& fiber : fibers) fiber = Fiber{};
        return false;
    }
    return true;
}
