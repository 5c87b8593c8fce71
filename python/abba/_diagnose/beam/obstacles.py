"""Views in which something outside the field of view, such as a rig's post, crosses the beam.

The object's mass is much the same in every view. A post adds to it in one stretch of views, which
begins and ends at the detector's edge. A wide plate adds to it too, but by degrees.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._diagnose.detector.stray_frames import NO_BEAM, order_by_angle
from abba._statistics import coarse, runs_of

_FEWEST = 24  # views; among fewer, no stretch stands out
_STEADY = 0.15  # of the usual mass; a whole object's changes by less, even in a fan
_LONGEST = 1 / 3  # of the views; what is in the beam for longer belongs to the object
_HEAVY = 0.5  # of the usual mass; an obstacle that adds less hardly marks the image
_AT_THE_EDGE = 0.5  # of the added attenuation's peak, which a first or last view has in its margin


@dataclass(frozen=True)
class Obstacles:
    """Two masks of the views in which something other than the object is in the beam."""

    opaque: Array  # there the object cannot be seen
    translucent: Array


def find_obstacles(rows: Array, angles: Array) -> Obstacles:
    """Find the views that a rig obstructs, in (views, some rows, columns) of attenuation."""
    found = Obstacles(np.zeros(len(rows), bool), np.zeros(len(rows), bool))
    if len(rows) < _FEWEST or rows.shape[2] < _FEWEST:
        return found
    order = order_by_angle(angles)
    views = coarse(rows.mean(axis=1), 128)[order]
    mass, peaks = views.mean(axis=1), views.max(axis=1)
    usual = np.median(mass)
    scale = max(usual, np.median(np.ptp(views, axis=1)) / 4)  # flats may have cancelled the mass
    excess = (mass - usual) / (scale or 1)
    if np.mean(abs(excess) < _STEADY) < 1 - _LONGEST:
        return found
    for run in runs_of(np.flatnonzero(excess > _STEADY)):
        if len(run) < 3 or excess[run].max() < _HEAVY:
            continue
        before, after = max(run[0] - 2, 0), min(run[-1] + 2, len(views) - 1)
        ends = [(run[0], before)] * int(run[0] > 0) + [(run[-1], after)] * int(after > run[-1])
        if not all(_comes_from_the_edge(views[end] - views[clear]) for end, clear in ends):
            continue
        # The first trace of the shadow may add too little mass to count, but spoils its view too.
        nearby = np.arange(max(run[0] - 1, 0), min(run[-1] + 2, len(views)))
        opaque = peaks[nearby] > np.median(peaks) + NO_BEAM
        if opaque.mean() > 1 / 2:
            margins = views[:, [0, -1]] - np.median(views[:, [0, -1]], axis=0)
            touched = opaque | (margins[nearby].max(axis=1) > np.median(peaks) / 2)
            found.opaque[order[np.union1d(run, nearby[touched])]] = True
        else:
            found.translucent[order[run]] = True
    return found


def _comes_from_the_edge(added: Array) -> bool:
    """Whether what a view has gained lies at an edge, and leaves a part of it untouched."""
    added = coarse(added, 16)  # or noise could make a jump of the beam look uneven
    margin = max(len(added) // 8, 1)
    edges = max(added[:margin].max(), added[-margin:].max())
    return bool(edges > _AT_THE_EDGE * added.max() > np.percentile(added, 20))
