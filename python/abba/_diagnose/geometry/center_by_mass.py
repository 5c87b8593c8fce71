"""The centre about which the object's centre of mass swings.

In parallel views, the centroid follows a sinusoid about the axis (Helgason and Ludwig). That holds
over any arc and uses every ray, but needs the whole object, and data without cupping or drift.
"""

from __future__ import annotations

import math

import numpy as np

from abba._checks import Array
from abba._diagnose.estimate import Estimate
from abba._diagnose.geometry.parallel_views import ParallelViews
from abba._statistics import deviation

_FEWEST = 12  # parallel views
_MOST = 512  # parallel views; more are averaged in groups, which loses nothing
_GROUPS = 12  # of neighbouring views, which are averaged to find the shadow
_FAINT = 0.01  # of the peak; a margin with less holds too little of the object to matter
_CLEAR = 4.5  # deviations, by which a column must differ from air


def center_by_centroid(sinogram: Array, rays: ParallelViews, guess: float) -> Estimate | None:
    """The centre from the views' centroids, or None if the object is cut off or too faint."""
    shadow = shadow_of(sinogram)
    if shadow is None:
        return None
    slant = rays.slant(guess)[shadow]
    first, last = -slant.min(), rays.span - slant.max()
    count = int((last - first) / rays.step) + 1
    if count < _FEWEST:
        return None
    directions = np.linspace(first, last, min(count, _MOST))
    window = (last - first) / _MOST / 2 if count > _MOST else 0.0
    views, known = (part[:, shadow] for part in rays.at(directions, guess, window))
    directions, views = directions[known.all(axis=1)], views[known.all(axis=1)]
    if len(views) < _FEWEST:
        return None
    offsets = np.sin(slant) / rays.fan if rays.fan else np.arange(rays.columns)[shadow] - guess
    views = views * np.cos(slant) ** 3  # the outer rays of a fan lie closer together
    mass = views.sum(axis=1)
    if not abs(mass.mean()) > _CLEAR * mass.std() / math.sqrt(len(mass)):
        return None
    centroids = views @ offsets / mass.mean()
    design = np.stack([np.ones(len(views)), np.cos(directions), np.sin(directions)], axis=1)
    inverse = np.linalg.pinv(design)
    misses = centroids - design @ (inverse @ centroids)
    gain = float(np.linalg.norm(inverse[0]))
    # What changes the mass slowly, such as beam hardening, moves the centroid slowly too.
    width = math.sqrt(np.mean(abs(views) @ offsets**2) / abs(views).sum(axis=1).mean())
    slow = math.hypot(_slow_part(misses), width * _slow_part(mass / mass.mean()))
    uncertainty = gain * math.hypot(misses.std(), slow * math.sqrt(len(views)))
    return Estimate(guess + float(inverse[0] @ centroids), max(uncertainty, 1e-3))


def _slow_part(values: Array) -> float:
    """The deviation of what changes over the whole scan, beyond what its noise would give."""
    means = np.array([part.mean() for part in np.array_split(values, 6)])
    noise = np.mean(np.diff(values) ** 2) / 2 * len(means) / len(values)
    return math.sqrt(max(means.var(ddof=1) - 2.5 * noise, 0))


def shadow_of(sinogram: Array) -> slice | None:
    """The columns that the object's shadow covers, or None if it reaches the detector's edge."""
    from scipy.ndimage import uniform_filter1d

    views, columns = sinogram.shape
    width = max(columns // 50, 2)
    groups = np.array_split(sinogram, min(_GROUPS, views))
    means = abs(uniform_filter1d([group.mean(axis=0) for group in groups], width, mode="reflect"))
    margins = np.hstack([sinogram[:, : 2 * width], sinogram[:, -2 * width :]])
    noise = deviation(margins, 0) / math.sqrt(width * len(groups[-1]))
    limit = _FAINT * means.max() + _CLEAR * noise
    solid = np.flatnonzero((means > limit).any(axis=0))
    if not len(solid) or solid[0] == 0 or solid[-1] == columns - 1:
        return None
    rim = 2 * width + round(columns / 4 * limit / means.max())  # which is too faint to be seen
    return slice(max(solid[0] - rim, 0), solid[-1] + rim + 1)
