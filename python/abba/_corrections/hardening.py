"""Beam hardening."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._diagnose import hardening
from abba._diagnose.center import planar_rows
from abba._geometry import FanBeam, Geometry, ParallelBeam
from abba._geometry.circular import Circular
from abba._operators.base import check_geometry, check_sinogram_shape


def correct_hardening(attenuation: ArrayLike, coefficients: Sequence[float]) -> Array:
    """c₁ p + c₂ p² + …, for each attenuation p.

    Examples
    --------
    >>> import abba
    >>> abba.prepare.correct_hardening([[0.0, 2.0]], [1, 0.25])
    array([[0., 3.]])
    """
    data = _checks.projections("attenuation", attenuation)
    total = np.zeros_like(data)
    for coefficient in reversed(coefficients):
        total += _checks.number("a coefficient", coefficient)
        total *= data
    return total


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
    return hardening.fit_hardening(planar_rows(data, geometry), planar)
