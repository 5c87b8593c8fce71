// A pool of each device's memory. Everything here is for the current device.
//
// cudaMalloc and cudaFree can each stall the whole card, so a block that is dropped is kept for
// the next request of about its size. Kernels may still be at work on it. That is safe, because
// the next owner's kernels join the same stream behind them.
#pragma once

#include "runtime.hpp"

namespace abba::cuda {

using Memory = std::shared_ptr<void>;

Memory allocate_bytes(std::int64_t bytes);

// The point from which earlier owners are done with this memory. Another stream must wait for it.
const Event& vacated(const Memory& memory);

// Says that another library works on it in a stream of its own. The whole device is then waited for
// before the memory is used again.
void lend_to_another_stream(const Memory& memory);

// The bytes that can be allocated, which includes the pool's idle blocks.
std::size_t free_memory();

// Gives the idle blocks back to the driver, where other libraries can get at them.
void release_idle_memory();

// Does so only if the driver has fewer bytes than these left.
void make_room(std::size_t bytes);

// Between `true` and its `false`, which may be nested, the pools keep all that a run will use
// again. At other times each keeps only a little. It holds for all devices.
void keep_idle_memory(bool on);

// While this is on, new memory holds NaN, so a kernel that writes nothing cannot pass a check on
// what an earlier one left there. It holds for all devices, and returns the earlier setting.
bool poison_new_memory(bool on);

template <class T>
class Buffer {
public:
    Buffer() = default;
    explicit Buffer(std::int64_t count)
        : memory_(allocate_bytes(count * std::int64_t(sizeof(T)))) {}
    T* data() const { return static_cast<T*>(memory_.get()); }

private:
    Memory memory_;
};

}  // namespace abba::cuda
