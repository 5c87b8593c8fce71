"""Stray hits: single readings, or small clusters in one frame, that are far too bright."""

from __future__ import annotations

import math

import numpy as np

from abba._checks import Array
from abba._device.sinograms import DeviceSinogram, Sinogram
from abba._statistics import deviation, median, percentiles

_CLEAR = 6.0  # deviations of the noise, or of the object's own detail
_FEWEST = 5  # views and columns, which a reading's prediction needs
_PROOF = 3  # hits brighter than air, after which fainter ones are believed too
_FAINTEST = 0.03  # of the peak attenuation; a fainter hit draws no visible streak
_TRACK = 0.25  # of a reading's brightness; a fringe keeps more from view to view, and noise less
_FASTEST = 8  # columns from one view to the next, over which a fringe is followed


def find_hits(
    sinogram: Sinogram, strict: bool = True, confirm: bool = True
) -> tuple[Array, Array, Array]:
    """The views and columns of the hits, and values for them. The views are in order of angle."""
    views, columns = sinogram.shape
    if min(views, columns) < _FEWEST:
        return np.arange(0), np.arange(0), np.zeros(0)
    low, high = percentiles(sinogram[:: views // 32 + 1], 1, 99)
    clear = _CLEAR if strict else _CLEAR / 2
    least = max(
        0.7 * clear * min(deviation(sinogram, 0), deviation(sinogram, 1)), _FAINTEST * (high - low)
    )
    view, column = np.divmod(_dips(sinogram, least), columns)
    if not len(view):
        return view, column, np.zeros(0)

    def near(down: Array | int, across: Array | int) -> Array:
        return np.asarray(
            sinogram[
                _reflect(view[:, None] + down, views), _reflect(column[:, None] + across, columns)
            ]
        )

    # The views before and after predict a reading, with its column's own offset. Its own view's
    # other columns show how well they do.
    across = np.arange(-4, 5)
    errors = near(0, across) - (near(-1, across) + near(1, across)) / 2
    others = np.delete(errors, [3, 4, 5], axis=1)
    trend = median(others, axis=1)
    changes = abs(near(1, across) - near(-1, across)) / 2
    scatter = np.maximum(
        1.48 * median(abs(others - trend[:, None]), axis=1), median(changes, axis=1)
    )
    scatter = np.maximum(scatter, _noise_at(sinogram, near(0, 0)[:, 0] - errors[:, 4]))
    excess = trend - errors[:, 4]
    own = near(0, across)
    rim = np.minimum(own[:, [1, 2]].mean(axis=1), own[:, [6, 7]].mean(axis=1))
    hit = (excess > clear * scatter) & (excess > least) & (rim - own[:, 4] > excess / 2)
    if confirm:
        fringes = hit.copy()
        fringes[hit] = _lie_on_tracks(sinogram, view[hit], column[hit])
        hit &= ~fringes
        if fringes.sum() > max(hit.sum(), _PROOF):  # then some fringes have passed for hits too
            hit &= excess > excess[fringes].max()
    # A gap in the object that lines up with the rays looks the same, but is no brighter than air.
    certain = hit & (own[:, 4] < min(low, 0) - least)
    if strict and certain.sum() < _PROOF:
        busy = np.maximum(changes.max(axis=1), abs(others - trend[:, None]).max(axis=1))
        hit = certain | (hit & (excess > 2 * clear * np.maximum(scatter, busy)))
    values = np.where(
        changes[:, 4] < excess / 4,
        near(0, 0)[:, 0] + excess,
        median(near(0, across[2:-2]), axis=1),
    )
    return view[hit], column[hit], values[hit]


def _dips(sinogram: Sinogram, least: float) -> Array:
    """The flat indices of the values that lie this far below the views before and after."""
    if isinstance(sinogram, DeviceSinogram):
        return sinogram.dips(least)
    beside = np.empty_like(sinogram)
    np.minimum(sinogram[2:], sinogram[:-2], out=beside[1:-1])
    beside[0], beside[-1] = sinogram[1], sinogram[-2]
    beside -= sinogram
    return np.flatnonzero(beside > least)


def _lie_on_tracks(sinogram: Sinogram, view: Array, column: Array) -> Array:
    """Whether the views before and after are bright nearby too, as for a phase fringe."""
    views, columns = sinogram.shape
    reach = min(math.ceil(np.pi * columns / views) + 1, _FASTEST)

    def brightness(down: int, across: Array) -> Array:
        """Against the readings two columns away on either side."""
        rows, places = _reflect(view + down, views)[:, None], column[:, None] + across
        left, own, right = (sinogram[rows, (places + k).clip(0, columns - 1)] for k in (-2, 0, 2))
        return np.asarray((np.minimum(left, right) - own).max(axis=1))

    before, after = (brightness(down, np.arange(-reach, reach + 1)) for down in (-1, 1))
    return np.asarray(np.minimum(before, after) > _TRACK * brightness(0, np.arange(1)))


def _noise_at(sinogram: Sinogram, levels: Array) -> Array:
    """Of a reading's prediction. It grows where fewer photons get through."""
    step = sinogram.size // 30_000 + 1
    predicted = (sinogram[:-2:step] + sinogram[2::step]).ravel() / 2
    order = np.argsort(predicted)
    errors = abs(sinogram[1:-1:step].ravel() - predicted)[order]
    parts = [np.array_split(values, min(8, len(order))) for values in (predicted[order], errors)]
    middles = [part.mean() for part in parts[0]]
    typical = [1.483 * median(part) for part in parts[1]]
    return np.asarray(np.interp(levels, middles, typical))


def _reflect(index: Array, size: int) -> Array:
    return np.asarray(size - 1 - abs(size - 1 - abs(index)))
