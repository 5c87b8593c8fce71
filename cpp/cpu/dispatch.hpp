// Chooses among the builds of the kernels at run time.
#pragma once

#include <string>
#include <vector>

#include "kernels/table.hpp"

namespace abba::cpu {

// The levels that this build and this CPU both have, lowest first.
std::vector<std::string> simd_levels();
void set_simd_level(const std::string& name);
const kernels::Table& active_table();

template <class T>
const kernels::Kernels<T>& active_kernels() {
    if constexpr (sizeof(T) == sizeof(float))
        return active_table().f32;
    else
        return active_table().f64;
}

}  // namespace abba::cpu
