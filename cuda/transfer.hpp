// An upload that goes on beside the work of the default stream.
#pragma once

#include <cstring>

#include "array.hpp"

namespace abba::cuda {

class Transfer {
public:
    // The values are copied to pinned memory at once, so the caller need not keep them.
    Transfer(const void* values, int64_t size, int itemsize, int device)
        : array_({size}, itemsize, device) {
        const DeviceScope scope(device);
        const std::size_t bytes = size * itemsize;
        void* pinned = nullptr;
        check(cudaMallocHost(&pinned, bytes), "allocating pinned memory");
        pinned_ = {pinned, [](void* p) { static_cast<void>(cudaFreeHost(p)); }};
        std::memcpy(pinned, values, bytes);
        cudaStream_t stream = nullptr;
        check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), "creating a stream");
        stream_ = {stream, [](cudaStream_t s) {
                       static_cast<void>(cudaStreamSynchronize(s));
                       static_cast<void>(cudaStreamDestroy(s));
                   }};
        check(cudaMemcpyAsync(array_.bytes(size, itemsize), pinned, bytes, cudaMemcpyHostToDevice,
                              stream),
              "cudaMemcpyAsync");
    }

    Array wait() const {
        check(cudaStreamSynchronize(stream_.get()), "an upload");
        return array_;
    }

private:
    // The stream is declared last, so that it ends before the memory that it uses is freed.
    Array array_;
    std::shared_ptr<void> pinned_;
    std::shared_ptr<CUstream_st> stream_;
};

}  // namespace abba::cuda
