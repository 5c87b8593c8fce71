// The tables of the FFT in kernels/fft.hpp, and what it does to the real rows of a scan. It takes a
// row in each SIMD lane, which is the layout that the gridding and the cone's kernels need anyway.
#pragma once

#include <tuple>
#include <vector>

#include "cpu/memory.hpp"
#include "cpu/rows.hpp"
#include "kernels/table.hpp"

namespace abba::cpu {

class RowFft {
public:
    explicit RowFft(int length);  // which has no prime factor above 5

    // Each row is put `left` places into a period of zeros, and its spectrum is multiplied by the
    // real and even `response`, which has length / 2 + 1 values. `out` gets that period's start.
    template <class T>
    void convolve(const Rows<const T>& in, int left, const T* response, const Rows<T>& out) const;

    // The first `samples` frequencies of each row times its `weights`, which may be null. They are
    // complex, and are multiplied by the complex `factors`. All three are stored row after row.
    template <class T>
    void spectra(const Rows<const T>& in, const T* weights, const float* factors, int samples,
                 T* out) const;

    template <class T>
    kernels::Fft<T> tables() const {
        return {length, radices_.data(), std::get<std::vector<T>>(twiddles_).data(),
                places_.data()};
    }

    const int length;

private:
    std::vector<int> radices_, places_;
    std::tuple<std::vector<float>, std::vector<double>> twiddles_;
    mutable ScratchPool scratch_;
};

}  // namespace abba::cpu
