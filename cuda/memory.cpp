#include "memory.hpp"

#include <algorithm>
#include <atomic>
#include <map>
#include <mutex>
#include <utility>
#include <vector>

namespace abba::cuda {
namespace {

using std::size_t;

constexpr size_t kept_between_runs = 256 << 20;  // bytes
std::atomic<int> runs{0};
std::atomic<bool> poisons{false};

struct Block {
    void* start = nullptr;
    size_t bytes = 0;
    Event vacated;
    bool is_lent = false;
};

// The largest block that serves this request. Small lists change their length from slab to slab.
size_t largest_for(size_t bytes) {
    constexpr size_t small = 1 << 20, tiny = 512;
    return bytes + std::max(bytes / 8, std::clamp(bytes, tiny, small));
}

void finish_all_work() {
    const Waiting waiting;
    check(cudaDeviceSynchronize(), "cudaDeviceSynchronize");
}

// Nothing waits while it holds the mutex, as the thread that wants it may hold Python's lock.
class Pool {
public:
    static Pool& of_this_device() { return of(current_device()); }

    static Pool& of(int device) {
        const std::lock_guard lock(table_mutex_);
        return by_device_[device];
    }

    static std::vector<int> devices() {
        const std::lock_guard lock(table_mutex_);
        std::vector<int> numbers;
        for (const auto& [device, pool] : by_device_) numbers.push_back(device);
        return numbers;
    }

    std::shared_ptr<Block> take(size_t bytes) {
        std::shared_ptr<Block> block = idle_block(bytes);
        if (!block) block = new_block(bytes);
        const std::lock_guard lock(mutex_);
        most_used_ = std::max(most_used_, used_ += block->bytes);
        return block;
    }

    void put_back(const std::shared_ptr<Block>& block) {
        block->vacated.mark();
        const std::lock_guard lock(mutex_);
        used_ -= block->bytes, idle_bytes_ += block->bytes;
        idle_.emplace(block->bytes, block);
    }

    bool holds_too_much() { return runs == 0 && idle_bytes() > kept_between_runs; }

    size_t idle_bytes() {
        const std::lock_guard lock(mutex_);
        return idle_bytes_;
    }

    void release() {
        std::unique_lock lock(mutex_);
        const auto blocks = std::exchange(idle_, {});
        idle_bytes_ = 0, most_used_ = used_;
        lock.unlock();
        if (blocks.empty()) return;
        finish_all_work();  // cudaFree does not promise to wait
        const Waiting waiting;
        for (const auto& [bytes, block] : blocks) check(cudaFree(block->start), "cudaFree");
    }

private:
    std::shared_ptr<Block> idle_block(size_t bytes) {
        const std::lock_guard lock(mutex_);
        const auto found = idle_.lower_bound(bytes);
        if (found == idle_.end() || found->first > largest_for(bytes)) return nullptr;
        idle_bytes_ -= found->first;
        return idle_.extract(found).mapped();
    }

    // Sizes that never come again would pile up in a long process.
    bool is_hoarding() {
        const std::lock_guard lock(mutex_);
        return idle_bytes_ > 2 * most_used_;
    }

    std::shared_ptr<Block> new_block(size_t bytes) {
        if (is_hoarding()) release();
        auto block = std::make_shared<Block>();
        block->bytes = bytes;
        const Waiting waiting;
        cudaError_t status = cudaMalloc(&block->start, bytes);
        if (status == cudaErrorMemoryAllocation && idle_bytes() > 0) {
            static_cast<void>(cudaGetLastError());
            release();
            status = cudaMalloc(&block->start, bytes);
        }
        check(status, ("allocating " + std::to_string(bytes) + " bytes on the GPU").c_str());
        return block;
    }

    static inline std::mutex table_mutex_;
    static std::map<int, Pool>& by_device_;
    std::mutex mutex_;
    std::multimap<size_t, std::shared_ptr<Block>> idle_;  // by size
    size_t idle_bytes_ = 0, used_ = 0, most_used_ = 0;
};

std::map<int, Pool>& Pool::by_device_ = *new std::map<int, Pool>;  // arrays may outlive statics

// The deleter of a `Memory`.
struct Loan {
    std::shared_ptr<Block> block;
    int device;

    void operator()(void*) const noexcept {
        try {
            const DeviceScope scope(device);
            Pool& pool = Pool::of_this_device();
            pool.put_back(block);
            if (pool.holds_too_much()) pool.release();
        } catch (const std::runtime_error&) {  // at exit, the runtime may be gone before us
        }
    }
};

Block& block_of(const Memory& memory) { return *std::get_deleter<Loan>(memory)->block; }

size_t free_in_the_driver() {
    size_t free = 0, total = 0;
    const Waiting waiting;
    check(cudaMemGetInfo(&free, &total), "cudaMemGetInfo");
    return free;
}

}  // namespace

Memory allocate_bytes(std::int64_t bytes) {
    const auto block = Pool::of_this_device().take(size_t(std::max<std::int64_t>(bytes, 1)));
    const Memory memory(block->start, Loan{block, current_device()});
    if (std::exchange(block->is_lent, false)) finish_all_work();
    if (poisons) {
        check(cudaMemsetAsync(block->start, 0xff, block->bytes, nullptr), "cudaMemsetAsync");
        block->vacated.mark();
    }
    return memory;
}

const Event& vacated(const Memory& memory) { return block_of(memory).vacated; }

void lend_to_another_stream(const Memory& memory) { block_of(memory).is_lent = true; }

size_t free_memory() { return free_in_the_driver() + Pool::of_this_device().idle_bytes(); }

void release_idle_memory() { Pool::of_this_device().release(); }

void make_room(size_t bytes) {
    Pool& pool = Pool::of_this_device();
    if (pool.idle_bytes() > 0 && free_in_the_driver() < bytes) pool.release();
}

void keep_idle_memory(bool on) {
    if ((runs += on ? 1 : -1) > 0) return;
    for (const int device : Pool::devices())
        if (Pool& pool = Pool::of(device); pool.holds_too_much()) {
            const DeviceScope scope(device);
            pool.release();
        }
}

bool poison_new_memory(bool on) { return poisons.exchange(on); }

}  // namespace abba::cuda
