"""Round objects whose outline and greatest value are known, and scans of them."""

from __future__ import annotations

from typing import Any

import numpy as np

import abba

RADIUS = 0.42  # of the image's width


def radii(size: int) -> Any:
    """Each pixel's distance from the axis, as a share of the image's width."""
    along = (np.arange(size) - (size - 1) / 2) / size
    return np.hypot(along, along[:, None])


def disc_with_holes(seed: int, size: int, holes: int = 10) -> Any:
    """A disc of value 1, on a grid twice as fine as `size`."""
    random, along = np.random.default_rng(seed), (np.arange(2 * size) - size + 0.5) / (2 * size)
    disc = (radii(2 * size) < RADIUS).astype(np.float32)
    for _ in range(holes):
        turn, far = random.uniform(0, 2 * np.pi), 0.3 * np.sqrt(random.uniform())
        distances = np.hypot(along - far * np.cos(turn), along[:, None] - far * np.sin(turn))
        disc[distances < random.uniform(0.025, 0.07)] = 0
    return disc


def scan_of(fine: Any, degrees: float, views: int, noise: float = 0.01) -> tuple[Any, Any, Any]:
    """The sinogram, the geometry and the true image, from an object on a grid twice as fine."""
    size, angles = len(fine) // 2, np.deg2rad(np.linspace(0, degrees, views, endpoint=False))
    rays = abba.projectors(abba.ParallelBeam(angles, 2 * size))[0] @ fine
    sinogram = abba.add_noise(rays.reshape(views, size, 2).mean(axis=2) / 2, noise)
    return sinogram, abba.ParallelBeam(angles, size), fine.reshape(size, 2, size, 2).mean((1, 3))
