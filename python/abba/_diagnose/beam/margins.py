"""What the margins of the detector say about the data."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._statistics import median, percentiles

_NEGATIVE = 0.05  # of the highest values; noise takes intensities less far below zero
_DARK = 0.02  # of the highest values; a margin this dark is the air of attenuation
_BRIGHT = 0.35, 0.9  # air is within the first share of the range from the top, or above the second
_COUNTS = 100  # values above this are no attenuation
_ABOUT_ONE = 0.15  # by which the air of a normalized scan may differ from 1


def margins(data: Array) -> list[Array]:
    """The finite values of the outermost 2% of columns, on the left and on the right."""
    width = max(1, data.shape[-1] // 50)
    sides = [side[np.isfinite(side)] for side in (data[..., :width], data[..., -width:])]
    return [side for side in sides if side.size]


def is_intensity(projections: ArrayLike) -> bool:
    """Whether these are intensities, where air is bright, rather than attenuation, where it is 0.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> abba.prepare.is_intensity(sinogram), abba.prepare.is_intensity(np.exp(-sinogram / 10))
    (False, True)
    """
    counts = np.asarray(projections).dtype.kind in "iu"
    return looks_like_intensity(_checks.projections("projections", projections), counts)


def looks_like_intensity(data: Array, counts: bool) -> bool:
    """Whether these floats are intensities. `counts` says that they were stored as integers."""
    sides = [float(median(side)) for side in margins(data)]
    low, middle, high = percentiles(data, 1, 50, 99)
    if not sides or high <= 0 or low < -_NEGATIVE * high or min(sides) <= _DARK * high:
        return False
    if max(sides) < high - _BRIGHT[0] * (high - low) and max(sides) < _BRIGHT[1] * high:
        return False
    profile = np.nan_to_num(data.reshape(-1, data.shape[-1])[:: len(data) // 64 + 1]).mean(axis=0)
    inner = median(np.array_split(profile, 3)[1 if len(profile) > 2 else 0])
    if inner > max(sides) + _DARK * (high - low):
        return False  # highest in the middle: the attenuation of an object wider than the detector
    # A bright margin may also be the object, if the axis is near that edge of the detector.
    both_bright = min(sides) >= middle
    return bool(both_bright or counts or high > _COUNTS or abs(max(sides) - 1) < _ABOUT_ONE)


def open_beam_level(intensities: ArrayLike) -> float:
    """The intensity of air, from the brighter margin. It stands in for a missing flat.

    Examples
    --------
    >>> import abba
    >>> abba.prepare.open_beam_level([[900, 300, 200, 900], [900, 250, 350, 900]])
    900.0
    """
    level = max(
        (float(median(side)) for side in margins(_checks.projections("intensities", intensities))),
        default=0,
    )
    if not level > 0:
        raise ValueError(
            "the margins hold no positive intensities, so they cannot be the open beam"
        )
    return level
