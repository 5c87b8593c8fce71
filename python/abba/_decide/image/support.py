"""Decides on the mask that the user's `support` stands for."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry
from abba._geometry.trajectories import as_sampled
from abba._per_row.shadows import field_of_view
from abba._reconstruct.planning.grid import Grid
from abba._reconstruct.planning.mask import Mask
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.support import diameter_of
from abba._statistics import deviation, percentiles

_SOLID = 0.06  # of the peak attenuation; flats that have drifted leave that much in air
_CLEAR = 5.0  # deviations of the noise, by which a shadow must exceed that
_VIEWS = 256  # whose shadows place a disc, at most


def mask_for(request: Request, grid: Grid) -> Mask | None:
    """The user's mask once it is known to fit the image, or else their disc on the grid."""
    support, source = request.settings.support, request.source
    if not isinstance(support, str):
        shapes = dict.fromkeys([source.image_shape[-2:], source.image_shape[-3:]])
        if support is not None and support.shape not in shapes:
            raise ValueError(
                f"the support {support.name} has shape {support.shape} but must have that of the "
                f"whole image or of one slice, {' or '.join(map(str, shapes))}"
            )
        return support
    radius, pixel = diameter_of(support) / 2, grid.geometry._spacing()[:2]
    middle = _middle_of_disc(source.sample, as_sampled(source.geometry), radius)
    inside = field_of_view(grid.geometry, radius + np.hypot(*pixel) / 2, middle)  # all it touches
    if radius < pixel.max() or not inside.any():
        raise ValueError(
            f"the support {support} covers hardly a pixel; its diameter is in the unit of the "
            f"scan's lengths, in which a pixel is {pixel.max():g} wide"
        )
    return Mask.of(support, inside)


def _middle_of_disc(sample: Array, geometry: Geometry, radius: float) -> tuple[float, float]:
    """The x and y of the axis, unless a disc about the middle of the shadows covers them better.

    Nobody mounts a sample within a pixel of the axis, so a disc there would cut off its rim.
    """
    normals, offsets = _grazing_rays(sample, geometry)
    if len(normals) < 2:
        return 0.0, 0.0

    def reach(middle: Array) -> float:
        """How far from this point nearly all shadows end."""
        return float(np.percentile(abs(offsets - normals @ middle).max(axis=1), 95))

    middle = np.linalg.lstsq(normals.mean(axis=1), offsets.mean(axis=1), rcond=0.02)[0]
    stays = reach(np.zeros(2)) <= max(radius, reach(middle))
    return (0.0, 0.0) if stays else (float(middle[0]), float(middle[1]))


def _grazing_rays(sample: Array, geometry: Geometry) -> tuple[Array, Array]:
    """The lines normal · (x, y) = offset on either side of each view's shadow.

    They are (views, 2, 2) and (views, 2). Views whose shadow passes the detector are left out.
    """
    from scipy.ndimage import binary_opening

    some = slice(None, None, len(sample) // _VIEWS + 1)
    rows, columns = sample[some], sample.shape[2]
    least = _SOLID * percentiles(rows, 99)[0] + _CLEAR * deviation(rows[:, 0], 1)
    solid = binary_opening(rows > least, np.ones((1, 1, 3))).any(axis=1)
    whole = solid.any(axis=1) & ~solid[:, [0, -1]].any(axis=1)
    ends = np.stack([solid.argmax(axis=1), columns - 1 - solid[:, ::-1].argmax(axis=1)], axis=1)
    at = np.stack(np.broadcast_arrays(1, ends, geometry._middle_row), axis=2)[whole]
    points, rays = ((at @ each[some][whole])[..., :2] for each in geometry._rays())
    normals = rays[..., ::-1] * [-1, 1] / np.linalg.norm(rays, axis=2, keepdims=True)
    return normals, np.sum(normals * points, axis=2)
