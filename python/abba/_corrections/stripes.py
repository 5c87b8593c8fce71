"""Stripes in a sinogram, which become rings in the image."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._blocks import each_row
from abba._checks import Array
from abba._diagnose.stripes import Stripes, find_stripes


def remove_rings(attenuation: ArrayLike, width: int = 11) -> Array:
    """Subtract narrow stripes that run through all views, which would become rings.

    A stripe is what a median filter of `width` columns removes from the mean over the views. A
    thin real ring about the rotation axis looks the same, and is removed too.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> striped = np.ones((4, 20)) + 0.5 * (np.arange(20) == 7)
    >>> float(abba.prepare.remove_rings(striped).max())
    1.0
    """
    from scipy.ndimage import median_filter

    data = _checks.finite("attenuation", _checks.projections("attenuation", attenuation))
    profile = data.mean(axis=0, dtype=float)
    window = (1, _checks.count("width", width, least=3) | 1)[-profile.ndim :]
    smooth = median_filter(profile, window, mode="nearest")
    return np.asarray(data - (profile - smooth).astype(data.dtype))


def remove_stripes(attenuation: ArrayLike, center: float | None = None) -> Array:
    """Remove the stripes that the data show, and nothing where they show none.

    Those are stuck and noisy columns, single, wide and partial stripes, and errors of gain in all
    columns. The views must be in order of angle. With the `center` column given, a tube or a wire
    on the axis is told from a stripe, and kept.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 90, endpoint=False), detectors=128)
    >>> sinogram = abba.shepp_logan_sinogram(geometry)
    >>> striped = sinogram + 20 * (np.arange(128) == 40)
    >>> abba.rre(abba.prepare.remove_stripes(striped, geometry.center), sinogram) < 0.01
    True
    """
    data = _checks.finite("attenuation", _checks.projections("attenuation", attenuation)).copy()
    axis = None if center is None else _checks.number("center", center)
    each_row(lambda _, sinogram: mend_stripes(sinogram, axis), data)
    return data


def mend_stripes(sinogram: Array, center: float | None) -> Stripes:
    """In place."""
    stripes = find_stripes(sinogram, center)
    if stripes.count or stripes.spread:
        sinogram -= stripes.offsets.astype(sinogram.dtype)
    good = np.flatnonzero(~stripes.erratic)
    for column in np.flatnonzero(stripes.erratic):
        place = np.interp(column, good, np.arange(len(good)))
        left, right = good[int(place)], good[int(np.ceil(place))]
        sinogram[:, column] = (1 - place % 1) * sinogram[:, left] + place % 1 * sinogram[:, right]
    return stripes
