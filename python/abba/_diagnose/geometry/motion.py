"""Signs that the sample moved during the scan. They are quick, and find no shifts to undo."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose.geometry.parallel_views import ParallelViews, in_order
from abba._geometry.circular import Circular, fan_of
from abba._statistics import coarse, median

_FEWEST = 32  # views and columns
_COLUMNS = 512  # to which wider rows are binned
_BLUR = 2.0  # of those; a view that is moved by so much still changes as its gradient does
_JITTER = 0.4  # columns rms, from which a blur shows in the image
_AGREEING = 0.7  # the correlation of the shifts that the two outer parts of the shadow show
_OUTER = 0.3  # of the shadow's detail, in each; an error in the angles moves them differently
_BORNE_OUT = 0.35  # the same correlation, and theirs with shifts that are more than noise
_ERRATIC = -0.3  # that of each view's bend with the next: -2/3 for jitter, over 0 for an object
_DRIFT = 1.0  # columns or rows, between one part of the scan and another
_ALL_ROUND = 1.5 * np.pi  # the arc from which enough views have an opposite one
_SECTORS = 4  # of the half turn, in each of which opposite views give a centre
_MATCHED = 0.25  # of the misfit at a common place, that the parts' own places must leave at most
_CONTAINED = 0.03  # of the peak, that the detector's edges show at most of an object within it


def jitter_in(rows: Array, angles: Array) -> float | None:
    """The rms of horizontal shifts from view to view in columns, if they are clear and matter."""
    if min(len(in_order(angles)[0]), rows.shape[2]) < _FEWEST:
        return None
    views = coarse(rows[:, ::2], _COLUMNS)
    left, right, whole = _bends(views, angles)
    if _correlation(left, right) < _AGREEING or _correlation(whole[1:], whole[:-1]) > _ERRATIC:
        return None
    # A bend has 1.5 times a shift's variance. The median leaves out a few stray views.
    rms = 1.483 * median(abs(whole)) / np.sqrt(1.5) * (rows.shape[2] // views.shape[2])
    return float(rms) if rms > _JITTER else None


def bears_out(rows: Array, angles: Array, shifts: Array) -> bool:
    """Whether the views' neighbours show the erratic part of these horizontal shifts too."""
    left, right, _ = _bends(rows, angles)
    claimed = np.diff(shifts[in_order(angles)[0]], 2)
    pairs = (left, right), (left, claimed), (right, claimed)
    return min(_correlation(*pair) for pair in pairs) > _BORNE_OUT


def _bends(rows: Array, angles: Array) -> tuple[Array, Array, Array]:
    """How far each view lies from between its neighbours: by its two outer parts, and by all."""
    from scipy.ndimage import gaussian_filter1d

    order, turned = in_order(angles)
    views = gaussian_filter1d(rows[order], _BLUR, mode="nearest")
    share = ((turned[1:-1] - turned[:-2]) / (turned[2:] - turned[:-2]))[:, None, None]
    expected = (1 - share) * views[:-2] + share * views[2:]
    bends, slopes = views[1:-1] - expected, np.gradient(views[1:-1] + expected, axis=2) / 2
    bends -= bends.mean(axis=2, keepdims=True)  # which a flickering beam shifts
    pulls, detail = (np.sum(each * slopes, axis=1) for each in (bends, slopes))
    amount = np.cumsum(np.sqrt(detail), axis=1)  # so that one strong feature does not fill both
    place = amount / (amount[:, -1:] + 1e-300)
    left, right, whole = (
        (pulls * part).sum(axis=1) / ((detail * part).sum(axis=1) + 1e-300)
        for part in (place < _OUTER, place > 1 - _OUTER, 1)
    )
    return left, right, whole


def drift_in(rows: Array, planar: Circular) -> float | None:
    """The columns by which the axis differs between parts of a full turn, if it clearly does."""
    if min(len(rows), rows.shape[2]) < _FEWEST:
        return None
    sinogram = coarse(rows.mean(axis=1), _COLUMNS)
    factor = rows.shape[2] // sinogram.shape[1]
    center = (planar.center + 0.5) / factor - 0.5
    rays = ParallelViews(sinogram, planar.angles, fan_of(planar) * factor)
    slant = abs(rays.slant(center)).max()
    if rays.span - 2 * slant < _ALL_ROUND:
        return None
    directions = np.linspace(slant, min(rays.span - slant, 2 * np.pi) - np.pi, 8 * _SECTORS)
    own, opposite = (rays.at(directions + turn, center, rays.step)[0] for turn in (0, np.pi))
    reach = int(min(center, len(own.T) - 1 - center)) - 1
    if 2 * reach < _FEWEST:
        return None
    offsets, columns = np.arange(-reach, reach + 1), np.arange(len(own.T))
    pairs = [
        [np.interp(center + side * offsets, columns, view) for view in views]
        for side, views in ((1, own), (-1, opposite))
    ]
    sectors = np.reshape(pairs, (2, _SECTORS, -1, len(offsets))).swapaxes(0, 1)
    spread = _spread_of(list(sectors))
    return None if spread is None or spread * factor / 2 < _DRIFT else spread * factor / 2


def rise_in(frames: Array) -> float | None:
    """The rows by which some whole views of a parallel beam differ, if they clearly do.

    The sum of each row is the same in every view, as long as the object stays on the detector.
    """
    peak = np.percentile(frames[:, ::4], 99)
    if not abs(frames[..., [0, -1]].mean(axis=1)).max() < _CONTAINED * peak:
        return None
    sums = frames.sum(axis=2, dtype=float)
    spread = _spread_of(
        [np.array([sums[[0]], sums[[view]]]) for view in range(1, len(sums))], own=True
    )
    return spread if spread is not None and spread > _DRIFT else None


def _spread_of(pairs: list[Array], own: bool = False) -> float | None:
    """The spread of the lags at which each pair's (2, lines, samples) match. `own` adds lag 0.

    It is None unless those lags explain most of what a common one leaves.
    """
    from scipy.ndimage import gaussian_filter1d

    reach = max(pairs[0].shape[-1] // 10, 3)
    lags, misfits = np.arange(-reach, reach + 1), []
    for pair in pairs:
        one, other = gaussian_filter1d(pair, _BLUR, order=1, mode="nearest")
        moved = np.lib.stride_tricks.sliding_window_view(other, len(one.T) - 2 * reach, axis=1)
        misfits.append(np.mean((moved - one[:, None, reach:-reach]) ** 2, axis=(0, 2)))
    table = np.array(misfits)
    common = table.sum(axis=0)[reach] if own else table.sum(axis=0).min()
    if not table.min(axis=1).sum() < _MATCHED * common:
        return None
    return float(np.ptp([*lags[table.argmin(axis=1)], *[0] * own]))


def _correlation(one: Array, other: Array) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-300))
