"""The centre, the roll, the slant, the arc, the fan and the direction, fitted together.

A ray and its opposite meet where they pass the axis, and lie mirrored about it on the detector. In
a cone they cross at a small angle, but what they differ by for that cancels over the views. So all
of these are found at once where opposite rays agree best, in every row that holds the object.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._diagnose.estimate import Estimate
from abba._diagnose.geometry.mirrored_views import NAMES, Mirrored, Misfits, Trial
from abba._diagnose.geometry.opposite_rays import WIDE_ARC, best_match
from abba._diagnose.overview import Overview
from abba._geometry.angles import covered_arc

_FIRST_LOOK = 64  # columns; there the direction is chosen, and a roll of degrees is within reach
_STEPS = 6  # of Gauss and Newton, at most
_SETTLED = 0.01  # pixels, by which a step still moves the rays
_CLEARLY = 0.75  # of the other direction's misfit
_CLEAR = 5.0  # standard errors
_MATCHES = 0.3  # misfit; views with more are not each other's mirror images
_PARTS = 12  # along each axis, whose votes give the uncertainties
# The pixels by which each must move the rays, or the interpolation alone may have feigned it.
_MATTERS = {"center": 0.0, "roll": 0.1, "slant": 0.05, "speed": 0.01, "fan": 0.1}


@dataclass(frozen=True)
class Pose:
    """Each estimate is exactly the declared value unless the data clearly ask for another."""

    trial: Trial  # the values that were settled on
    estimates: dict[str, Estimate]  # by the `NAMES`, of those that were fitted
    differing: frozenset[str]  # the names of those that are not as declared
    misfit: float  # of the mirrored rays, relative to their variance
    are_unlike: bool  # they differ by much of what turning changes, so the fit may be lost
    is_direction_clear: bool

    @property
    def matches(self) -> bool:
        return self.misfit < _MATCHES

    @property
    def has_all_rows(self) -> bool:
        """Whether it is that of a whole cone, and not of one slice, which shows no roll."""
        return "roll" in self.estimates

    def in_pixels_of(self, scale: int) -> Pose:
        """The same pose for the scan, of which `scale` columns make one of the overview."""
        own = self.estimates["center"]
        center = Estimate((own.value + 0.5) * scale - 0.5, own.deviation * scale)
        trial = replace(self.trial, center=center.value, fan=self.trial.fan / scale)
        return replace(self, trial=trial, estimates=self.estimates | {"center": center})


def fit_pose(
    overview: Overview, names: Collection[str], scale: int = 1, may_reverse: bool = True
) -> Pose | None:
    """The pose with these of the `NAMES` fitted, or None if too few rays have opposites.

    A pixel of the overview is `scale` of the scan's.
    """
    if (look := _first_look(overview, names, may_reverse)) is None:
        return None
    (start, is_clear), declared = look, Trial.of(overview.rig)
    declared = replace(declared, fan=math.copysign(declared.fan, start.fan))
    if (fit := _fitted(overview, start, names)) is None:
        return None

    def differs(name: str) -> bool:
        change = abs(getattr(fit.trial, name) - getattr(declared, name))
        moves = change * fit.leverage[name] * (scale if name in ("roll", "slant") else 1)
        return bool(change > _CLEAR * fit.estimates[name].deviation and moves > _MATTERS[name])

    differing = frozenset(name for name in names if name == "center" or differs(name))
    plain = {name: getattr(declared, name) for name in names if name not in differing}
    final = _fitted(overview, replace(fit.trial, **plain), differing) or fit
    estimates = fit.estimates | final.estimates
    return Pose(
        final.trial,
        estimates,
        differing - {"center"},
        final.misfits.whole,
        fit.misfits.are_unlike,
        is_clear,
    )


def _first_look(
    overview: Overview, names: Collection[str], may_reverse: bool
) -> tuple[Trial, bool] | None:
    """A rough fit in the better direction, and whether that is clearly the better."""
    small = overview.within(_FIRST_LOOK)
    rows = small.values[:, np.argsort(small.values.var(axis=(0, 2)))[-3:]]
    # In a short scan, the two directions pair so few and such other rays that chance would decide.
    may_reverse = may_reverse and covered_arc(small.angles) > WIDE_ARC
    fits = []
    for sign in (1, -1) if small.rig.fan and may_reverse else (1,):
        trial = replace(Trial.of(small.rig), fan=sign * small.rig.fan)
        for _ in range(2):  # the fan's rays follow the centre
            match = best_match(rows, small.angles, trial.fan, trial.center)
            trial = replace(trial, center=match.center) if match else trial
        fits.append(_fitted(small, trial, {"center", "roll"}.intersection(names)))
    if not (found := [fit for fit in fits if fit]) or fits[0] is None:
        return None
    better, worse = (pick(found, key=lambda fit: fit.misfits.moving) for pick in (min, max))
    is_clear = better.misfits.moving < _CLEARLY * worse.misfits.moving
    trial = (better if is_clear else found[0]).trial
    factor = math.ceil(overview.values.shape[2] / _FIRST_LOOK)
    center, fan = (trial.center + 0.5) * factor - 0.5, math.copysign(overview.rig.fan, trial.fan)
    return replace(trial, center=center, fan=fan), is_clear


@dataclass(frozen=True)
class _Fit:
    trial: Trial
    estimates: dict[str, Estimate]
    leverage: dict[str, float]  # the pixels by which a unit of each moves the object's edges
    misfits: Misfits


def _fitted(overview: Overview, trial: Trial, wanted: Collection[str]) -> _Fit | None:
    names = [name for name in NAMES if name in wanted]
    for _ in range(_STEPS):
        if (pairs := Mirrored.of(overview, trial)) is None:
            return None
        steps, deviations = _step(pairs, names)
        leverage = {name: pairs.leverage(name) for name in names}
        moves = max(abs(step) * leverage[name] for name, step in zip(names, steps, strict=True))
        steps *= min(1, 2 / (moves or 1))  # further than the blur reaches, a slope says nothing
        values = {
            name: getattr(trial, name) + step for name, step in zip(names, steps, strict=True)
        }
        trial = replace(trial, **values)
        if moves < _SETTLED:
            break
    assert pairs is not None
    # A fit that is still moving is no surer than its last step.
    deviations = np.hypot(deviations, steps)
    estimates = {
        n: Estimate(float(values[n]), float(d)) for n, d in zip(names, deviations, strict=True)
    }
    return _Fit(trial, estimates, leverage, pairs.misfits())


def _step(pairs: Mirrored, names: list[str]) -> tuple[Array, Array]:
    """The changes that make the rays agree, and their standard errors.

    The slopes of the one side are multiplied by those of the other, whose noise is independent.
    """
    weights = pairs.weights()
    own, other = (np.array([side[name] for name in names]) for side in pairs.slopes(names))
    own, other, residual = own * weights, other * weights, pairs.residual * weights
    flat = [each.reshape(len(names), -1) for each in (own, other)]
    stiffness = (flat[0] @ flat[1].T + flat[1] @ flat[0].T).astype(float) / 2
    mean = (own + other) / 2
    noisy = (mean.reshape(len(names), -1) @ mean.reshape(len(names), -1).T).astype(float)

    # What the data hardly show is left as it is, and is given an endless uncertainty.
    shown = np.diag(stiffness) > 0.1 * np.diag(noisy)
    while shown.any() and not _is_definite(stiffness[np.ix_(shown, shown)]):
        shown[np.flatnonzero(shown)[-1]] = False
    inverse = np.zeros_like(stiffness)
    inverse[np.ix_(shown, shown)] = np.linalg.inv(stiffness[np.ix_(shown, shown)])

    steps = -inverse @ np.sum(mean * residual, axis=(1, 2, 3), dtype=float)
    left = residual + np.tensordot(steps.astype(np.float32), mean, 1)
    variance = np.sum(left**2, dtype=float) / pairs.known.sum() * pairs.correlated
    variances = [variance * np.diag(inverse @ noisy @ inverse)]
    # A stripe or a moving object makes whole stretches of rows, columns or directions vote alike.
    votes = mean * left
    for others in ((2, 3), (1, 3), (1, 2)):
        parts = np.array_split(votes.sum(axis=others, dtype=float), _PARTS, axis=1)
        variances.append(sum((inverse @ part.sum(axis=1)) ** 2 for part in parts))
    return steps, np.where(shown, np.sqrt(np.max(variances, axis=0)), np.inf)


def _is_definite(matrix: Array) -> bool:
    scales = np.sqrt(np.diag(matrix))
    return bool(np.linalg.eigvalsh(matrix / np.outer(scales, scales))[0] > 1e-3)
