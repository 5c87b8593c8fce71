"""Test objects made of ellipses or ellipsoids, their exact projections, and noise."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array, Shape
from abba._geometry import Geometry
from abba._geometry.base import numbers, sizes

# Shepp and Logan's head with Toft's higher contrasts, and its usual extension to 3D:
# value, half-axes (x, y, z), centre (x, y, z), rotation about z in degrees.
_HEAD = np.array(
    [
        [1.0, 0.69, 0.92, 0.81, 0, 0, 0, 0],
        [-0.8, 0.6624, 0.874, 0.78, 0, -0.0184, 0, 0],
        [-0.2, 0.11, 0.31, 0.22, 0.22, 0, 0, -18],
        [-0.2, 0.16, 0.41, 0.28, -0.22, 0, 0, 18],
        [0.1, 0.21, 0.25, 0.41, 0, 0.35, -0.15, 0],
        [0.1, 0.046, 0.046, 0.05, 0, 0.1, 0.25, 0],
        [0.1, 0.046, 0.046, 0.05, 0, -0.1, 0.25, 0],
        [0.1, 0.046, 0.023, 0.05, -0.08, -0.605, 0, 0],
        [0.1, 0.023, 0.023, 0.02, 0, -0.606, 0, 0],
        [0.1, 0.023, 0.046, 0.02, 0.06, -0.605, 0, 0],
    ]
)


def shepp_logan(shape: int | Shape = 128, *, oversample: int = 1) -> Array:
    """The modified Shepp-Logan phantom, as float32 values from 0 to 1.

    Parameters
    ----------
    shape : int, (y, x) or (z, y, x)
        One number gives a square image.
    oversample : int, default 1
        Average this many samples per pixel along each axis, which softens the edges.

    Examples
    --------
    >>> import abba
    >>> abba.shepp_logan(64).shape
    (64, 64)
    """
    shape = sizes("shape", shape, 3 if np.size(shape) == 3 else 2)
    return np.maximum(draw(_HEAD, shape, _checks.count("oversample", oversample)), 0).astype(
        np.float32
    )


def shepp_logan_sinogram(geometry: Geometry) -> Array:
    """Exact line integrals of the phantom that fills the geometry's image, as float32.

    Data made this way owe nothing to the projector that reconstructs them.

    Examples
    --------
    >>> import abba
    >>> abba.shepp_logan_sinogram(abba.ParallelBeam([0.0, 1.0], detectors=64)).shape
    (2, 64)
    """
    return integrate(_HEAD, geometry).astype(np.float32)


def add_noise(sinogram: ArrayLike, level: float, *, seed: int | None = 0) -> Array:
    """Add white Gaussian noise e, scaled so that ‖e‖ = level · ‖sinogram‖.

    Parameters
    ----------
    sinogram : array
    level : float
        0.025 is the paper's "2.5% noise".
    seed : int or None, default 0
        None draws new noise each time.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> clean = np.ones((4, 8))
    >>> round(abba.rre(abba.add_noise(clean, 0.025), clean), 6)
    0.025
    """
    clean = _checks.finite("sinogram", _checks.real_array("sinogram", sinogram))
    noise = np.random.default_rng(seed).standard_normal(clean.shape)
    noise *= (
        _checks.number("level", level, least=0)
        * np.linalg.norm(clean.astype(float))
        / np.linalg.norm(noise)
    )
    return np.asarray(clean + noise, clean.dtype)


def draw(ellipsoids: Array, shape: Shape, oversample: int = 1) -> Array:
    """Sample a table like `_HEAD` on a grid that spans [-1, 1]. In 2D the z columns are ignored."""
    image = np.zeros(shape)
    for offsets in np.ndindex(*[oversample] * len(shape)):
        axes = [
            (np.arange(n) + (k + 0.5) / oversample) * 2 / n - 1
            for n, k in zip(shape, offsets, strict=True)
        ]
        grid = np.meshgrid(*axes, indexing="ij", sparse=True)[::-1]
        if len(shape) == 2:
            grid = (grid[0], -grid[1])
        for value, matrix, center in _unit_ball_maps(ellipsoids, len(shape)):
            local = [
                sum(m * (g - c) for m, g, c in zip(row, grid, center, strict=True) if m)
                for row in matrix
            ]
            image += value * (sum(part * part for part in local) <= 1)
    return np.asarray(image / oversample ** len(shape))


def integrate(ellipsoids: Array, geometry: Geometry) -> Array:
    """The line integrals of what `draw` samples."""
    ndim = geometry.ndim
    half = geometry._spacing()[:ndim] * geometry.image_shape[::-1] / 2
    middle = numbers("image_center", geometry.image_center, ndim)[::-1]
    rows, columns = np.indices((1, *geometry.sinogram_shape[1:])[-2:]).reshape(2, -1)
    pixels = np.stack([np.ones(rows.size), columns, rows], axis=1)
    sinogram = np.zeros((len(geometry.vectors), rows.size))
    maps = _unit_ball_maps(ellipsoids, ndim)
    for view, origins, directions in zip(sinogram, *geometry._rays(), strict=True):
        origin, direction = pixels @ origins[:, :ndim], pixels @ directions[:, :ndim]
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        for value, matrix, center in maps:
            o, d = ((origin - middle) / half - center) @ matrix.T, direction / half @ matrix.T
            speed = np.sum(d * d, axis=1)
            nearest = o - d * (np.sum(o * d, axis=1) / speed)[:, None]
            view += 2 * value * np.sqrt(np.maximum(1 - np.sum(nearest**2, axis=1), 0) / speed)
    return sinogram.reshape(geometry.sinogram_shape)


def _unit_ball_maps(ellipsoids: Array, ndim: int) -> list[tuple[float, Array, Array]]:
    """Per ellipsoid: its value, and M and c such that it is the set |M (p - c)| ≤ 1."""
    maps = []
    for row in np.asarray(ellipsoids, float):
        cos, sin = np.cos(np.deg2rad(row[7])), np.sin(np.deg2rad(row[7]))
        matrix = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) / row[1:4, None]
        maps.append((row[0], matrix[:ndim, :ndim], row[4 : 4 + ndim]))
    return maps


def porous_rock(slices: int, size: int) -> Array:
    """A core with pores, dense grains and faint layers. A slice is as thick as two pixels."""
    from scipy.ndimage import gaussian_filter

    random = np.random.default_rng(1)

    def field(width: float) -> Array:
        noise = random.standard_normal((slices, size, size), np.float32)
        smooth = gaussian_filter(noise, (width / 2, width, width), mode="wrap", truncate=3)
        return np.asarray(smooth / smooth.std())

    def above(values: Array, level: float) -> Array:
        return np.asarray(np.clip(3 * (values - level) + 0.5, 0, 1))

    axis = np.arange(size) - (size - 1) / 2
    core = np.hypot(axis, axis[:, None]) < 0.47 * size
    matrix = 0.5 + 0.14 * above(field(12), 0) + 0.35 * above(field(5), 1.7)
    return np.asarray(core * matrix * (1 - above(field(5), 1.4)), np.float32)
