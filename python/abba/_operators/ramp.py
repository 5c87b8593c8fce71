"""The weights and the ramp filter that turn a back projector into FBP or FDK."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from abba import _core
from abba._checks import Array
from abba._geometry import Geometry
from abba._operators.redundancy import Orbit

# Functions of the frequency as a fraction of Nyquist's.
WINDOWS: dict[str, Callable[[Array], Array]] = {
    "ram-lak": np.ones_like,
    "shepp-logan": lambda f: np.sinc(f / 2),
    "cosine": lambda f: np.cos(np.pi * f / 2),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(np.pi * f),
    "hann": lambda f: 0.5 + 0.5 * np.cos(np.pi * f),
}


class RampFilter:
    """Weights a sinogram and convolves its rows.

    The filtered rows have tails beyond the detector, which the image needs wherever it projects
    there. So the output belongs to `widened`, a geometry with `left` more columns on one side and
    some on the other.
    """

    def __init__(self, geometry: Geometry, window: str) -> None:
        from scipy import fft

        self.geometry, self.window = geometry, window
        self.columns = geometry.sinogram_shape[-1]
        self.left, right = _overhang(geometry)
        self.width = self.left + self.columns + right
        vectors = geometry.vectors.reshape(len(geometry.vectors), -1, geometry.ndim).copy()
        vectors[:, 1] += (right - self.left) / 2 * vectors[:, 2]
        self.widened = Geometry(
            vectors.reshape(len(vectors), -1),
            divergent=geometry.divergent,
            detectors=self.width if geometry.ndim == 2 else (geometry.detectors[0], self.width),
            image_shape=geometry.image_shape,
            pixel_size=geometry.pixel_size,
            image_center=geometry.image_center,
        )
        self._orbit = Orbit(geometry)
        self._redundancy = self._orbit.weights()

        # The band-limited ramp, sampled in space: sampling |f| instead would lose the mean.
        self.length = 2 * fft.next_fast_len(self.columns + max(self.left, right), real=True)
        lag = np.minimum(np.arange(self.length), self.length - np.arange(self.length))
        taps = np.where(lag % 2 == 1, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0.25 * (lag == 0))
        self.response = fft.rfft(taps).real * WINDOWS[window](2 * fft.rfftfreq(self.length))
        self._planar = self.weights(slice(None)) if geometry.ndim == 2 else None

    def weights(self, views: slice) -> Array:
        """What the samples of these views are multiplied by first; (views, rows, columns)."""
        orbit = self._orbit
        origin, direction = orbit.origin[views], orbit.direction[views]
        weights = self._redundancy[views, None, :]
        if not orbit.divergent:
            ray = direction[:, 0] / np.linalg.norm(direction[:, 0], axis=1, keepdims=True)
            return np.asarray(
                weights / np.linalg.norm(np.cross(ray, origin[:, 1]), axis=1)[:, None, None]
            )
        # R cos(fan angle) cos(cone angle) / (D du), for a source at R and a detector D from it.
        rays = _per_ray(direction, orbit.rows, orbit.columns)
        towards_axis = -(
            rays[0] * origin[:, 0, 0, None, None] + rays[1] * origin[:, 0, 1, None, None]
        )
        area = np.abs(np.linalg.det(direction)) / np.linalg.norm(direction[:, 2], axis=1)
        return np.asarray(
            weights * towards_axis / (np.sqrt(sum(r * r for r in rays)) * area[:, None, None])
        )

    def apply(self, sinogram: Array) -> Array:
        """From flat data to flat filtered data on the widened detector."""
        from scipy import fft

        views = sinogram.reshape(len(self.geometry.vectors), -1, self.columns)
        filtered = np.empty((*views.shape[:2], self.width), sinogram.dtype)
        response = self.response.astype(sinogram.dtype)
        block = max(1, 2**18 // (views.shape[1] * self.length))
        for first in range(0, len(views), block):
            some = slice(first, first + block)
            weights = self.weights(some) if self._planar is None else self._planar[some]
            padded = np.zeros((*weights.shape[:1], views.shape[1], self.length), sinogram.dtype)
            np.multiply(
                views[some],
                weights,
                out=padded[..., self.left : self.left + self.columns],
                casting="same_kind",
            )
            spectrum = fft.rfft(padded, workers=_core.thread_count())
            spectrum *= response
            filtered[some] = fft.irfft(spectrum, workers=_core.thread_count())[..., : self.width]
        return filtered.reshape(-1)

    def adjoint_weights(self) -> Array:
        """What a back projector that approximates the transpose of A applies and FBP's does not.

        Shaped (views, rows, width). In 2D such a projector also weights by 1/depth instead of
        1/depth², and this makes up for that at the rotation axis only.
        """
        geometry = self.widened
        origin, direction = geometry._rays()
        panel = direction if geometry.divergent else origin
        frame = np.stack([direction[:, 0], panel[:, 1], panel[:, 2]], axis=1)
        density = geometry._spacing().prod() / np.abs(np.linalg.det(frame))
        if geometry.divergent and geometry.ndim == 2:
            density *= -np.sum(np.linalg.inv(frame)[:, :, 0] * origin[:, 0], axis=1)
        rays = _per_ray(direction, self._orbit.rows, self.width)
        return np.asarray(density[:, None, None] * np.sqrt(sum(r * r for r in rays)))


def _per_ray(field: Array, rows: int, columns: int) -> list[Array]:
    """The x, y and z of a (views, 3, xyz) field at every detector pixel."""
    column, row = np.arange(columns), np.arange(rows)[:, None]
    parts = field[..., None, None]
    return [parts[:, 0, a] + column * parts[:, 1, a] + row * parts[:, 2, a] for a in range(3)]


def _overhang(geometry: Geometry) -> tuple[int, int]:
    """By how many columns the image's shadow passes the detector's two ends, up to its width."""
    origin, direction = geometry._voxel_rays()
    panel = direction if geometry.divergent else origin
    inverse = np.linalg.inv(np.stack([direction[:, 0], panel[:, 1], panel[:, 2]], axis=1))
    sizes = [*geometry.image_shape[::-1], 1][:3]
    corners = np.stack(np.meshgrid(*[[0, size - 1] for size in sizes]), axis=-1).reshape(-1, 3)
    along = (corners - origin[:, :1]) @ inverse
    shadow = along[..., 1] / along[..., 0] if geometry.divergent else along[..., 1]
    columns = geometry.sinogram_shape[-1]
    left, right = np.clip([-shadow.min(), shadow.max() - (columns - 1)], 0, 2 * columns)
    return math.ceil(left), math.ceil(right)
