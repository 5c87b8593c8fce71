"""Stray hits: single readings, or small clusters in one frame, that are far too bright."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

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


Hits = tuple[Array, Array, Array]  # their views, their columns, and the values to put there


@dataclass(frozen=True)
class BrightReadings:
    """The readings that are brighter than the views before and after, with an entry for each."""

    view: Array
    column: Array
    repaired: Array  # the value that its surroundings predict
    excess: Array  # by which it is brighter than that
    stands_out: Array  # from the noise and from the object's own detail
    outshines_air: Array  # which no gap in the object can do
    stands_out_far: Array


def find_hits(sinogram: Sinogram, strict: bool = True) -> Hits:
    """The hits in a sinogram whose views are in order of angle. `strict` leaves out faint ones."""
    bright = bright_readings(sinogram, strict)
    return hits_among(bright and _without_fringes(bright, sinogram), strict)


def bright_readings(sinogram: Sinogram, strict: bool) -> BrightReadings | None:
    """The readings that may be hits, or None if there are none."""
    views, columns = sinogram.shape
    if min(views, columns) < _FEWEST:
        return None
    low, high = percentiles(sinogram[:: views // 32 + 1], 1, 99)
    clear = _CLEAR if strict else _CLEAR / 2
    least = max(
        0.7 * clear * min(deviation(sinogram, 0), deviation(sinogram, 1)), _FAINTEST * (high - low)
    )
    view, column = np.divmod(_dips(sinogram, least), columns)
    if not len(view):
        return None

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
    busy = np.maximum(changes.max(axis=1), abs(others - trend[:, None]).max(axis=1))
    repaired = np.where(
        changes[:, 4] < excess / 4,
        near(0, 0)[:, 0] + excess,
        median(near(0, across[2:-2]), axis=1),
    )
    return BrightReadings(
        view,
        column,
        repaired,
        excess,
        stands_out=(excess > clear * scatter) & (excess > least) & (rim - own[:, 4] > excess / 2),
        outshines_air=own[:, 4] < min(low, 0) - least,
        stands_out_far=excess > 2 * clear * np.maximum(scatter, busy),
    )


def _without_fringes(bright: BrightReadings, sinogram: Sinogram) -> BrightReadings:
    """The same readings, of which those on the track of a phase fringe no longer stand out."""
    hit, fringes = bright.stands_out, bright.stands_out.copy()
    fringes[hit] = _lie_on_tracks(sinogram, bright.view[hit], bright.column[hit])
    hit = hit & ~fringes
    if fringes.sum() > max(hit.sum(), _PROOF):  # then some fringes have passed for hits too
        hit &= bright.excess > bright.excess[fringes].max()
    return replace(bright, stands_out=hit)


def hits_among(bright: BrightReadings | None, strict: bool) -> Hits:
    """The bright readings that stand out as hits.

    If `strict`, faint ones count only beside a few that are certain.
    """
    if bright is None:
        return np.arange(0), np.arange(0), np.zeros(0)
    hit = bright.stands_out
    certain = hit & bright.outshines_air
    if strict and certain.sum() < _PROOF:
        hit = certain | (hit & bright.stands_out_far)
    return bright.view[hit], bright.column[hit], bright.repaired[hit]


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
        """How much brighter each reading is than those two columns away on either side."""
        rows, places = _reflect(view + down, views)[:, None], column[:, None] + across
        left, own, right = (sinogram[rows, (places + k).clip(0, columns - 1)] for k in (-2, 0, 2))
        return np.asarray((np.minimum(left, right) - own).max(axis=1))

    before, after = (brightness(down, np.arange(-reach, reach + 1)) for down in (-1, 1))
    return np.asarray(np.minimum(before, after) > _TRACK * brightness(0, np.arange(1)))


def _noise_at(sinogram: Sinogram, levels: Array) -> Array:
    """The noise in the prediction of a reading. It grows where fewer photons get through."""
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
