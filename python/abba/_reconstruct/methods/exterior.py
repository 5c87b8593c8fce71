"""Takes from the data what lies beyond the field of view, so that it need not be solved for.

Each view is continued beyond the detector as a uniform disc's would be. Within the detector, the
Poisson integral of those tails has the same ramp-filtered values as the tails, with the sign
reversed. So a view without that integral has the FBP of the continued view, and falls to zero at
the detector's edges like that of an object which ends there.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from abba._blocks import in_blocks
from abba._checks import Array
from abba._operators.redundancy import TURN
from abba._operators.sampling import Sampling

_RADII = 1 + np.geomspace(0.003, 1.5, 24)  # of the discs, in radii of the field of view
_SHELL = 1.5  # the radius that is assumed where a view rises towards its edge
_OUTER = 0.75  # the disc's curvature is measured from here to the edge


class Exterior:
    def __init__(self, sampling: Sampling) -> None:
        orbit = sampling.orbit
        offsets = np.median(orbit.offsets(np.arange(orbit.columns)), axis=0)
        edges = orbit.edges()
        # With a full turn, the opposite view supplies the far edge of the shorter side.
        self._mirrored = [abs(edge) < 0.9 * sampling.radius for edge in edges]
        position = np.sign(edges[1]) * offsets / sampling.radius
        self._within = slice(*np.flatnonzero(abs(position) < 1)[[0, -1]] + [0, 1])
        position = position[self._within]
        self._towards = [-position, position]
        self._integrals = [_poisson(tuple(towards.tolist())) for towards in self._towards]
        self._opposite = _opposite_views(orbit.angles) if any(self._mirrored) else None

    def removed_from(self, sinogram: Array) -> Array:
        data = sinogram.reshape(len(sinogram), -1, sinogram.shape[-1])[..., self._within]
        result = np.zeros_like(sinogram, order="C")
        interior = result.reshape(*data.shape[:2], -1)[..., self._within]
        shares = []  # of the integrals of a side's two nearest radii, for each view and row
        for side, mirrored in enumerate(self._mirrored):
            height, radius = self._tails(data, 1 - side if mirrored else side)
            if mirrored:
                height, radius = height[self._opposite], radius[self._opposite]
            place = np.interp(radius, _RADII, np.arange(len(_RADII)))
            below = np.minimum(place.astype(int), len(_RADII) - 2)
            for index, share in ((below, below + 1 - place), (below + 1, place - below)):
                shares.append((self._integrals[side], index, (height * share).astype(data.dtype)))

        def subtract(views: slice) -> None:
            interior[views] = data[views]
            for integrals, index, share in shares:
                interior[views] -= share[views, :, None] * integrals[index[views]]

        in_blocks(subtract, range(len(data)), data[0].size)
        return result

    def removed_from_rows(self, sinogram: Array, marked: Array) -> Array:
        """`removed_from`, for the marked rows alone."""
        result = sinogram.reshape(len(sinogram), -1, sinogram.shape[-1]).copy()
        result[:, marked] = self.removed_from(result[:, marked])
        return result.reshape(sinogram.shape)

    def _tails(self, data: Array, side: int) -> tuple[Array, Array]:
        """Per view and row, the value at the edge and the radius of the disc."""
        towards = self._towards[side]
        outermost = np.argsort(towards)[-(2 + len(towards) // 400) :]
        height = np.maximum(data[..., outermost].mean(axis=2, dtype=float), 0)
        outer = towards >= min(_OUTER, towards[outermost[0]])
        # A disc's squared view falls linearly with the squared offset. Views count by their height.
        weights = height / np.maximum(height.sum(axis=0), 1e-300)
        profile = np.einsum("vr,vrc->cr", weights, np.square(data[..., outer], dtype=float))
        slope, level = np.polyfit(towards[outer] ** 2, profile, 1)
        falls = np.maximum(-slope, 1e-6 * abs(level) + 1e-300)
        radius = np.where(slope > 0.2 * level, _SHELL, np.sqrt(1 + height**2 / falls))
        return height, radius


def _opposite_views(angles: Array) -> Array:
    return np.array([abs((angle - angles) % TURN - np.pi).argmin() for angle in angles])


@lru_cache(maxsize=4)
def _poisson(positions: tuple[float, ...]) -> Array:
    """(radii, columns): the integrals over (-1, 1) of tails that start from a height of 1 at +1."""
    position = np.array(positions)
    tangent = np.sqrt((1 - position) / (1 + position))
    integrals = []
    for radius in _RADII:
        angles = np.arccosh(radius) * np.sin(np.linspace(0, np.pi / 2, 17))
        tail = np.sqrt((radius**2 - np.cosh((angles[1:] + angles[:-1]) / 2) ** 2) / (radius**2 - 1))
        measure = np.diff(2 / np.pi * np.arctan(np.tanh(angles / 2) / tangent[:, None]))
        integrals.append(np.sum(measure * tail, axis=1))
    return np.array(integrals, np.float32)
