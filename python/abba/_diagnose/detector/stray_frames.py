"""Frames that do not belong in the scan, and the order of those that do."""

from __future__ import annotations

from dataclasses import dataclass, field, fields

import numpy as np

from abba._checks import Array
from abba._statistics import coarse, runs_of

_FEWEST = 12  # views; among fewer, nothing is typical
_BLANK = 0.9  # a frame with a larger share of unmeasured values had no beam
_MOSTLY_BLANK = 0.7  # of the frames; with more, the blank ones are the typical ones
NO_BEAM = 2.3  # attenuation: a tenth of the beam is left, or less
_NO_OBJECT = 0.25  # of the usual shadow's contrast; a turning object keeps more, or its mass
_NO_MASS = 0.1  # of the usual mean; with so little, half the contrast may be stripes and noise
_ABRUPT = 1.8  # times the contrast, in the next view; a plate that turns fades by degrees
JUMP = 4.0  # usual steps from view to view; a turning object never makes that many at once
_LEAP = 8.0  # and after this many, the frame need not be found elsewhere in the scan
_SEEN = 0.4  # of the jump; a frame that is so close to another one was taken at that angle
_OPPOSITE = 0.05  # radians from a half turn later, where an edge-on view comes again
_STILL = 0.002  # of the contrast; a step is taken to be at least this, as exact data may have none
_CALM = 0.35  # of the jump; the steps towards an edge-on view grow, and those beside a stray do not


@dataclass(frozen=True)
class Strays:
    """The frames that do not belong in a scan, by their indices and by the cause."""

    no_beam: list[int] = field(default_factory=list)
    no_object: list[int] = field(default_factory=list)
    other_angle: list[int] = field(default_factory=list)
    blocked: list[int] = field(default_factory=list)

    @property
    def all(self) -> list[int]:
        return sorted(view for kind in fields(self) for view in getattr(self, kind.name))

    def describe(self) -> str:
        kinds = {
            "no beam": self.no_beam,
            "no object": self.no_object,
            "another angle": self.other_angle,
            "blocked, as by a rig's post": self.blocked,
        }
        return "; ".join(f"{spell(found)} ({kind})" for kind, found in kinds.items() if found)


def spell(indices: list[int]) -> str:
    """Spells the indices as --skip-views takes them, such as "7,180:184"."""
    runs = runs_of(np.array(sorted(indices)))
    return ",".join(f"{r[0]}:{r[-1] + 1}" if len(r) > 3 else ",".join(map(str, r)) for r in runs)


def shapes_of(rows: Array) -> Array:
    """A coarse copy of each frame without the beam's own level, as (views, values)."""
    values = coarse(rows, 128).reshape(len(rows), -1)
    return np.asarray(values - values.mean(axis=1, keepdims=True))


def distance(first: Array, second: Array) -> Array:
    return np.asarray(np.mean(abs(first - second), axis=-1))


def order_by_angle(angles: Array) -> Array:
    """The views in order of angle. If they rise or fall already, as they are."""
    steps = np.sign(np.diff(angles))
    scattered = (steps > 0).any() and (steps < 0).any()
    return np.argsort(angles, kind="stable") if scattered else np.arange(len(angles))


def blank_frames(measured: Array) -> Array:
    """Marks the frames with next to no values that were `measured`, of (views, rows, columns)."""
    return np.asarray(np.mean(~measured, axis=(1, 2)) > _BLANK)


def find_strays(rows: Array, blank: Array, angles: Array, blocked: Array | None = None) -> Strays:
    """The frames that have no beam, no object, or another angle than they are said to have.

    `rows` is the repaired attenuation, and `blank` marks frames in which little was measured. The
    views that are marked as `blocked` are left out of the search.
    """
    return StraySearch(rows, angles).strays(blank, blocked)


