"""The beam's changes, where the object leaves no air to measure them in.

The mean of a view follows the object's turning smoothly. What else it does may be the beam's, or
the object's. The beam changes all columns alike, and makes opposite rays differ.
"""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose.geometry.center_by_mirror import pairs_of
from abba._diagnose.geometry.parallel_views import ParallelViews
from abba._geometry.circular import Circular, fan_of
from abba._statistics import coarse, robust_deviation

_HARMONICS = 8  # that the mass of an object wider than the detector is taken to have
_FEWEST = 4 * _HARMONICS  # views; with fewer, those harmonics would fit anything
_JUMP = 8.0  # usual steps from view to view; the object's turning never makes that many at once
_FADE = 4.0  # standard errors; the object's own changes could pass for a smaller fade
_HALF_TURN = 0.97 * np.pi, 1.1 * np.pi  # the spans whose last view is opposite the first
_STRIPS = 6  # of the detector, which must all show a change
_ALIKE = 0.5  # of a change; each second measurement must be within this of it


def inferred_changes(
    rows: Array, angles: Array, center: float | None, to_confirm: Circular | None
) -> Array:
    """The attenuation that jumps, a linear fade and flicker of the beam add to each view.

    With the rays in `to_confirm`, each of those is kept only if a second measurement shows it too.
    """
    views = len(rows)
    if views < _FEWEST:
        return np.zeros(views)
    means, even = _means(rows, center)
    strips = _strips(rows) if to_confirm else None
    steps = np.diff(means, prepend=means[0])
    usual = robust_deviation(steps - np.median(steps)) + abs(np.median(steps))
    jumps = np.flatnonzero(abs(steps) > _JUMP * usual)[: views // 8]
    if strips is not None:
        jumps = np.array([at for at in jumps if _alike(strips[at] - strips[at - 1], steps[at])])

    time = np.arange(views)
    fades = even and np.ptp(angles) > _HALF_TURN[0]
    changes = [time >= at for at in jumps] + [time / views] * int(fades)
    orders = np.arange(1, _HARMONICS + 1)
    orders = orders[1::2] if even and np.ptp(angles) < _HALF_TURN[1] else orders
    waves = [wave(order * angles) for order in orders for wave in (np.cos, np.sin)]
    design = np.array([*changes, np.ones(views), *waves], float).T
    fit, errors = _regress(design, means)
    flicker = _flicker(means - design @ fit, angles, strips)

    sudden = design[:, : len(jumps)] @ fit[: len(jumps)] + flicker
    fade = fit[len(jumps)] if fades and abs(fit[len(jumps)]) >= _FADE * errors[len(jumps)] else 0
    if to_confirm and jumps.size:
        sudden = _with_measured_heights(sudden, jumps, fit[: len(jumps)], steps)
    if fade and to_confirm:
        assert center is not None
        levelled = rows.mean(axis=1) - sudden[:, None]
        fade *= _alike(np.array(_fade_of_opposites(levelled, to_confirm, center)), fade)
    return np.asarray(sudden + fade * time / views)


def _means(rows: Array, center: float | None) -> tuple[Array, bool]:
    """The mean of each view, and whether its columns lie evenly about the axis.

    If they do, the means of opposite views agree.
    """
    columns = rows.shape[2]
    reach = 0.0 if center is None else min(center + 0.5, columns - 0.5 - center)
    even = reach > columns / 4
    share = np.clip(reach + 0.5 - abs(np.arange(columns) - (center or 0)), 0, 1)
    share = share if even else np.ones(columns)
    weights = (share / share.sum()).astype(rows.dtype)
    return np.einsum("vrc,c->v", rows, weights) / rows.shape[1], even


def _strips(rows: Array) -> Array:
    """The mean of each strip of columns, as (views, strips)."""
    return coarse(rows.mean(axis=1), _STRIPS)


def _alike(measured: Array, change: float) -> bool:
    return bool((abs(measured - change) < _ALIKE * abs(change)).all())


def _with_measured_heights(sudden: Array, jumps: Array, fitted: Array, steps: Array) -> Array:
    """The fit may trade a jump against the object's harmonics, but the step itself shows it."""
    for at, height in zip(jumps, fitted, strict=True):
        if not _alike(np.array(height), steps[at]):
            sudden[at:] += steps[at] - height
    return sudden


def _flicker(rest: Array, angles: Array, strips: Array | None) -> Array:
    """The quick part of what the fit leaves, if it is unrelated from one view to the next."""
    from scipy.ndimage import gaussian_filter1d

    order = np.argsort(angles, kind="stable")
    flicker = rest.copy()
    flicker[order] -= gaussian_filter1d(rest[order], len(rest) / 40, mode="reflect")
    white = np.mean(np.diff(flicker[order]) ** 2) > np.mean(flicker**2)
    if white and strips is not None:
        # Each strip is compared with the others, as it shares its own noise with the whole.
        quick = np.diff(strips[order], 2, axis=0)
        others = (quick.sum(axis=1, keepdims=True) - quick) / max(quick.shape[1] - 1, 1)
        gains = np.sum(quick * others, axis=0) / (np.sum(others**2, axis=0) + 1e-300)
        # An object that turns edge-on may do that in a few views, but not throughout.
        agreeing = np.mean(np.sign(quick) == np.sign(others))
        white = _alike(gains, 1.0) and agreeing > (1 + _ALIKE) / 2
    return np.asarray(white * flicker)


def _fade_of_opposites(sinogram: Array, geometry: Circular, center: float) -> list[float]:
    """The fade over the whole scan, by each half of the opposite rays. NaN without such rays."""
    clock = np.broadcast_to(np.arange(len(sinogram))[:, None] / len(sinogram), sinogram.shape)
    differences = []
    for values in (sinogram, clock):
        pairs = pairs_of(ParallelViews(values, geometry.angles, fan_of(geometry)), center, 1, 0)
        if pairs is None:
            return [np.nan]
        opposites, known = pairs.mirrored(center)
        differences.append((opposites - pairs.views).T[known.T])
    if len(differences[0]) < _STRIPS:
        return [np.nan]
    halves = np.array_split(differences[0] / differences[1], 2)
    return [float(np.median(half)) for half in halves]


def _regress(design: Array, values: Array) -> tuple[Array, Array]:
    """The coefficients, and their errors where neighbouring residuals may be alike."""
    inverse = np.linalg.pinv(design, 1e-8)
    fit = inverse @ values
    rest = values - design @ fit
    alike = 2 * np.mean(rest**2) / max(np.mean(np.diff(rest) ** 2), 1e-300)
    inflation = np.sqrt(np.clip(alike, 1, len(rest) / 8))
    return fit, np.linalg.norm(inverse, axis=1) * rest.std() * inflation
