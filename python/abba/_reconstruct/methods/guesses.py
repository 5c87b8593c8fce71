"""First guesses for the padding, about which the data say little."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._operators.base import Projector


class Surroundings:
    """A first guess on a padded grid: a disc that fills it, as dense as the outermost rays say.

    The data hardly constrain what lies beyond the detector. Started from zero it would stay too
    thin, and the image would grow brighter towards its rim to make up for that.
    """

    def __init__(self, A: Projector) -> None:
        shape = A.geometry.image_shape
        y, x = ((np.arange(n) + 0.5) * 2 / n - 1 for n in shape[-2:])
        disc = np.clip((1 - np.hypot(y[:, None], x)) * max(shape[-2:]) / 2, 0, 1)
        self._disc = np.broadcast_to(disc.astype(np.float32), shape)
        edges = (A @ self._disc)[..., [0, -1]].reshape(-1, 2).sum(axis=0, dtype=float)
        self._side = -int(edges.argmin())  # the one farther from the axis
        self._uniform = edges.min() if edges.min() > 0.05 * edges.max() else 0.0

    def guess(self, b: Array) -> Array:
        measured = max(float(b[..., self._side].sum(dtype=float)), 0)
        return np.asarray(self._disc * (measured / self._uniform if self._uniform else 0), b.dtype)


def continued(sketch: Array, before: int, after: int) -> Array:
    """A first guess for a long object: the last slices that the cone sees well, carried on."""
    first, last = (min(pad + 3, (len(sketch) - 1) // 2) for pad in (before, after))
    return sketch[np.clip(np.arange(len(sketch)), first, len(sketch) - 1 - last)]
