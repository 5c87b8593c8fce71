"""Frames that do not belong in the scan, and the order of those that do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._diagnose.levels import coarse

_FEWEST = 12  # views; among fewer, nothing is typical
_NO_BEAM = 2.3  # attenuation: a tenth of the beam is left, or less
_NO_OBJECT = 0.25  # of the usual shadow
_JUMP = 4.0  # usual steps from view to view; a turning object never makes that many at once
_LEAP = 8.0  # and after this many, the frame need not be found elsewhere in the scan


@dataclass(frozen=True)
class Strays:
    """Indices of frames."""

    no_beam: list[int]
    no_object: list[int]
    other_angle: list[int]

    @property
    def all(self) -> list[int]:
        return sorted([*self.no_beam, *self.no_object, *self.other_angle])

    def describe(self) -> str:
        kinds = {
            "no beam": self.no_beam,
            "no object": self.no_object,
            "another angle": self.other_angle,
        }
        return "; ".join(f"{spell(found)} ({kind})" for kind, found in kinds.items() if found)


def spell(indices: list[int]) -> str:
    """As --skip-views takes them."""
    runs = np.split(sorted(indices), np.flatnonzero(np.diff(sorted(indices)) != 1) + 1)
    return ",".join(f"{r[0]}:{r[-1] + 1}" if len(r) > 3 else ",".join(map(str, r)) for r in runs)


def shapes_of(rows: Array) -> Array:
    """(views, values): the frames, coarsely, and without the beam's own level."""
    values = coarse(rows, 128).reshape(len(rows), -1)
    return np.asarray(values - values.mean(axis=1, keepdims=True))


def distance(first: Array, second: Array) -> Array:
    return np.asarray(np.mean(abs(first - second), axis=-1))


def find_strays(rows: Array, blank: Array, angles: Array) -> Strays:
    """`rows` is the repaired attenuation, and `blank` marks frames in which little was measured."""
    if len(rows) < _FEWEST or blank.mean() > 0.7:
        return Strays([], [], [])
    values, shapes = coarse(rows, 128).reshape(len(rows), -1), shapes_of(rows)
    least, most = np.percentile(values, [3, 97], axis=1)
    mean, contrast = values.mean(axis=1), abs(shapes).mean(axis=1)
    dark = blank | (
        least - np.percentile(least[~blank], 25)
        > max(_NO_BEAM, np.percentile(most[~blank], 25) / 2)
    )
    usual_mean, usual_contrast = (np.percentile(each[~dark], 70) for each in (mean, contrast))
    empty = ~dark & (contrast < _NO_OBJECT * usual_contrast) & (mean < usual_mean / 2)
    empty |= ~dark & (contrast < usual_contrast / 2) & (abs(mean) < usual_mean / 10)
    # A plate that turns edge-on fades out by degrees, but an object that is taken away does not.
    order = np.argsort(angles, kind="stable") if _scattered(angles) else np.arange(len(rows))
    empty &= _ends_abruptly(empty, contrast, order)
    rest = order[~(dark | empty)[order]]
    astray = _astray(shapes[rest], angles[rest]) if len(rest) >= _FEWEST else []
    return Strays(
        np.flatnonzero(dark).tolist(), np.flatnonzero(empty).tolist(), sorted(rest[astray].tolist())
    )


def _scattered(angles: Array) -> bool:
    steps = np.sign(np.diff(angles))
    return bool(min((steps > 0).sum(), (steps < 0).sum()) > 0)


def _ends_abruptly(marked: Array, contrast: Array, order: Array) -> Array:
    abrupt = np.zeros_like(marked)
    for run in np.split(np.arange(len(order)), np.flatnonzero(np.diff(marked[order])) + 1):
        beside = order[[at for at in (run[0] - 1, run[-1] + 1) if 0 <= at < len(order)]]
        abrupt[order[run]] = (contrast[beside] > 1.8 * np.median(contrast[order[run]])).all()
    return abrupt


def jumps(shapes: Array, angles: Array) -> Array:
    """Each step's change, over that of the steps around it."""
    from scipy.ndimage import median_filter

    steps, turns = distance(shapes[1:], shapes[:-1]), abs(np.diff(angles))
    usual = np.maximum(median_filter(steps, 15, mode="mirror"), np.median(steps))
    usual = usual * np.maximum(turns / (np.median(turns) or 1), 1) + 0.002 * abs(shapes).mean()
    return np.asarray(steps / np.maximum(usual, 1e-300))


def _astray(shapes: Array, angles: Array) -> list[int]:
    """Short runs of frames that break into the scan, or hang on its ends."""
    sizes = jumps(shapes, angles)
    found: list[int] = []
    for run in np.split(np.arange(len(shapes)), np.flatnonzero(sizes > _JUMP) + 1):
        if len(run) > max(3, len(shapes) // 30):
            continue
        ends = [at for at in (run[0] - 1, run[-1]) if 0 <= at < len(sizes)]
        jump = min(float(distance(shapes[at], shapes[at + 1])) for at in ends)
        apart = abs(np.arange(len(shapes)) - run[0]) > len(run) + 1
        if len(ends) == 2:  # an edge-on view stands out too, and recurs a half turn later
            apart &= abs(np.sin(angles - angles[run[0]])) > 0.05
        seen = distance(shapes[apart], shapes[run[0]]).min(initial=np.inf) < 0.4 * jump
        if seen or sizes[ends].min() > _LEAP:
            found += run.tolist()
    return found if len(found) <= len(shapes) // 6 else []
