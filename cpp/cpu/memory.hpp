// Aligned host memory, and scratch space that is reused from call to call.
#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

namespace abba::cpu {

// Memory that is given back when this ends. A large block may come from those that are kept.
struct Release {
    std::size_t bytes = 0;
    void operator()(void* memory) const;
};
using Block = std::unique_ptr<void, Release>;
Block allocate(std::size_t bytes);

// The system clears each page that it hands out, and a virtual machine may first have to fetch it.
// So from one call with true to the matching one with false, large blocks are kept for later ones.
// They are freed before any other is allocated, and so never raise the peak of such blocks.
void keep_large_blocks(bool keep);

// Uninitialized, so the pages of a basis that a solve never reaches cost nothing.
template <class T>
class Buffer {
public:
    Buffer() = default;
    explicit Buffer(std::int64_t count)
        : data_(allocate(std::size_t(count) * sizeof(T))), size_(count) {}

    T* data() const { return static_cast<T*>(data_.get()); }
    std::int64_t size() const { return size_; }

private:
    Block data_;
    std::int64_t size_ = 0;
};

// Fresh memory costs a page fault per 4 KiB, which rivals the projection that uses it.
class ScratchPool {
public:
    template <class T>
    class Lease {
    public:
        Lease(ScratchPool& pool, std::int64_t count)
            : pool_(pool), buffer_(pool.take(count * std::int64_t(sizeof(T)))) {}
        ~Lease() { pool_.give(std::move(buffer_)); }
        T* data() const { return reinterpret_cast<T*>(buffer_.data()); }

    private:
        ScratchPool& pool_;
        Buffer<char> buffer_;
    };

private:
    Buffer<char> take(std::int64_t bytes) {
        const std::lock_guard<std::mutex> lock(mutex_);
        for (auto it = idle_.begin(); it != idle_.end(); ++it)
            if (it->size() == bytes) {
                Buffer<char> found = std::move(*it);
                idle_.erase(it);
                return found;
            }
        return Buffer<char>(bytes);
    }

    void give(Buffer<char> buffer) {
        const std::lock_guard<std::mutex> lock(mutex_);
        idle_.push_back(std::move(buffer));
    }

    std::mutex mutex_;
    std::vector<Buffer<char>> idle_;
};

template <class T>
using Scratch = ScratchPool::Lease<T>;

}  // namespace abba::cpu
