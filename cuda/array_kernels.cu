#include "array.hpp"
#include "launch.cuh"

namespace abba::cuda {

struct Strided {
    static constexpr int most_axes = 8;
    const char* data;
    int axes, code, bits;
    int64_t shape[most_axes], strides[most_axes];

    template <class U>
    __device__ double at(int64_t offset) const {
        return double(reinterpret_cast<const U*>(data)[offset]);
    }

    template <class Signed, class Unsigned>
    __device__ double whole(int64_t offset) const {
        return code == dlpack::signed_int ? at<Signed>(offset) : at<Unsigned>(offset);
    }

    __device__ double operator[](int64_t index) const {
        int64_t offset = 0;
        for (int a = axes - 1; a > 0; index /= shape[a--]) offset += index % shape[a] * strides[a];
        offset += index * strides[0];
        if (code == dlpack::floating) return bits == 32 ? at<float>(offset) : at<double>(offset);
        if (bits == 8) return whole<std::int8_t, std::uint8_t>(offset);
        if (bits == 16) return whole<std::int16_t, std::uint16_t>(offset);
        if (bits == 32) return whole<std::int32_t, std::uint32_t>(offset);
        return whole<std::int64_t, std::uint64_t>(offset);
    }
};

static Strided strided(const dlpack::Tensor& from, int64_t size) {
    const bool whole = from.code <= dlpack::unsigned_int || from.code == dlpack::boolean;
    const bool real = from.code == dlpack::floating && from.bits >= 32;
    if (!(whole || real) || from.bits < 8 || from.bits > 64 || from.lanes != 1)
        throw std::invalid_argument("a GPU array must hold float32, float64 or whole numbers");
    if (from.ndim > Strided::most_axes || size_of(from) != size)
        throw std::invalid_argument("a GPU array has the wrong size, or more than 8 axes");
    Strided source{static_cast<const char*>(from.data) + from.byte_offset,
                   1,
                   from.code,
                   from.bits,
                   {size},
                   {1}};
    if (from.strides && from.ndim > 0) {
        source.axes = from.ndim;
        std::copy_n(from.shape, from.ndim, source.shape);
        std::copy_n(from.strides, from.ndim, source.strides);
    }
    return source;
}

template <class T>
void convert(const dlpack::Tensor& from, T* to, int64_t size, const dlpack::Tensor* factors) {
    const Strided source = strided(from, size);
    if (factors) {
        const Strided factor = strided(*factors, size);
        for_each(size, [=] __device__(int64_t i) { to[i] = T(source[i] * factor[i]); });
    } else if (!from.strides && from.code == dlpack::floating && from.bits == 8 * sizeof(T)) {
        check(cudaMemcpyAsync(to, source.data, size * sizeof(T), cudaMemcpyDeviceToDevice, nullptr),
              "cudaMemcpyAsync");
    } else {
        for_each(size, [=] __device__(int64_t i) { to[i] = T(source[i]); });
    }
}

template <class T>
double norm(const T* values, int64_t size) {
    const Buffer<double> total(1);
    const Summation sum;
    sum(size, [=] __device__(int64_t i) { return square(values[i]); }, total.data());
    double squared;
    download(&squared, total.data(), sizeof squared);
    return std::sqrt(squared);
}

template void convert(const dlpack::Tensor&, float*, int64_t, const dlpack::Tensor*);
template void convert(const dlpack::Tensor&, double*, int64_t, const dlpack::Tensor*);
template double norm(const float*, int64_t);
template double norm(const double*, int64_t);

}  // namespace abba::cuda
