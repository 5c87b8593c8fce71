// The 3D projectors. As in 2D, the thread count never shows in a result. All views of a
// block cross one tile of the volume while that is in the cache.
#pragma once

#include "cpu/memory.hpp"
#include "projectors/scanner.hpp"

namespace abba::projectors {

class VolumeProjector {
public:
    explicit VolumeProjector(Scanner scanner);

    template <class T>
    void apply(Projection projection, const T* in, T* out) const;

    const Scanner scanner;

private:
    mutable cpu::ScratchPool scratch_;
};

}  // namespace abba::projectors
