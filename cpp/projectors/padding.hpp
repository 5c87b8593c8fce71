// The layout of the columns that the cone kernels read.
#pragma once

#include "cpu/threads.hpp"

namespace abba::projectors {

constexpr int widest = 16;  // lanes, on any instruction set

// Neighbouring columns share one margin of two vectors. An odd number of cache lines spreads them
// over the sets.
constexpr std::int64_t padded_length(std::int64_t length, int lanes) {
    return (cpu::ceil_div(length + 2 * lanes, widest) | 1) * widest;
}

}  // namespace abba::projectors
