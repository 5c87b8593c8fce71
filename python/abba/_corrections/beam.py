"""A beam that flickers, fades or jumps."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._diagnose.beam import measure_beam
from abba._diagnose.center import sample_of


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
    beam = measure_beam(sample_of(data), _checks.one_per_view("angles", angles, data), center)
    return np.asarray(data - beam.offsets.reshape(-1, *[1] * (data.ndim - 1)))
