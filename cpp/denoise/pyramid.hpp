// The filters between two scales of the denoiser, along one axis, for any back end.
#pragma once

#include "denoise/block.hpp"

namespace abba::denoise {

// The coarse pixel that covers b and c. Their neighbours a and d hold aliasing down.
ABBA_SHARED float halved(float a, float b, float c, float d) {
    return 0.4375f * (b + c) + 0.0625f * (a + d);
}

// A fine pixel, by linear interpolation between the coarse one that covers it and the next nearest.
ABBA_SHARED float doubled(float own, float beside) { return 0.75f * own + 0.25f * beside; }

}  // namespace abba::denoise
