#include "cpu/memory.hpp"

#include <map>

#include "cpu/system.hpp"

namespace abba::cpu {
namespace {

constexpr std::size_t large = 32 << 20;  // bytes; the C library keeps smaller blocks by itself
constexpr std::size_t most_waste = 2;    // times the wanted size, that a kept block may have

struct Kept {
    std::mutex mutex;
    std::multimap<std::size_t, void*> blocks;  // by their bytes
    int users = 0;

    void free_all() {
        for (const auto& block : blocks) system::release(block.second);
        blocks.clear();
    }
};

// Never destroyed, as arrays may outlive it. A forked child may have inherited a held lock.
Kept* kept = [] {
    system::in_forked_children([] { kept = new Kept; });
    return new Kept;
}();

}  // namespace

void Release::operator()(void* memory) const {
    if (bytes >= large) {
        const std::lock_guard<std::mutex> lock(kept->mutex);
        if (kept->users > 0) return void(kept->blocks.emplace(bytes, memory));
    }
    system::release(memory);
}

Block allocate(std::size_t bytes) {
    if (bytes >= large) {
        const std::lock_guard<std::mutex> lock(kept->mutex);
        const auto found = kept->blocks.lower_bound(bytes);
        if (found != kept->blocks.end() && found->first / most_waste <= bytes) {
            Block block(found->second, {found->first});
            kept->blocks.erase(found);
            return block;
        }
        kept->free_all();
    }
    return {system::allocate(bytes), {bytes}};
}

void keep_large_blocks(bool keep) {
    const std::lock_guard<std::mutex> lock(kept->mutex);
    kept->users += keep ? 1 : kept->users > 0 ? -1 : 0;
    if (kept->users == 0) kept->free_all();
}

}  // namespace abba::cpu
