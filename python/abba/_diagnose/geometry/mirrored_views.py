"""Parallel views and the mirror images of their opposites, for a trial of the geometry."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from abba._blocks import on_threads
from abba._checks import Array
from abba._diagnose.geometry.center_by_mirror import correlation_length
from abba._diagnose.geometry.parallel_views import in_order
from abba._diagnose.overview import Overview
from abba._geometry.rig import Rig

_Move = tuple[Array | float, Array | float, Array | float]

_WORTH_THREADS = 100_000  # values
_ROWS, _LINES = 16, 960  # at most: the rows that are compared, and those times the directions
_FEWEST = 5  # directions with opposite rays; with fewer, nothing shows how they change
_BLUR = 1.2  # columns; it keeps the sampling of sharp edges out of the differences
_SWEEP = np.deg2rad(1.5)  # the same by angle; it keeps the noise out of the slopes
_BACKGROUND = 21  # columns; what is smoother may be the beam's own profile
_GAP = 2.5  # usual steps; a longer one is a wedge that was not measured
_HOLDS = 0.15  # of the fullest row's detail, that a row with the object in it has
_UNLIKE = 0.1  # of what turning changes; rays that differ by more are too far apart for a slope
_ROUND = 1e-3  # of the variance; if turning changes less, the pixels' grid changes as much
_OUTLIER = 2.0  # times the usual misfit, at which a pixel of the detector counts half


@dataclass(frozen=True)
class Trial:
    """The values that are fitted, in an overview's pixels and in radians."""

    center: float
    roll: float
    slant: float
    speed: float  # what the angles must be multiplied by
    fan: float  # as a rig's, but negative if the object turns the other way

    @classmethod
    def of(cls, rig: Rig) -> Trial:
        return cls(rig.center, rig.roll, rig.slant, 1.0, rig.fan)


NAMES = tuple(field.name for field in fields(Trial))


@dataclass(frozen=True)
class Misfits:
    whole: float  # relative to the rays' variance: 0 is perfect, 1 unrelated
    moving: float  # the mean square, without what stays in a column as a rig or a stripe does
    are_unlike: bool  # that is much of what turning changes


def detail_by_row(values: Array) -> Array:
    """The usual slope across each row of (views, rows, columns), without that of the noise."""
    some = values[:: len(values) // 24 + 1]
    slopes = some[..., 4:] - some[..., :-4]
    squares = np.mean(slopes[..., 2:] * slopes[..., :-2], axis=(0, 2))
    return np.asarray(np.sqrt(np.maximum(squares, 0)))


@dataclass(frozen=True, eq=False)
class Mirrored:
    """The pairs of rays, as (rows, columns, directions). The columns are even about the axis."""

    rig: Rig
    across: Array  # of each column, from the axis
    up: Array  # of each row, from the source
    known: Array  # where both rays were measured
    sides: tuple[Array, Array]  # each has the values, and their slopes across, up and by angle
    residual: Array
    correlated: float  # the pairs for each independent value of the noise, after the blur

    @classmethod
    def of(cls, overview: Overview, trial: Trial) -> Mirrored | None:
        """The pairs by this trial, or None if they are too few."""
        rig = replace(overview.rig, center=trial.center, roll=trial.roll, slant=trial.slant)
        order, turned = in_order(overview.angles)
        turned, reach = (
            turned * trial.speed,
            int(min(rig.center, overview.values.shape[2] - 1 - rig.center)),
        )
        if reach < _FEWEST or len(order) < 2 * _FEWEST:
            return None
        detail = detail_by_row(overview.values)
        rows = np.flatnonzero(detail >= _HOLDS * detail.max())
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _ROWS + 2)[1:-1].round().astype(int))]
        across = np.arange(-reach, reach + 1.0)
        ahead = np.arctan(across * trial.fan)[:, None]
        widest, step = abs(ahead).max(), np.median(np.diff(turned))
        count = int(min((turned[-1] - np.pi + 2 * widest) / step, _LINES / len(rows)))
        if count < _FEWEST:
            return None
        directions = np.linspace(-widest, turned[-1] - np.pi + widest, count + 2)[1:-1]

        up = (rows[:, None] - rig.center_row) * rig.aspect * rig.is_cone
        upright, inside = _upright(overview.values, order, rig, rows, across, up)
        upright[3] = np.gradient(upright[0], turned.astype(np.float32), axis=2)
        sides = (upright, directions + ahead), (upright[:, :, ::-1], directions + np.pi - ahead)
        is_large = upright.size > _WORTH_THREADS
        (own, own_known), (other, other_known) = on_threads(
            lambda side: _at_angles(side[0], turned, side[1]), sides, is_large
        )
        other[1] *= -1
        known = (inside & inside[:, ::-1])[..., None] & own_known & other_known
        if known.any(axis=(0, 1)).sum() < _FEWEST:
            return None
        sweep = _SWEEP / (directions[1] - directions[0])
        own, other = on_threads(lambda side: _in_band(side, known, sweep), (own, other), is_large)
        correlated = correlation_length(_BLUR) * max(correlation_length(sweep), 1)
        return cls(
            rig, across[:, None], up[..., None], known, (own, other), own[0] - other[0], correlated
        )

    def moves(self, name: str) -> _Move:
        """How far a unit of this moves a ray against its opposite: across, up and by angle."""
        across, up, bend = self.across, self.up, 2 * self.rig.fan * self.across
        moves: dict[str, _Move] = {
            "center": (2.0, 0.0, 0.0),
            "roll": (2 * up, -2 * across, 0.0),
            "slant": (bend * across, bend * up, 0.0),
            "speed": (0.0, 0.0, np.pi),
            "fan": (0.0, 0.0, 2 * across),
        }
        return moves[name]

    def slopes(self, names: list[str]) -> list[dict[str, Array]]:
        """The residual's change with each of these, as each of the two sides shows it."""

        def slope(side: Array, name: str) -> Array:
            pairs = zip(self.moves(name), side[1:], strict=True)
            return np.asarray(
                sum(np.float32(move) * each for move, each in pairs if np.any(move)) + 0 * side[0]
            )

        return [{name: slope(side, name) for name in names} for side in self.sides]

    def leverage(self, name: str) -> float:
        """The pixels by which a unit of this moves each of two rays, where the object has edges."""
        (across, up, angle), (own, other) = self.moves(name), self.sides
        edges, turning = (
            np.sum(own[k] * other[k], axis=2, keepdims=True, dtype=float) for k in (1, 3)
        )
        squares = np.sum(edges * (np.square(across) + np.square(up)) + turning * np.square(angle))
        return float(np.sqrt(max(squares, 0) / edges.sum()) / 2) if edges.sum() > 0 else 0.0

    def weights(self) -> Array:
        """Less than 1 for pixels of the detector that misfit in all views, as a stripe does."""
        misfits = np.sum(self.residual**2, axis=2) / np.maximum(self.known.sum(axis=2), 1)
        edges = np.maximum(np.sum(self.sides[0][1] * self.sides[1][1], axis=2), 0) + 1e-30
        usual = np.exp(np.average(np.log(misfits + 1e-30), weights=edges * (misfits > 0) + 1e-35))
        return np.asarray((1 + misfits / (_OUTLIER * usual)) ** -0.5, np.float32)[..., None]

    def misfits(self) -> Misfits:
        """How far the two sides differ."""
        weights, count = self.weights(), np.maximum(self.known.sum(axis=2, keepdims=True), 1)

        def energies(values: Array) -> Array:
            """That of all of the values, and that of their part which changes with the view."""
            moving = (values - values.sum(axis=2, keepdims=True) / count) * self.known
            return np.array([np.sum(each**2, dtype=float) for each in (weights * values, moving)])

        whole, moving = energies(self.residual)
        variance, turning = energies(self.sides[0][0]) + energies(self.sides[1][0])
        are_unlike = turning > _ROUND * variance and moving > _UNLIKE * turning
        return Misfits(whole / (variance or 1), moving / self.known.sum(), bool(are_unlike))


