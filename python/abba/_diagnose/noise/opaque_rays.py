"""Whether some rays are so much noisier than the rest that they should count for less."""

from __future__ import annotations

import numpy as np

from abba._checks import Array

_OPAQUE = 4.0  # attenuation
_SOME_RAYS = 99.8  # the percentile of the rays that must be that opaque


def has_opaque_rays(attenuation: Array) -> bool:
    """Whether enough rays get so few photons that weights from the counts are worth their cost."""
    return bool(np.percentile(attenuation, _SOME_RAYS) > _OPAQUE)
