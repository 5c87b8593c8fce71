"""The weights and the ramp filter that turn a back projector into FBP or FDK."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from abba._blocks import in_blocks
from abba._checks import Array
from abba._core import RowFft
from abba._geometry import Geometry
from abba._geometry.trajectories import Helix, Laminography
from abba._operators.helical import HelixWeights
from abba._operators.redundancy import Orbit

_FEWEST_ROWS = 8  # of a view, that fill a vector; with fewer, it takes neighbouring views

Window = Callable[[Array], Array]  # of the frequency, as a fraction of Nyquist's
WINDOWS: dict[str, Window] = {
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
    some on the other. If the image is only needed within the field of view, `tails` is false.
    For a `long` object, the first and last rows are repeated as far as the volume's shadow goes.

    `window` is a name, or a function like those in `WINDOWS`.
    """

    def __init__(
        self, geometry: Geometry, window: str | Window, tails: bool = True, long: bool = False
    ) -> None:
        from scipy import fft

        self.geometry, self.window, self.tails = geometry, window, tails
        self._orbit = Orbit(geometry)
        self.columns = geometry.sinogram_shape[-1]
        self.left, right = _overhang(geometry, 1)
        self._helical = HelixWeights(geometry, self._orbit) if isinstance(geometry, Helix) else None
        self.top, bottom = _overhang(geometry, 2) if long and not self._helical else (0, 0)
        self.rows = self._orbit.rows
        self.height = self.top + self.rows + bottom
        if not tails:
            self.left, right = np.minimum((self.left, right), self._orbit.unmirrored()).tolist()
        self.width = self.left + self.columns + right
        vectors = geometry.vectors.reshape(len(geometry.vectors), -1, geometry.ndim).copy()
        vectors[:, 1] += (right - self.left) / 2 * vectors[:, 2]
        vectors[:, 1] += (bottom - self.top) / 2 * vectors[:, -1]
        self.widened = Geometry(
            vectors.reshape(len(vectors), -1),
            divergent=geometry.divergent,
            detectors=self.width if geometry.ndim == 2 else (self.height, self.width),
            image_shape=geometry.image_shape,
            pixel_size=geometry.pixel_size,
            image_center=geometry.image_center,
        )
        self._redundancy = self._orbit.weights()
        if isinstance(geometry, Laminography):
            # The views sweep the spectrum slower by this factor. A cone's obliquity has it twice.
            self._redundancy = self._redundancy * geometry._cosine ** (
                -1 if geometry.divergent else 1
            )

        self.length = 2 * fft.next_fast_len(self.columns + max(self.left, right), real=True)
        self.response = self.response_on(self.length)
        self._obliquity = self._obliquity_of(slice(1)) if self._orbit.steady else None
        self._fft = RowFft(self.length)

    def response_on(self, length: int, finer: float = 1.0) -> Array:
        """The band-limited ramp, sampled in space: sampling |f| instead would lose the mean.

        It is for this many samples, which lie `finer` times as close as the columns.
        """
        from scipy import fft

        lag = np.minimum(np.arange(length), length - np.arange(length))
        taps = np.where(lag % 2 == 1, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0.25 * (lag == 0))
        window = WINDOWS[self.window] if isinstance(self.window, str) else self.window
        return np.asarray(fft.rfft(taps).real * window(2 * finer * fft.rfftfreq(length)))

    def weighted(self, data: Array, views: slice | Array) -> Array:
        """The (views, rows, columns) data of these views, ready to be filtered."""
        obliquity = self._obliquity_of(views) if self._obliquity is None else self._obliquity
        data = data * obliquity.astype(data.dtype, copy=False)
        shares = self._helical.of(views) if self._helical else self._redundancy[views, None]
        data *= shares.astype(data.dtype, copy=False)
        return np.asarray(data)

    def weights(self, dtype: DTypeLike) -> Array:
        """What `weighted` multiplies by."""
        shape = (len(self.geometry.vectors), self.rows, self.columns)
        return self.weighted(np.ones(shape, dtype), slice(None))

    def weight_factors(self) -> tuple[Array, Array]:
        """Two arrays with three axes, as small as they can be, whose product is `weights`."""
        obliquity = self._obliquity_of(slice(None)) if self._obliquity is None else self._obliquity
        shares = self._helical.of(slice(None)) if self._helical else self._redundancy[:, None]
        return obliquity, shares

    def _obliquity_of(self, views: slice | Array) -> Array:
        orbit = self._orbit
        origin, direction = orbit.origin[views], orbit.direction[views]
        if not orbit.divergent:
            ray = direction[:, 0] / np.linalg.norm(direction[:, 0], axis=1, keepdims=True)
            return np.asarray(
                1 / np.linalg.norm(np.cross(ray, origin[:, 1]), axis=1)[:, None, None]
            )
        # R cos(fan angle) cos(cone angle) / (D du), for a source at R and a detector D from it.
        rays = per_ray(direction, orbit.rows, orbit.columns)
        towards_axis = -(
            rays[0] * origin[:, 0, 0, None, None] + rays[1] * origin[:, 0, 1, None, None]
        )
        area = np.abs(np.linalg.det(direction)) / np.linalg.norm(direction[:, 2], axis=1)
        return np.asarray(towards_axis / (np.sqrt(sum(r * r for r in rays)) * area[:, None, None]))

    def apply(self, sinogram: Array) -> Array:
        """From flat data to flat filtered data on the widened detector."""
        filtered = np.empty((len(self.geometry.vectors), self.height, self.width), sinogram.dtype)
        self.fill(filtered, sinogram)
        return filtered.reshape(-1)

    def fill(self, filtered: Array, sinogram: Array, order: Array | None = None) -> None:
        """Filters the data into (views, height, width) of any strides, in this order of views."""
        views = sinogram.reshape(len(filtered), -1, self.columns)
        response = (self.response / self.length).astype(sinogram.dtype)
        fft, end = self._fft, self.top + self.rows

        def convolve(some: slice) -> None:
            chosen = some if order is None else order[some]
            rows, out = self.weighted(views[chosen], chosen), filtered[some, self.top : end]
            if self.rows < _FEWEST_ROWS:
                fft.convolve(rows.swapaxes(0, 1), self.left, response, out.swapaxes(0, 1))
            else:
                fft.convolve(rows, self.left, response, out)
            filtered[some, : self.top], filtered[some, end:] = out[:, :1], out[:, -1:]

        in_blocks(convolve, range(len(views)), views.shape[1] * self.columns)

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
        rays = per_ray(direction, self.height, self.width)
        return np.asarray(density[:, None, None] * np.sqrt(sum(r * r for r in rays)))


