"""How the beam's strength changes from view to view, as an attenuation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._diagnose.levels import coarse, deviation, percentiles

_FEWEST = 12  # views
_MATTERS = 0.002  # of the peak attenuation; a smaller change leaves no trace in the image
_FAINT = 0.01  # of the peak; a margin that changes by more holds a part of the object
_HARMONICS = 4  # that the mass of an object wider than the detector is taken to have


@dataclass(frozen=True)
class Beam:
    offsets: Array  # per view
    air: Array  # the columns that it was measured in; none if it had to be inferred
    significant: bool


def measure_beam(rows: Array, angles: Array, center: float | None) -> Beam:
    """`rows` is (views, some rows, columns), in the order of time."""
    peak = percentiles(rows, 99)[0] - min(percentiles(rows, 1)[0], 0)
    air = air_columns(rows, peak)
    if len(air):
        # Two halves of the air tell the beam's changes from the noise.
        halves = [np.median(rows[..., air[k::2]].reshape(len(rows), -1), axis=1) for k in (0, 1)]
        offsets, noise = (halves[0] + halves[1]) / 2, np.std(halves[0] - halves[1]) / 2
    else:
        offsets, noise = (
            _inferred(rows, angles, center),
            deviation(rows[:, 0], 1) / np.sqrt(rows[0].size),
        )
    size = np.sqrt(np.mean(np.square(offsets, dtype=float)))
    significant = len(rows) >= _FEWEST and peak > 0 and size > max(_MATTERS * peak, 2.5 * noise)
    return Beam(offsets.astype(np.float32), air, bool(significant))


def air_columns(rows: Array, peak: float) -> Array:
    """The outer columns in which every view shows the same flat level, the lowest that it has."""
    columns = rows.shape[2]
    some = rows[:: len(rows) // 128 + 1].mean(axis=1, dtype=float)
    width = max(2, columns // 64)
    if columns < 8 * width:
        return np.arange(0)
    noise = deviation(some - some.mean(axis=0), 1) * np.sqrt(2 / width)
    stripes = deviation(some.mean(axis=0)[None], 1) * np.sqrt(2 / width)
    lowest = np.median(coarse(some, columns // width).min(axis=1))
    found = []
    for side in (np.arange(columns), np.arange(columns)[::-1]):
        blocks = side[: columns // 4 // width * width].reshape(-1, width)
        levels = np.median(some[:, blocks], axis=2)
        rise = levels - levels[:, :1]
        steady = abs(rise - np.median(rise, axis=0)).max(axis=0) < _FAINT * peak + 5 * noise
        flat = abs(np.median(rise, axis=0)) < _FAINT * peak / 2 + 4 * stripes
        count = int(np.cumprod(steady & flat).sum())
        level, slack = np.median(levels[:, 0]), 2 * _FAINT * peak + 5 * (noise + stripes)
        if count < 2 or level > lowest + slack:
            continue
        # Air is as bright as the flat at some time. If it never is, it must be broad and level.
        as_the_flat = (
            min(abs(np.median(part)) for part in np.array_split(levels[:, 0], min(8, len(levels))))
            < slack
        )
        slope = abs(
            np.polyfit(np.arange(count) * width / columns, rise[:, :count].mean(axis=0), 1)[0]
        )
        if as_the_flat or (count * width > columns / 16 and slope < 0.4 * abs(level) < 0.16 * peak):
            found += blocks[: count - 1].ravel().tolist()
    return np.array(sorted(found), int)


def _inferred(rows: Array, angles: Array, center: float | None) -> Array:
    """The mean of a view follows the object's turning smoothly. What else it does is the beam's."""
    from scipy.ndimage import gaussian_filter1d

    views, _, columns = rows.shape
    if views < 8 * _HARMONICS:
        return np.zeros(views)
    # Over columns that lie evenly about the axis, opposite views have the same mean.
    reach = 0.0 if center is None else min(center + 0.5, columns - 0.5 - center)
    share = np.clip(reach + 0.5 - abs(np.arange(columns) - (center or 0)), 0, 1)
    share = share if (even := reach > columns / 4) else np.ones(columns)
    means = np.einsum("vrc,c->v", rows, (share / share.sum()).astype(rows.dtype)) / rows.shape[1]
    steps = np.diff(means, prepend=means[0])
    scatter = 1.48 * np.median(abs(steps - np.median(steps)))
    jumps = np.flatnonzero(abs(steps) > 8 * scatter + 8 * abs(np.median(steps)))
    time = np.arange(views)
    beam = [time >= at for at in jumps[: views // 8]]
    if even and np.ptp(angles) > 0.97 * np.pi:
        beam.append(time / views)
    orders = np.arange(1, 2 * _HARMONICS + 1)
    orders = orders[1::2] if even and np.ptp(angles) < 1.1 * np.pi else orders
    waves = [wave(order * angles) for order in orders for wave in (np.cos, np.sin)]
    design = np.array([*beam, np.ones(views), *waves], float).T
    fit, scatter_of_fit = _regress(design, means)
    rest = means - design @ fit
    if len(beam) > len(jumps) and abs(fit[len(beam) - 1]) < 4 * scatter_of_fit[len(beam) - 1]:
        fit[len(beam) - 1] = 0  # the object's own changes could pass for that much of a fade
    order = np.argsort(angles, kind="stable")
    flicker = rest.copy()
    flicker[order] -= gaussian_filter1d(rest[order], views / 40, mode="reflect")
    white = np.mean(np.diff(flicker[order]) ** 2) > np.mean(flicker**2)
    return np.asarray(design[:, : len(beam)] @ fit[: len(beam)] + white * flicker)


def _regress(design: Array, values: Array) -> tuple[Array, Array]:
    """The coefficients, and their errors where neighbouring residuals may be alike."""
    inverse = np.linalg.pinv(design, 1e-8)
    fit = inverse @ values
    rest = values - design @ fit
    alike = 2 * np.mean(rest**2) / max(np.mean(np.diff(rest) ** 2), 1e-300)
    return fit, np.linalg.norm(inverse, axis=1) * rest.std() * np.sqrt(
        np.clip(alike, 1, len(rest) / 8)
    )
