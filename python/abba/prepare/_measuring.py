"""The steps that first measure the data as a whole, and then correct them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._corrections.repair import repair
from abba._diagnose.beam import parabola
from abba._diagnose.beam.changes import forced_beam
from abba._diagnose.beam.obstacles import find_obstacles
from abba._diagnose.detector.stray_frames import blank_frames, find_strays
from abba._geometry import FanBeam, Geometry, ParallelBeam
from abba._geometry.circular import Circular
from abba._operators.base import check_geometry, check_sinogram_shape
from abba._samples import planar_rows, sample_of


def drop_bad_views(attenuation: ArrayLike, angles: ArrayLike) -> tuple[Array, Array]:
    """Leave out the views with no beam or no object, from another angle, or blocked by a rig.

    Returns
    -------
    attenuation, angles : array
        Of the views that are kept. The angles are in radians.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> sinogram = abba.shepp_logan_sinogram(geometry)
    >>> sinogram[20] = 0
    >>> abba.prepare.drop_bad_views(sinogram, geometry.angles)[0].shape
    (47, 64)
    """
    data = _checks.projections("attenuation", attenuation)
    angles, rows = _checks.one_per_view("angles", angles, data), sample_of(data)
    blank, rows = blank_frames(~np.isnan(rows)), repair(rows)[0]
    strays = find_strays(rows, blank, angles, find_obstacles(rows, angles).opaque).all
    return np.delete(data, strays, axis=0), np.delete(angles, strays)


def level_beam(attenuation: ArrayLike, angles: ArrayLike, center: float | None = None) -> Array:
    """Subtract from each view what the beam's own changes have added to it.

    That is measured in the air beside the object. Without air, it is what the mean of a view does
    beyond following the rotation; a slow fade then shows only if `center` is given.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), 96, 64)
    >>> clean = abba.shepp_logan_sinogram(geometry) / 10
    >>> faded = clean + np.linspace(0, 0.2, 48)[:, None]
    >>> bool(np.allclose(abba.prepare.level_beam(faded, geometry.angles), clean, atol=1e-6))
    True
    """
    data = _checks.finite("attenuation", _checks.projections("attenuation", attenuation))
    beam = forced_beam(sample_of(data), _checks.one_per_view("angles", angles, data), center)
    return np.asarray(data - beam.offsets.reshape(-1, *[1] * (data.ndim - 1)))


def fit_hardening(attenuation: ArrayLike, geometry: Geometry) -> tuple[float, ...]:
    """Coefficients for `correct_hardening` that make an object of mostly one material uniform.

    The first is 1, so the image shows the attenuation that a thin piece would have.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 90, endpoint=False), detectors=64)
    >>> rod = np.tile(np.sqrt(np.maximum(25**2 - (np.arange(64) - 31.5) ** 2, 0)) / 20, (90, 1))
    >>> abba.prepare.fit_hardening(rod - 0.1 * rod**2, geometry)[1] > 0
    True
    """
    check_geometry(geometry)
    if not isinstance(geometry, Circular):
        raise TypeError("the fit needs a ParallelBeam, a FanBeam or a ConeBeam")
    data = _checks.finite("attenuation", _checks.projections("attenuation", attenuation))
    check_sinogram_shape("attenuation", data.shape, geometry, stack=True)
    lengths = {
        n: v for n, v in geometry._given.items() if n in ("source_origin", "origin_detector")
    }
    spacing = float(np.ravel(geometry.detector_spacing)[-1])
    planar = (FanBeam if lengths else ParallelBeam)(
        geometry.angles,
        data.shape[-1],
        1,
        spacing,
        center=geometry.center,
        angle_unit="rad",
        **lengths,
    )
    return parabola.fit_hardening(planar_rows(data, geometry), planar)
