"""The source of one sinogram, stack or volume."""

from __future__ import annotations

import numpy as np

from abba._device import cuda, tensors
from abba._geometry import Geometry
from abba._reconstruct.sources.arrays import from_array
from abba._reconstruct.sources.scans import from_scan
from abba._reconstruct.sources.source import Source
from abba._scans.loaded import LoadedScan


def source_of(
    data: cuda.AnyArray | LoadedScan,
    geometry: Geometry | None,
    all_rows: bool = False,
    weights: cuda.AnyArray | None = None,
) -> Source:
    """With `all_rows`, chosen slices of a cone are made from all detector rows that see them."""
    tensors.refuse_gradients(sinogram=data, weights=weights)
    if isinstance(data, LoadedScan):
        return from_scan(data, geometry, all_rows, weights)
    if geometry is None:
        like_a_path = not hasattr(data, "shape") and np.ndim(data) == 0
        hint = "; open a file with abba.load_scan first" if like_a_path else ""
        raise TypeError(f"a geometry is needed, unless the data are a Scan{hint}")
    return from_array(data, geometry, weights)