def per_ray(field: Array, rows: int, columns: int) -> list[Array]:
    """The x, y and z of a (views, 3, xyz) field at every detector pixel."""
    column, row = np.arange(columns), np.arange(rows)[:, None]
    parts = field[..., None, None]
    return [parts[:, 0, a] + column * parts[:, 1, a] + row * parts[:, 2, a] for a in range(3)]


def _overhang(geometry: Geometry, axis: int) -> tuple[int, int]:
    """By how many columns (axis 1) or rows (2) the image's shadow passes the detector's ends."""
    origin, direction = geometry._voxel_rays()
    panel = direction if geometry.divergent else origin
    inverse = np.linalg.inv(np.stack([direction[:, 0], panel[:, 1], panel[:, 2]], axis=1))
    sizes = [*geometry.image_shape[::-1], 1][:3]
    corners = np.stack(np.meshgrid(*[[0, size - 1] for size in sizes]), axis=-1).reshape(-1, 3)
    along = (corners - origin[:, :1]) @ inverse
    shadow = along[..., axis] / along[..., 0] if geometry.divergent else along[..., axis]
    size = geometry.sinogram_shape[-axis]
    before, after = np.clip([-shadow.min(), shadow.max() - (size - 1)], 0, 2 * size)
    return math.ceil(before), math.ceil(after)