class StraySearch:
    """Each kind of stray is first suspected, and then confirmed by what no object can do."""

    def __init__(self, rows: Array, angles: Array) -> None:
        self._values, self._shapes = coarse(rows, 128).reshape(len(rows), -1), shapes_of(rows)
        self._angles, self._order = angles, order_by_angle(angles)

    def strays(self, blank: Array, blocked: Array | None) -> Strays:
        if len(blank) < _FEWEST or blank.mean() > _MOSTLY_BLANK:
            return Strays()
        blocked = np.zeros_like(blank) if blocked is None else blocked
        least, most = np.percentile(self._values, [3, 97], axis=1)
        usual_least, usual_most = (np.percentile(each[~blank], 25) for each in (least, most))
        dark = blank | blocked | (least - usual_least > max(NO_BEAM, usual_most / 2))

        empty = self._empty(dark)
        rest = self._order[~(dark | empty)[self._order]]
        return Strays(
            no_beam=np.flatnonzero(dark & ~blocked).tolist(),
            no_object=np.flatnonzero(empty).tolist(),
            other_angle=self._astray(rest) if len(rest) >= _FEWEST else [],
            blocked=np.flatnonzero(blocked).tolist(),
        )

    def mass_goes(self, run: Array, beside: Array) -> bool:
        """Whether these frames lack the mass that those beside them have.

        A wide plate's outline goes suddenly too, as its ends leave the detector. Its mass stays.
        """
        around, ends = (self._values[views].mean(axis=1) for views in (beside, run[[0, -1]]))
        return bool((around > _ABRUPT * ends.min()).all())

    def confirmed_runs(self, runs: list[Array], shapes: Array, angles: Array) -> list[Array]:
        """The runs of frames, among these, that cannot be the object's own doing."""
        return _that_no_object_makes(runs, shapes, angles) if runs else []

    def _empty(self, dark: Array) -> Array:
        """A mask of the frames that suddenly lack both the object's mass and its outline."""
        if dark.all():
            return ~dark
        order, mean = self._order, self._values.mean(axis=1)
        contrast = abs(self._shapes).mean(axis=1)
        usual_mean, usual_contrast = (np.percentile(each[~dark], 70) for each in (mean, contrast))
        faint = (contrast < _NO_OBJECT * usual_contrast) & (mean < usual_mean / 2)
        light = (contrast < usual_contrast / 2) & (abs(mean) < _NO_MASS * usual_mean)
        marked, abrupt = ~dark & (faint | light), np.zeros_like(dark)
        for run in runs_of(np.flatnonzero(marked[order])):
            beside = order[[at for at in (run[0] - 1, run[-1] + 1) if 0 <= at < len(order)]]
            outline_goes = (contrast[beside] > _ABRUPT * np.median(contrast[order[run]])).all()
            abrupt[order[run]] = outline_goes and self.mass_goes(order[run], beside)
        return abrupt

    def _astray(self, views: Array) -> list[int]:
        """The views among these that were taken at another angle, unless they are very many."""
        shapes, angles = self._shapes[views], self._angles[views]
        runs = self.confirmed_runs(_breaking_in(shapes, angles), shapes, angles)
        found = [int(views[place]) for run in runs for place in run]
        return sorted(found) if len(found) <= len(views) // 6 else []


def jumps(shapes: Array, angles: Array) -> Array:
    """The change from each view to the next, over that of the steps around it."""
    from scipy.ndimage import median_filter

    steps, turns = distance(shapes[1:], shapes[:-1]), abs(np.diff(angles))
    usual = np.maximum(median_filter(steps, 15, mode="mirror"), np.median(steps))
    usual = usual * np.maximum(turns / (np.median(turns) or 1), 1) + _STILL * abs(shapes).mean()
    return np.asarray(steps / np.maximum(usual, 1e-300))


def _breaking_in(shapes: Array, angles: Array) -> list[Array]:
    """The short runs of frames that break into the scan, or hang on its ends."""
    sizes, found = jumps(shapes, angles), []
    for run in np.split(np.arange(len(shapes)), np.flatnonzero(sizes > JUMP) + 1):
        if len(run) > max(3, len(shapes) // 30):
            continue
        ends = [at for at in (run[0] - 1, run[-1]) if 0 <= at < len(sizes)]
        jump = min(float(distance(shapes[at], shapes[at + 1])) for at in ends)
        apart = abs(np.arange(len(shapes)) - run[0]) > len(run) + 1
        if len(ends) == 2:  # an edge-on view stands out too, and recurs a half turn later
            apart &= abs(np.sin(angles - angles[run[0]])) > _OPPOSITE
        seen = distance(shapes[apart], shapes[run[0]]).min(initial=np.inf) < _SEEN * jump
        if seen or sizes[ends].min() > _LEAP:
            found.append(run)
    return found


def _that_no_object_makes(runs: list[Array], shapes: Array, angles: Array) -> list[Array]:
    """The runs in which mass has moved far, with no sign of it in the views beside them.

    Layers that line up with the rays change a view much, but move its mass by little. The running
    sum along the detector shows only how far mass has moved.
    """
    moved = jumps(np.cumsum(shapes, axis=1), angles)
    steps = distance(shapes[1:], shapes[:-1])
    confirmed = []
    for stretch in runs_of(np.concatenate(runs)):
        ends = [at for at in (stretch[0] - 1, stretch[-1]) if 0 <= at < len(steps)]
        beside = [at for at in (stretch[0] - 2, stretch[-1] + 1) if 0 <= at < len(steps)]
        calm = steps[beside].max(initial=0) < _CALM * steps[ends].min(initial=np.inf)
        # What a turning object does, it does again a half turn later.
        later = np.cos(angles[1:] - angles[stretch[-1]]) < -np.cos(2 * np.median(np.diff(angles)))
        recurs = steps[later].max(initial=0) > steps[ends].min(initial=np.inf) / 2
        if calm and moved[ends].min(initial=np.inf) > JUMP and not (recurs and len(ends) == 1):
            confirmed.append(stretch)
    return confirmed
