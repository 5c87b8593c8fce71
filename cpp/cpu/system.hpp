// All that the core asks of the operating system and the processor. Nothing else in cpp/ differs
// between Linux, macOS and Windows.
#pragma once

#include <cstddef>

namespace abba::system {

// Aligned to a cache line, or to a huge page if it is large. Throws std::bad_alloc.
void* allocate(std::size_t bytes);
void release(void* memory);

// Runs this in each child that is forked from now on, where there is such a thing.
void in_forked_children(void (*action)());

// What both the processor and the operating system support.
bool has_avx2();
bool has_avx512();

}  // namespace abba::system
