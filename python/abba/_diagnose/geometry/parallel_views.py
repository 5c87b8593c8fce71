"""A row's rays, regrouped into parallel views at any direction."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._operators.redundancy import TURN

_SAME_ANGLE = 1e-6  # radians; views that are closer than this repeat each other
_GAP = 2.5  # usual steps; a longer one is a wedge that was not measured


def in_order(angles: Array) -> tuple[Array, Array]:
    """The distinct views from the end of their widest gap on, and their angles from the first.

    A full turn begins where the scan does.
    """
    turned = (angles - angles.min()) % TURN
    order = np.argsort(turned, kind="stable")
    turned = turned[order]
    gaps = np.diff(turned, append=turned[0] + TURN)
    gaps[-1] *= 1.5
    first = 1 + gaps.argmax()
    order, turned = np.roll(order, -first), np.roll(turned, -first)
    turned = (turned - turned[0]) % TURN
    distinct = np.diff(turned, prepend=-1) > _SAME_ANGLE
    return order[distinct], turned[distinct]


class ParallelViews:
    """A scan's rays, sorted into parallel views.

    Directions count from the first view's, and a ray keeps its column.

    `fan` is the angle between neighbouring rays at the axis, and 0 for parallel rays.
    """

    def __init__(self, sinogram: Array, angles: Array, fan: float) -> None:
        order, self._angles = in_order(angles)
        self.views, self.columns, self.fan = len(order), sinogram.shape[1], fan
        self.span = float(self._angles[-1])
        self.step = self.span / max(self.views - 1, 1)
        values = sinogram[order].astype(float)
        # Running sums, from which a straight line is fitted to any stretch of views at once.
        self._powers = _running(self._angles[:, None] ** np.arange(3))
        self._sums = _running(values), _running(values * self._angles[:, None])

    def slant(self, center: float) -> Array:
        """The angle by which each column's view is ahead of its ray's direction."""
        return np.asarray(np.arctan((np.arange(self.columns) - center) * self.fan))

    def at(
        self, directions: Array, center: float | None, window: float = 0.0, reach: float = 0.0
    ) -> tuple[Array, Array]:
        """The views, (directions, columns), and whether each of their rays was measured.

        A value is that of a line through the views within `window` radians, and at least through
        the two nearest. Rays up to `reach` beyond the arc's ends count as measured. Without a
        `center`, a fan's views are interpolated as they are.
        """
        slant = self.slant(center) if center is not None and self.fan else np.zeros(1)
        wanted, angles = directions[:, None] + slant, self._angles
        below = np.clip(np.searchsorted(angles, wanted) - 1, 0, len(angles) - 2)
        first = np.minimum(np.searchsorted(angles, wanted - window), below)
        stop = np.maximum(np.searchsorted(angles, wanted + window), below + 2)
        count, total, squares = np.moveaxis(self._powers[stop] - self._powers[first], -1, 0)
        column = np.arange(self.columns)
        ends = [(at, column) if len(slant) > 1 else at[:, 0] for at in (stop, first)]
        plain, weighted = (sums[ends[0]] - sums[ends[1]] for sums in self._sums)
        middle = total / count
        spread = np.maximum(squares - total * middle, _SAME_ANGLE**2)
        slope = (weighted - plain * middle) / spread
        within = (wanted >= -reach - _SAME_ANGLE) & (wanted <= self.span + reach + _SAME_ANGLE)
        known = within & (np.diff(angles)[below] < _GAP * self.step)
        values = np.where(within, plain / count + slope * (wanted - middle), 0)
        return values, np.broadcast_to(known, values.shape)


def _running(values: Array) -> Array:
    return np.pad(np.cumsum(values, axis=0), [(1, 0), (0, 0)])
