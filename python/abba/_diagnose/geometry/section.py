"""Measurements on a tilt series of a flat section that is wider than the detector.

The section's normal is the direction of the rays at an angle of zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._geometry import ParallelBeam
from abba._operators import projectors
from abba._statistics import median

STEEPEST = 80  # degrees; a steeper ray runs through the section for many times the detector's width
_EITHER_SIDE = math.radians(20)  # of the normal, without which a fading beam could pass for a layer
_LEANS = np.radians(np.arange(-20, 20.1, 0.5))  # of the section against that normal, that are tried
_UNEXPLAINED = 0.2  # of the rms change of the views' means, that a layer leaves at most
_FEWEST = 9  # views
_STRIPS = 4  # of the detector, each of which must see the layer
_HIGH_PASS = 1 / 24  # of the width; what is smoother depends on parts beyond the detector
_CLEAR = 5.0  # deviations of the correlation, by which two views must match
_CONTAINED = 0.99  # of the most structure that any window of the thickness holds


@dataclass(frozen=True)
class Layer:
    """The views' mean attenuation, as `offset` + `attenuation` / cos(angle - `lean`)."""

    attenuation: float
    offset: float  # which is zero if the open beam is right
    lean: float  # in radians


def tilts_of(angles: Array) -> Array:
    """The angles between -π and π."""
    return np.asarray((angles + np.pi) % (2 * np.pi) - np.pi)


def is_tilt_series(angles: Array) -> bool:
    """Whether enough views lie on both sides of the normal, and none runs along the section."""
    tilts = tilts_of(angles)
    is_two_sided = min(tilts.max(), -tilts.min()) >= _EITHER_SIDE
    is_shallow = abs(tilts).max() <= math.radians(STEEPEST) + 1e-6
    return bool(len(tilts) >= _FEWEST and is_two_sided and is_shallow)


def find_layer(rows: Array, angles: Array) -> Layer | None:
    """The even layer that these (views, some rows, columns) of attenuation show, if they show one.

    An object within the detector has the same mass in every view. A layer's grows with the tilt.
    """
    tilts, means = tilts_of(angles), rows.mean(axis=(1, 2), dtype=float)
    fits = []
    for lean in _LEANS[np.cos(tilts[:, None] - _LEANS).min(axis=0) > 0.1]:
        paths = 1 / np.cos(tilts - lean)
        attenuation, offset = np.polyfit(paths, means, 1)
        layer = Layer(float(attenuation), float(offset), float(lean))
        fits.append((np.std(means - attenuation * paths), layer))
    misfit, layer = min(fits, key=lambda fit: fit[0])
    if not (layer.attenuation > 0 and misfit < _UNEXPLAINED * means.std()):
        return None
    strips = [part.mean(axis=(1, 2)) for part in np.array_split(rows, _STRIPS, axis=2) if part.size]
    growths = np.polyfit(1 / np.cos(tilts - layer.lean), np.transpose(strips), 1)[0]
    return layer if growths.min() > layer.attenuation / 3 else None


def vertical_jitter_in(frames: Array, angles: Array) -> float | None:
    """The rms of the rows by which the views jitter, if that is clear and a row or more.

    No tilt moves a feature along the axis, so any such lag between neighbouring views is a shift.
    """
    from scipy import fft

    views, (_, rows, columns) = _details(frames[np.argsort(tilts_of(angles))]), frames.shape
    views -= views.mean(axis=0)  # which holds the detector's own pattern
    spectra = fft.rfft2(views * np.outer(np.hanning(rows), np.hanning(columns)) ** 0.5)
    matches = fft.irfft2(spectra[1:] * spectra[:-1].conj(), (rows, columns))
    is_clear = matches.max(axis=(1, 2)) > _CLEAR * matches.std(axis=(1, 2))
    lags = abs(fft.fftfreq(rows, 1 / rows)[matches.max(axis=2).argmax(axis=1)])
    if is_clear.mean() < 1 / 2 or (lag := median(lags[is_clear])) < 1:
        return None
    return float(1.483 * lag / math.sqrt(2))


def depth_of(frames: Array, angles: Array, center: float, thickness: float) -> float:
    """The y of the structure's middle in pixels, if it passes an image of this thickness.

    The frames are aligned parallel views. It is zero if the image holds the structure as it is.
    """
    rows = max(round(thickness), 1)
    margin, columns = rows // 2, frames.shape[2]
    shape = (rows + 2 * margin, columns)
    geometry = ParallelBeam(angles, columns, shape, center=center, angle_unit="rad")
    F = projectors(geometry, "filtered", window="hann")[1]
    details = _details(frames)
    # The fourth power counts a feature for much more than the streaks that it casts.
    images = (F @ np.ascontiguousarray(details[:, row]) for row in range(0, frames.shape[1], 2))
    structure = np.sum([np.sum(image.astype(float) ** 4, axis=1) for image in images], axis=0)
    held = np.convolve(structure, np.ones(rows), "valid")
    depths = margin - np.flatnonzero(held >= _CONTAINED * held.max())  # y falls from row to row
    return 0.0 if 0 in depths else float(depths.mean())


def _details(frames: Array) -> Array:
    """The frames without their finest noise, and without the layer."""
    from scipy.ndimage import gaussian_filter, gaussian_filter1d

    smooth = gaussian_filter(frames, (0, 1, 1), mode="nearest")
    return np.asarray(
        smooth - gaussian_filter1d(smooth, _HIGH_PASS * frames.shape[2], mode="nearest")
    )
