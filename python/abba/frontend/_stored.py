"""What a scan's files hold, before anything is made of it."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from abba import _checks
from abba._api.loading import Scan, load_scan, survey_of
from abba._checks import Array, Shape
from abba._decide.scan.angles import NoAnglesError
from abba._formats.stored import Frames
from abba._reconstruct.sources.single import source_of

_MOST_ROWS = 512  # of a view that is shown


def describe(path: str | os.PathLike[str], **options: Any) -> dict[str, Any]:
    """What `load_scan` understands of a scan, as ``abba info`` prints it.

    It holds the scan's `steps`, the "image" that it would give, and a list of "warnings". A scan
    without angles is described as far as that is possible.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> abba.frontend.describe("scan.npy")["angles"]
    'unknown'
    """
    try:
        scan = load_scan(path, **options)
    except NoAnglesError as missing:
        return missing.steps | {"angles": "unknown", "warnings": [str(missing)]}
    first, last = np.rad2deg(scan.angles[[0, -1]]) + 0.0
    shape = source_of(scan, None).image_shape
    pixel = np.ravel(scan.geometry.pixel_size)[-1]
    return scan.steps | {
        "angles": f"{first:.6g}° to {last:.6g}°, {scan.steps['angles']}",
        "image": f"{shape}, pixel size {pixel:.6g} {scan.unit or ''}".strip(),
        "warnings": list(scan.warnings),
    }


@dataclass(frozen=True, eq=False)
class StoredView:
    """One view with the values that the file has.

    Attributes
    ----------
    values : array
    view : int
    rows, columns : range
        Those that `values` holds. They and the view are counted as in the file.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> scan = abba.load_scan("scan.npy", arc=180)
    >>> abba.frontend.stored_view(scan).rows
    range(0, 5)
    """

    values: Array
    view: int
    rows: range
    columns: range


def stored_view(scan: Scan, view: int | None = None) -> StoredView:
    """A view as it is stored, by default the first that is used. Of many rows, some are left out.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> scan = abba.load_scan("scan.npy", arc=180)
    >>> abba.frontend.stored_view(scan, 7).values.shape
    (5, 64)
    """
    recipe, frames = scan._recipe, scan._recipe.projections
    views, height, width = frames.shape
    if view is None:
        view = recipe.views[0] if recipe.views else int(recipe.kept_views[0])
    view = _checks.count("view", view, least=0, most=views - 1)
    rows = range(height)[:: height // _MOST_ROWS + 1]
    return StoredView(frames.only(view).read(rows)[0], view, rows, frames.columns or range(width))


@dataclass(frozen=True, eq=False, repr=False)
class StoredFrames:
    """All of a scan's views with the values that the file has. Each is read when it is asked for.

    Attributes
    ----------
    shape : tuple
        The views, the rows and the columns.
    used_rows, columns : range
        The rows that the image is made of, and the columns that a view has, counted as in the file.
    pixel_size : (float, float)
        The height and the width of a stored pixel, in the scan's unit.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> frames = abba.frontend.stored_frames(abba.load_scan("scan.npy", arc=180))
    >>> frames.shape, frames.read(7).shape
    ((48, 5, 64), (5, 64))
    """

    shape: Shape
    used_rows: range
    columns: range
    pixel_size: tuple[float, float]
    _frames: Frames

    def read(self, view: int) -> Array:
        """This view with all of its rows, as float32."""
        view = _checks.count("view", view, least=0, most=self.shape[0] - 1)
        return np.asarray(self._frames.only(view).read(range(self.shape[1]))[0])


def stored_frames(scan: Scan) -> StoredFrames:
    """The `StoredFrames` of a scan of any size.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> abba.frontend.stored_frames(abba.load_scan("scan.npy", arc=180, rows="1:3")).used_rows
    range(1, 3)
    """
    frames = scan._recipe.projections
    placement = (scan._decided or survey_of(scan)).placement
    sizes = placement.row_size, placement.pixel_size
    return StoredFrames(
        frames.shape, scan._rows, frames.columns or range(frames.shape[2]), sizes, frames
    )
