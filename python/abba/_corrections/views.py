"""Frames that do not belong in the scan."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._diagnose.center import sample_of
from abba._diagnose.frames import find_strays
from abba.prepare._repair import repair


def drop_bad_views(attenuation: ArrayLike, angles: ArrayLike) -> tuple[Array, Array]:
    """Leave out the views with no beam, with no object, or from another angle.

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
    strays = find_strays(repair(rows)[0], np.isnan(rows).mean(axis=(1, 2)) > 0.9, angles).all
    return np.delete(data, strays, axis=0), np.delete(angles, strays)
