"""The fine pattern that the detector leaves in every view, which the image shows as rings."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._statistics import percentiles, robust_deviation

_FEWEST = 48  # views and columns
_STRETCHES = 6  # of the detector; its pattern is in each, and an object's detail ends somewhere
_VIEWS = 128  # that are looked at, at least
_FAINTEST = 0.003  # of the peak attenuation; a fainter pattern draws no visible rings


def pattern_over_noise(rows: Array, center: float) -> float:
    """The pattern's deviation over that of one ray's noise, in the typical row. 0 if it is faint.

    `rows` are (views, rows, columns) in order of angle. A flat of one frame leaves a ratio of 1.
    """
    if min(len(rows), rows.shape[2]) < _FEWEST:
        return 0.0
    rows = rows[:: max(len(rows) // _VIEWS, 1)]
    least = _FAINTEST * float(np.ptp(percentiles(rows, 1, 99)))
    return float(np.median([_of_a_row(row, center, least) for row in rows.swapaxes(0, 1)]))


def _of_a_row(sinogram: Array, center: float, least: float) -> float:
    bends = np.diff(sinogram, 2) / np.sqrt(6)  # these have the deviation of white noise
    first, second = (_middle_mean(half).astype(float) for half in np.array_split(bends, 2))
    standing, chance = (first + second) / 2, (first - second) / 2
    columns = np.arange(len(standing)) + 1
    mirrored = np.interp(2 * center - columns, columns, standing, left=0, right=0)
    if standing @ mirrored > standing @ standing / 2 and _is_mirrored(standing, mirrored):
        return 0.0  # tubes within tubes
    parts = np.array_split(np.arange(len(standing)), _STRETCHES)
    powers = [robust_deviation(standing[p]) ** 2 - robust_deviation(chance[p]) ** 2 for p in parts]
    pattern, weakest = np.sqrt(np.maximum([np.median(powers), min(powers)], 0))
    noise = min(robust_deviation(np.diff(bends[:, part], axis=0)) for part in parts) / np.sqrt(2)
    return (
        float(pattern / max(noise, least / 4)) if pattern > least and weakest > pattern / 3 else 0.0
    )


def _is_mirrored(standing: Array, mirrored: Array) -> bool:
    """Whether most columns bend as their mirror images do, and not only those of one wall."""
    signs = np.sign(standing * mirrored)[mirrored != 0]
    return bool(signs.mean() > 0.3)


def _middle_mean(values: Array) -> Array:
    """The mean of each column's middle half: nearly as robust as the median, and less noisy."""
    ordered = np.sort(np.ascontiguousarray(values.T))
    return np.asarray(ordered[:, len(values) // 4 : len(values) - len(values) // 4].mean(axis=1))
