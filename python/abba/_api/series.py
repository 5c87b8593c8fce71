"""`reconstruct_series`: the frames of a time series, which a prior may couple."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from abba._api import handedness, pipeline
from abba._api.arguments import device_for, in_kind, source_for
from abba._api.loading import Scan
from abba._decide.image.settings import COUPLING
from abba._geometry import Geometry
from abba._monitor import Flag, Listener, monitored
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.running.schedule import Resources
from abba._reconstruct.running.slabs import Extras
from abba._reconstruct.sinks.array import ArraySink
from abba._reconstruct.sources.series import from_frames
from abba._solvers.denoiser import Denoise
from abba._solvers.result import Callback, StackResult


def reconstruct_series(
    sinograms: Sequence[Any] | Any,
    geometries: Geometry | Sequence[Geometry] | None = None,
    prior: str | Denoise | None = "tv",
    nonneg: bool = False,
    *,
    weights: Sequence[Any] | Any = "auto",
    support: Any = None,
    bounds: tuple[float | None, float | None] | str | None = None,
    coupling: str | float | None = "auto",
    frame_views: int | None = None,
    region: str | tuple[slice | tuple[int, int], ...] | None = None,
    right_handed: bool = False,
    regparam: str | float = "auto",
    stop: str | None = "auto",
    maxiter: int = 100,
    tol: float = 1e-2,
    engine: str = "auto",
    device: str | None = None,
    memory: int | str | None = None,
    slab_rows: int | None = None,
    callback: Callback | None = None,
    progress: Listener = False,
    cancel: Flag | None = None,
) -> StackResult:
    """Reconstruct the frames of a time series, with a prior that reaches across time.

    A frame gains most if its angles lie between those of its neighbours. The frames are solved in
    overlapping windows, so the work's memory does not grow with their number.

    Parameters
    ----------
    sinograms : sequence of arrays, array or Scan
        A sinogram for each frame, along the first axis. Or a `Scan` whose first axis is time, or
        one long scan with `frame_views`.
    geometries : Geometry, or one for each frame
        Only their views may differ.
    prior : "tv", None or function, default "tv"
        None penalizes the squared gradient. A denoiser gets a window, with time as its first axis.
    weights : an array for each frame, or as for `reconstruct`
    coupling : float, "auto" or None
        The weight of a difference between frames, against one between pixels. Use less than the
        automatic 3 if the object changes much from frame to frame. None leaves the frames apart.
    frame_views : int, optional
        Cut one long scan into frames of this many views.
    slab_rows : int, optional
        The frames that are kept from each window; by default 20. Six more overlap at each end.
    nonneg, region, regparam, stop, maxiter, tol, engine, device, memory, callback
        As for `reconstruct`. One `regparam` serves all frames.
    right_handed, support, bounds, progress, cancel
        Likewise. A mask has the shape of one frame, or of one slice. If each frame is a slice, it
        may also have that of the whole series.

    Returns
    -------
    StackResult
        Its `x` is (frames, ...).

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> angles = np.linspace(0, np.pi, 48, endpoint=False)
    >>> geometries = [abba.ParallelBeam(angles[first::4], detectors=64) for first in range(4)]
    >>> sinograms = [abba.shepp_logan_sinogram(geometry) for geometry in geometries]
    >>> abba.reconstruct_series(sinograms, geometries, nonneg=True).x.shape
    (4, 64, 64)
    """
    given, weights = (None, weights) if isinstance(weights, str) else (weights, None)
    whole = isinstance(sinograms, Scan) or frame_views is not None
    model = (
        sinograms if whole or not isinstance(sinograms, Sequence) else next(iter(sinograms), None)
    )
    settings = Settings.among(locals() | {"device": device_for(device, model)})
    if whole and isinstance(geometries, Sequence):
        raise TypeError("a whole scan has one geometry, but geometries is a sequence")
    if whole:
        assert not isinstance(geometries, Sequence)
        source = source_for(sinograms, geometries, settings, given)
    elif geometries is None:
        raise TypeError("geometries are needed, unless the data are a Scan")
    else:
        source = from_frames(sinograms, geometries, given)
        source = handedness.right_handed(source) if settings.right_handed else source
    if source.timeline is None:
        raise ValueError("the scan's first axis is not time; cut it into frames with frame_views")
    if source.timeline.as_rows and coupling == "auto":
        settings = replace(settings, coupling=COUPLING)
    extras = Extras(callback=in_kind(callback, model), model=model)
    resources = Resources(memory, None, scratch=Path(tempfile.gettempdir()))
    request = Request(source, settings)
    with monitored(progress, cancel):
        result = pipeline.run(request, ArraySink(request, model), resources, extras)
    assert isinstance(result, StackResult)
    return result
