"""How the source and the detector of a circular scan stand to its axis, in a few numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._geometry.base import Geometry
from abba._geometry.some_rows import SomeRows

_X, _Y, _Z = range(3)


@dataclass(frozen=True)
class Box:
    """Some voxels, each as wide as a column at the axis and as high as a row there."""

    slices: range  # each is numbered like the row that sees it at the axis
    shape: tuple[int, int]  # along y and x
    middle: tuple[float, float] = (0.0, 0.0)  # its y and x


@dataclass(frozen=True)
class Rig:
    """The rays of a scan. Lengths count in columns at the axis, and angles in radians.

    The central ray leaves the source at a right angle to the axis. The detector is turned about the
    point where that ray meets it.
    """

    fan: float  # the angle between neighbouring rays at the axis; 0 for a parallel beam
    center: float  # the column of the central ray
    center_row: float = 0.0  # and its row
    is_cone: bool = False  # otherwise each row is a slice by itself
    aspect: float = 1.0  # a pixel's height over its width
    roll: float = 0.0
    slant: float = 0.0
    tilt: float = 0.0
    lean: float = 0.0  # of the axis, towards the detector in the first rows

    def binned(self, down: int, across: int, first_row: float | None = None) -> Rig:
        """The same with larger pixels. The middle of the first is at the present `first_row`."""
        first_row = (down - 1) / 2 if first_row is None else first_row
        return replace(
            self,
            fan=self.fan * across,
            center=(self.center + 0.5) / across - 0.5,
            center_row=(self.center_row - first_row) / down,
            aspect=self.aspect * down / across,
        )

    def steps(self) -> tuple[Array, Array]:
        """The steps to the next column and to the next row at angle 0, each as (x, y, z)."""
        turned = detector_turn(self.slant, self.tilt) @ turn_about(_Y, -self.roll)
        return turned[:, _X], self.aspect * turned[:, _Z]

    def pixels_of(self, across: Array, up: Array) -> tuple[Array, Array]:
        """The rows and columns of the rays that pass the axis this far across and up."""
        column, row = self.steps()
        seen = np.array([column, row])[:, [_X, _Z, _Y]].T * [[1], [1], [self.fan]]
        inverse = np.linalg.inv(np.column_stack([seen, [0, 0, 1]]))
        columns, rows, depth = (a * across + b * up + c for a, b, c in inverse)
        return self.center_row + rows / depth, self.center + columns / depth

    def geometry(self, angles: Array, rows: range, columns: int, box: Box) -> Geometry:
        """The rays of these rows through the box. Unless it is a cone, they are those of one."""
        column, row = self.steps()
        middle = ((columns - 1) / 2 - self.center) * column
        first = np.array([0, -1 / self.fan if self.fan else -1, 0])
        if not self.is_cone:
            vectors = in_each_view(np.array([first, middle, column]), angles)[..., :2]
            return Geometry(
                vectors.reshape(-1, 6),
                divergent=bool(self.fan),
                detectors=columns,
                image_shape=box.shape,
                image_center=box.middle,
            )
        middle = middle + ((rows[0] + rows[-1]) / 2 - self.center_row) * row
        view = np.array([first, middle, column, row]) @ turn_about(_X, -self.lean).T
        height = ((box.slices[0] + box.slices[-1]) / 2 - self.center_row) * self.aspect
        return SomeRows(
            in_each_view(view, angles).reshape(-1, 12),
            middle_row=self.center_row - rows.start,
            divergent=True,
            detectors=(len(rows), columns),
            image_shape=(len(box.slices), *box.shape),
            pixel_size=(self.aspect, 1.0, 1.0),
            image_center=(height, *box.middle),
        )


def turn_about(axis: int, angle: float) -> Array:
    """The matrix of a right-handed turn about x, y or z."""
    first, second, matrix = (axis + 1) % 3, (axis + 2) % 3, np.eye(3)
    matrix[first, first] = matrix[second, second] = math.cos(angle)
    matrix[second, first], matrix[first, second] = math.sin(angle), -math.sin(angle)
    return matrix


def detector_turn(slant: float, tilt: float) -> Array:
    """The matrix that tilts the detector of the view at angle 0, and then slants it."""
    return np.asarray(turn_about(_Z, slant) @ turn_about(_X, tilt))


def in_each_view(vectors: Array, angles: Array) -> Array:
    """These (vectors, xyz) of angle 0 as (views, vectors, xyz). They may differ by the view."""
    turned = (vectors[..., _X] + 1j * vectors[..., _Y]) * np.exp(1j * angles[:, None])
    return np.stack(np.broadcast_arrays(turned.real, turned.imag, vectors[..., _Z]), axis=-1)