def _upright(
    values: Array, order: Array, rig: Rig, rows: Array, across: Array, up: Array
) -> tuple[Array, Array]:
    """The values at these places as (4, rows, columns, views), with their slopes across and up.

    The last of the four is left empty. A mask tells the places that lie on the detector.
    """
    _, height, width = values.shape
    inside = np.ones((len(rows), len(across)), bool)

    def lifted(by: float) -> Array:
        down, along = rig.pixels_of(across, up + by)
        down = down if rig.is_cone else rows[:, None] + 0 * along
        inside[:] &= (
            (abs(down - (height - 1) / 2) <= height / 2) & (along >= 0) & (along <= width - 1)
        )
        total = np.zeros((*inside.shape, len(values)), np.float32)
        for row, row_share in _neighbours(down, height):
            for column, share in _neighbours(along, width):
                total += (row_share * share)[..., None] * values.transpose(1, 2, 0)[row, column]
        return total[..., order]

    half = rig.aspect / 2
    below, above = (lifted(-half), lifted(half)) if rig.is_cone else (lifted(0),) * 2
    middle = (below + above) / 2
    return np.array(
        [middle, np.gradient(middle, axis=1), (above - below) / rig.aspect, middle], np.float32
    ), inside


def _neighbours(places: Array, count: int) -> list[tuple[Array, Array]]:
    """The two indices about each place, with their shares."""
    places = np.clip(places, 0, count - 1)
    below = places.astype(int)
    share = (places - below).astype(np.float32)
    return [(below, 1 - share), (np.minimum(below + 1, count - 1), share)][: 1 + bool(share.any())]


def _at_angles(upright: Array, turned: Array, wanted: Array) -> tuple[Array, Array]:
    """The views at these (columns, directions) of angles, and where those were measured."""
    steps, columns = np.diff(turned), np.arange(len(wanted))[:, None]
    below = np.clip(np.searchsorted(turned, wanted) - 1, 0, len(steps) - 1)
    share = ((wanted - turned[below]) / steps[below]).astype(np.float32)
    known = (share >= 0) & (share <= 1) & (steps[below] < _GAP * np.median(steps))
    before, after = (upright[:, :, columns, below + k] for k in (0, 1))
    return np.ascontiguousarray(before + share * (after - before)), known


def _in_band(side: Array, known: Array, sweep: float) -> Array:
    """The values and slopes without their finest and their broadest detail.

    They are blurred by so many directions too.
    """
    from scipy.ndimage import gaussian_filter, uniform_filter1d

    mask, widths = known.astype(np.float32), (0, 0, _BLUR, sweep if sweep > 0.5 else 0)
    both = np.concatenate([side * mask, mask[None]])
    fine = gaussian_filter(both, widths, truncate=3)
    broad = uniform_filter1d(fine, _BACKGROUND, axis=2)
    return np.asarray((fine[:-1] / (fine[-1] + 1e-6) - broad[:-1] / (broad[-1] + 1e-6)) * mask)
