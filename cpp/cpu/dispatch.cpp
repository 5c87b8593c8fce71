#include "cpu/dispatch.hpp"

#include <atomic>
#include <stdexcept>

#include "cpu/system.hpp"

namespace abba::kernels {
extern const Table baseline, avx2, avx512, neon;
}

namespace abba::cpu {
namespace {

std::vector<const kernels::Table*> usable_tables() {
    std::vector<const kernels::Table*> tables = {&kernels::baseline};
#if defined(__x86_64__)
    if (system::has_avx2()) tables.push_back(&kernels::avx2);
    if (system::has_avx512()) tables.push_back(&kernels::avx512);
#elif defined(__aarch64__)
    tables.push_back(&kernels::neon);
#endif
    return tables;
}

std::atomic<const kernels::Table*> active{usable_tables().back()};

}  // namespace

std::vector<std::string> simd_levels() {
    std::vector<std::string> names;
    for (const auto* table : usable_tables()) names.emplace_back(table->name);
    return names;
}

void set_simd_level(const std::string& name) {
    for (const auto* table : usable_tables())
        if (name == table->name) {
            active = table;
            return;
        }
    throw std::invalid_argument("this CPU has no SIMD level '" + name + "'");
}

const kernels::Table& active_table() { return *active; }

}  // namespace abba::cpu
