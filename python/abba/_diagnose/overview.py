"""A small copy of a scan, in which the whole object can be measured."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._corrections.binning import mean_of_blocks
from abba._geometry.angles import covered_arc
from abba._geometry.circular import Circular, fan_of
from abba._geometry.rig import Box, Rig
from abba._operators.boxes import rows_through
from abba._statistics import deviation

COLUMNS = 256  # at most; more would take longer, and give the same
_FAINT = 0.05  # of a view's peak; less is taken for air
_RIM = 2  # columns beyond a shadow, which may hold a faint part of it
_HALF_TURN = np.deg2rad(175)  # a shorter arc leaves some of the object's outline unseen
_CLEAR_OF_THE_SOURCE = 1.1  # of its distance; the corners of a wider image would reach it


@dataclass(frozen=True, eq=False)
class Overview:
    """Some views of a scan's attenuation, with larger pixels."""

    values: Array  # (views, rows, columns)
    angles: Array
    rig: Rig  # in those pixels

    @classmethod
    def of_rows(cls, rows: Array, planar: Circular, slant: float = 0.0) -> Overview:
        """The overview of the mean of these (views, rows, columns), which are slices."""
        rig = Rig(fan_of(planar), planar.center, slant=slant)
        return cls(rows.mean(axis=1, keepdims=True), planar.angles, rig).within(COLUMNS)

    def within(self, columns: int) -> Overview:
        """The same with at most so many columns. A cone's rows are binned alike."""
        across = math.ceil(self.values.shape[2] / columns)
        down = min(across, max(self.values.shape[1] // 2, 1)) if self.rig.is_cone else 1
        values = mean_of_blocks(self.values, down, across)
        return replace(self, values=values, rig=self.rig.binned(down, across))

    def slice_at(self, row: int) -> Overview:
        """This row as a fan by itself. In a cone, its two neighbours are averaged with it."""
        rig, beside = self.rig, int(self.rig.is_cone and 0 < row < self.values.shape[1] - 1)
        center = rig.center + math.tan(rig.roll) * rig.aspect * (row - rig.center_row)
        values = self.values[:, row - beside : row + beside + 1].mean(axis=1, keepdims=True)
        return Overview(values, self.angles, Rig(rig.fan, center, slant=rig.slant))

    @property
    def reach(self) -> float:
        """The radius of the field of view."""
        side = max(self.rig.center, self.values.shape[2] - 1 - self.rig.center)
        return side / math.hypot(1, side * self.rig.fan)

    def object_radii(self) -> Array:
        """How far the object reaches from the axis in each row. It is 0 in a row of air."""
        from scipy.ndimage import uniform_filter1d

        some = self.values[:: len(self.values) // 48 + 1]
        smooth = uniform_filter1d(some, 3, mode="nearest")
        noise = deviation(some.reshape(-1, some.shape[2]), 1)
        limits = _FAINT * np.median(smooth.max(axis=2), axis=0) + 2 * noise
        solid = np.sort(smooth, axis=0)[-min(2, len(some))] > limits[:, None]
        sides = np.max(solid * (abs(np.arange(some.shape[2]) - self.rig.center) + _RIM), axis=1)
        return np.asarray(sides / np.hypot(1, sides * self.rig.fan))

    def whole_rows(self) -> Array:
        """A mask of the rows in which all of the object is seen from all sides."""
        is_seen_all_round = covered_arc(self.angles) > _HALF_TURN
        return np.asarray((self.object_radii() < self.reach) & is_seen_all_round)

    def box(self, slices: range | None = None) -> Box:
        """These slices of the field of view, or all of them."""
        widest = _CLEAR_OF_THE_SOURCE / self.rig.fan if self.rig.fan else math.inf
        size = max(int(min(2 * self.reach, widest)), 1)
        return Box(range(self.values.shape[1]) if slices is None else slices, (size, size))

    def in_view(self) -> Array:
        """A mask of the pixels in a slice of a `box` that lie within the field of view."""
        size = self.box().shape[0]
        places = np.arange(size) - (size - 1) / 2
        return np.asarray(np.hypot(places, places[:, None]) < size / 2)

    def rows_through(self, box: Box) -> range:
        """The rows whose rays may cross this box."""
        _, rows, columns = self.values.shape
        return rows_through(self.rig, self.angles, (rows, columns), box)
