"""`reconstruct` and `fbp`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from abba import _checks
from abba._checks import Array, Shape
from abba._device import cuda
from abba._geometry import Geometry
from abba._operators import projectors
from abba._operators.redundancy import Orbit
from abba._reconstruct.job import Job, plan_job
from abba._reconstruct.schedule import run_slabs, worker_memory
from abba._reconstruct.slabs import Extras
from abba._reconstruct.source import Source, source_of
from abba._solvers.result import Result, State, stack_results


def reconstruct(
    sinogram: Any,
    geometry: Geometry | None = None,
    prior: str | None = None,
    nonneg: bool = False,
    *,
    method: str = "auto",
    back: str = "auto",
    window: str = "hann",
    regparam: str | float | None = "auto",
    stop: str | None = "auto",
    maxiter: int = 100,
    restart: int | None = None,
    noise_norm: float | None = None,
    tau: float = 1.02,
    tol: float = 1e-2,
    pad: str | int | Shape = "auto",
    engine: str = "native",
    device: str | None = None,
    memory: int | str | None = None,
    slab_rows: int | None = None,
    client: Any = None,
    L: Any = None,
    x0: Any = None,
    x_true: Any = None,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
) -> Any:
    """Reconstruct an image, a stack of slices or a volume, with nothing to tune.

    Data that look like a common mistake, such as intensities in place of attenuation, give a
    warning. What was chosen is in ``result.settings``, as keywords of this function.

    Parameters
    ----------
    sinogram : array or Scan
        Attenuation. With a 2D geometry, each row of (angles, rows, columns) data is a problem of
        its own, with its own λ and stop.
    geometry : Geometry
        A `Scan` brings its own.
    prior : {"tv"}, optional
        Total variation, for objects of a few uniform materials.
    nonneg : bool, default False
        Hold the image at or above zero.
    method : {"auto", "ab", "ba", "lsqr", "lsmr"}
        "auto" is AB-GMRES, which needs the least memory.
    back : {"auto", "pixel", "transpose", "filtered"}
        "auto" is pixel-driven for GMRES, and the transpose for LSQR and LSMR.
    window : str, default "hann"
        Of the filtered back projector; see `projectors`.
    restart : int, optional
        By default none, or the longest period that fits in memory.
    pad : "auto", int or one per image axis
        Pixels added around the image during the solve. "auto" adds them if the object does not fit.
    memory : int or str, optional
        A limit on the arrays of the work, such as "4GB". By default most of what is available.
    slab_rows : int, optional
        Rows that are read and solved together. By default as many as the SIMD lanes hold.
    client : distributed.Client, optional
        Solve the slabs on this Dask cluster.
    engine, device
        As for `projectors`. By default the device is where the data are.
    regparam, stop, maxiter, noise_norm, tau, tol, L, x0, x_true, callback, progress
        As for `ab_gmres`. In a stack, the callback is called from several threads.

    Returns
    -------
    Result, or StackResult for a stack

    Examples
    --------
    >>> result = abba.reconstruct(sinogram, geometry, prior="tv", nonneg=True)
    >>> result.x.shape, result.settings["back"]
    ((64, 64), 'pixel')
    """
    source = source_of(sinogram, geometry)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback is {callback!r} but must be a function of the solver's state")
    if client is not None and memory is None:
        memory = worker_memory(client)
    job = plan_job(
        source,
        method=method,
        back=back,
        window=window,
        engine=engine,
        device=_device(device, sinogram),
        pad=pad,
        memory=memory,
        slab_rows=slab_rows,
        L=L,
        tracks_error=x_true is not None,
        reserved=math.prod(source.image_shape) * source.itemsize,
        remote=client is not None,
        regparam=regparam,
        stop=stop,
        maxiter=maxiter,
        restart=restart,
        noise_norm=noise_norm,
        tau=tau,
        tol=tol,
        prior=prior,
        nonneg=nonneg,
    )

    def watch(state: State) -> Any:
        assert callback is not None
        return callback(replace(state, _image=lambda: cuda.like(sinogram, state.x)))

    extras = Extras(
        _images("x0", x0, source), _images("x_true", x_true, source), watch if callback else None
    )
    doubts = source.warnings()
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    x = np.empty(source.image_shape, f"f{source.itemsize}")
    results: dict[int, Result] = {}
    for slab in run_slabs(
        job, source, job.slabs(source.rows), extras, progress=progress, client=client
    ):
        x[slice(slab.rows.start, slab.rows.stop) if source.stacked else ...] = slab.x
        results.update(zip(slab.rows, slab.results, strict=False))
    slices = [results[row] for row in sorted(results)]
    worst = float(np.median([result.relative_residual for result in slices]))
    return replace(
        stack_results(None, slices) if source.stacked else slices[0],
        x=cuda.like(sinogram, x),
        settings=job.settings,
        warnings=(*doubts, *remarks(job, worst)),
    )


def remarks(job: Job, relative_residual: float) -> list[str]:
    """What a user should know about a finished run."""
    found = []
    if job.overflows:
        found.append(
            "the object is wider than the image or the detector (or the flats are brighter than "
            f"the open beam), so the grid was padded by {job.pad} pixels and then cropped; where "
            "the detector cuts the object off, values are approximate"
        )
    if (
        job.geometry.sinogram_shape[0] > 1
        and not job.plan.has_prior
        and (arc := np.rad2deg(Orbit(job.geometry).arc)) < 150
    ):
        found.append(
            f"the views cover only {arc:.0f}°, so edges that no ray grazes are blurred; total "
            "variation and non-negativity (--prior tv --nonneg) recover more"
        )
    if relative_residual > 0.3 and job.plan.rule == job.plan.stop == "auto":
        found.append(
            f"the image leaves {relative_residual:.0%} of the data unexplained: they are mostly "
            "noise, or the angles, the axis order or the centre are wrong"
        )
    return found


def fbp(
    sinogram: Any,
    geometry: Geometry | None = None,
    window: str = "ram-lak",
    *,
    engine: str = "native",
    device: str | None = None,
) -> Any:
    """Filtered back projection, or FDK for a cone beam.

    Uneven angles, short scans and an offset detector are weighted for.

    Parameters
    ----------
    sinogram, geometry
        As for `reconstruct`.
    window, engine, device
        As for `projectors`.

    Returns
    -------
    array

    Examples
    --------
    >>> abba.fbp(sinogram, geometry, window="hann").shape
    (64, 64)
    """
    source = source_of(sinogram, geometry)
    _, B = projectors(source.geometry, "filtered", engine, _device(device, sinogram), window=window)
    data, _ = source.reader(range(source.rows))()
    if source.geometry.ndim == 3:
        return cuda.like(sinogram, B @ data)
    return cuda.like(
        sinogram, np.stack([B @ row for row in data.swapaxes(0, 1)]).reshape(source.image_shape)
    )


def _device(device: str | None, data: Any) -> str:
    return (
        cuda.device_of(data)
        if device is None or (device == "cuda" and cuda.holds(data))
        else device
    )


def _images(name: str, value: Any, source: Source) -> Array | None:
    """One image per problem."""
    if value is None:
        return None
    array = _checks.finite(name, _checks.real_array(name, cuda.to_host(value)))
    if array.shape not in (source.image_shape, (math.prod(source.image_shape),)):
        raise ValueError(
            f"{name} has shape {array.shape} but the image has shape {source.image_shape}"
        )
    return array.reshape(-1, *source.geometry.image_shape)
