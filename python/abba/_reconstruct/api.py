"""`reconstruct`, `reconstruct_file` and `fbp`."""

from __future__ import annotations

import math
import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from abba import _checks
from abba._checks import Array, Shape
from abba._compat.runs import findings_in, scan_as_begun
from abba._corrections.repair import warn_of_repairs
from abba._device import cuda, tensors
from abba._device.cuda import AnyArray
from abba._findings import announce
from abba._formats.staging import remove_leftovers
from abba._geometry import Geometry
from abba._operators import ENGINES, fastest_engine, projectors
from abba._operators.foreign import OperatorLike
from abba._output.destination import Destination
from abba._reconstruct import pipeline
from abba._reconstruct.coverage import WIDE_NOT_EXTENDED
from abba._reconstruct.methods.table import named
from abba._reconstruct.planning.grid import is_cut_off
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.running.schedule import Resources
from abba._reconstruct.running.slabs import Extras
from abba._reconstruct.sinks.array import ArraySink
from abba._reconstruct.sinks.file import FileSink
from abba._reconstruct.sinks.identity import FileRun
from abba._reconstruct.sinks.report import Report
from abba._reconstruct.sinks.storage import Storage
from abba._reconstruct.sources.series import cut
from abba._reconstruct.sources.single import source_of
from abba._reconstruct.sources.source import Source
from abba._scans.load import load_scan
from abba._scans.scan import Scan
from abba._solvers.denoiser import Denoise
from abba._solvers.result import Callback, Result, StackResult, check_callback

if TYPE_CHECKING:
    from distributed import Client

_BATCH = 16  # slices that `fbp` back-projects together


def reconstruct(
    sinogram: AnyArray | Scan,
    geometry: Geometry | None = None,
    prior: str | Denoise | None = None,
    nonneg: bool = False,
    *,
    weights: AnyArray | str | None = "auto",
    method: str = "auto",
    denoise: str | float | None = "auto",
    back: str = "auto",
    window: str = "auto",
    regparam: str | float | None = "auto",
    stop: str | None = "auto",
    maxiter: int = 100,
    restart: int | str | None = None,
    recycle: int | None = None,
    noise_norm: float | None = None,
    tau: float = 1.02,
    tol: float = 1e-2,
    pad: str | int | Shape = "auto",
    engine: str = "auto",
    device: str | None = None,
    memory: int | str | None = None,
    slab_rows: int | None = None,
    coupling: str | float | None = "auto",
    frame_views: int | None = None,
    region: str | tuple[slice | tuple[int, int], ...] | None = None,
    client: Client | None = None,
    scratch: str | os.PathLike[str] | None = "auto",
    L: OperatorLike | None = None,
    x0: AnyArray | None = None,
    x_true: AnyArray | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> Result | StackResult:
    """Reconstruct an image, a stack of slices or a volume, with nothing to tune.

    Data that look like a common mistake, such as intensities in place of attenuation, give a
    warning, and a `Scan` gives every warning that the command would. All are listed in
    ``result.warnings``, and as data in ``result.findings``. So is an option that changed the method
    or had no effect. What was chosen is in ``result.settings``, as keywords of this function.

    Parameters
    ----------
    sinogram : array or Scan
        Attenuation. With a 2D geometry, each row of (angles, rows, columns) data is a slice. The
        default treats all slices alike; otherwise each has its own λ and stop.
    geometry : Geometry
        A `Scan` brings its own.
    prior : "tv" or function, optional
        Total variation, for objects of a few uniform materials. Or any denoiser, which is called as
        ``prior(image, sigma)`` with the kind of array that `sinogram` is; `regparam` is its sigma.
    nonneg : bool, default False
        Hold the image at or above zero.
    weights : array, "counts", "auto" or None
        Like `sinogram`, in proportion to 1 / variance; 0 leaves a ray out, whatever its value. A
        `Scan` of intensities can give its counts, and "auto" takes those with a prior, if some rays
        are nearly opaque.
    method : {"auto", "fa", "fista", "ab", "ba", "lsqr", "lsmr", "fbp"}
        "auto" is FA-GMRES, or FISTA with a prior, and takes a few steps. It is AB-GMRES for a scan
        that does not circle the z axis, and with `restart`, `back`, `pad`, `L`, or a rule for λ or
        for stopping; those take several times as long.
    denoise : "auto", float or None
        "auto" measures the noise of FA-GMRES's image and removes it, if `method`, `regparam`,
        `prior`, `nonneg`, `weights` and `x0` are left alone. A number is the strength, where 1 is
        the automatic one. None gives the linear image. A callback and `x_true` see the iterates
        before the denoising.
    back : {"auto", "pixel", "transpose", "filtered"}
        "auto" is pixel-driven for AB- and BA-GMRES, and the transpose for LSQR and LSMR.
    window : str, default "auto"
        For "fbp", and for ``back="filtered"`` under the paper's methods; see `projectors`. "auto"
        is "hann". FA-GMRES and FISTA shape their own filter.
    restart, recycle
        As for `ab_gmres`. By default there is no restart, unless memory forces one, with recycling.
    pad : "auto", int or one per image axis
        Pixels added around the image during the solve. "auto" adds them if the object does not fit.
        Under "fbp", any but 0 lets the views of an object wider than the detector be extended.
    memory : int or str, optional
        A limit on the arrays of the work, such as "4GB". By default most of what is available.
    slab_rows : int, optional
        Rows that are read and solved together. By default as many as the SIMD lanes hold. Of a
        cone beam, the slices in a slab; by default all, or as many as fit in memory.
    coupling, frame_views
        For a `Scan` whose first axis is time, or a long one to be cut; see `reconstruct_series`.
    region : str or two slices, optional
        Only these columns and rows of the image, such as "100:300,50:250": x first, and then y.
        The values are those of the whole image, which `x0`, `x_true` and a callback still have.
    client : distributed.Client, optional
        Solve the slabs on this Dask cluster.
    scratch : path, "auto" or None
        The folder for a plain copy of a scan that is compressed frame by frame. By default that of
        the output, or the temporary one; on a cluster none, as all workers must see it.
    engine, device
        As for `projectors`. "auto" is the faster engine for FA-GMRES, and otherwise "native". By
        default the device is where the data are.
    regparam, stop, maxiter, noise_norm, tau, tol, L, x0, x_true, callback, progress
        As for `ab_gmres`. In a stack, the callback is called from several threads.

    Returns
    -------
    Result, or StackResult for a stack

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> result = abba.reconstruct(sinogram, geometry, prior="tv", nonneg=True)
    >>> result.x.shape, result.settings["back"]
    ((64, 64), 'filtered')
    """
    given, weights = (None, weights) if isinstance(weights, str) else (weights, None)
    settings = Settings.among(locals() | {"device": device_for(device, sinogram)})
    source = source_for(sinogram, geometry, settings, given)
    tensors.refuse_gradients(x0=x0)
    start, truth = _images("x0", x0, source), _images("x_true", x_true, source)
    extras = Extras(start, truth, in_kind(callback, sinogram), model=sinogram)
    request = Request(source, settings, L, x0 is not None, x_true is not None, client is not None)
    return pipeline.run(
        request,
        ArraySink(request, sinogram),
        Resources(memory, client, progress, None, _scratch(scratch, None, client)),
        extras,
    )


def reconstruct_file(
    scan: Scan | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    dtype: DTypeLike = "float32",
    value_range: tuple[float, float] | str | None = None,
    force: bool = False,
    resume: bool = False,
    memory: int | str | None = None,
    client: Client | None = None,
    scratch: str | os.PathLike[str] | None = "auto",
    worker_threads: int | None = None,
    progress: bool = False,
    callback: Callback | None = None,
    **options: object,
) -> Report:
    """Reconstruct from file to file, a slab at a time, as ``abba reconstruct`` does.

    A PNG preview and the JSON report are written beside the image. Ctrl-C saves the image so far as
    NAME.unfinished.EXT, and then raises KeyboardInterrupt.

    Parameters
    ----------
    scan : Scan or path
    output : path
        Ending in .tif, .h5, .npy, .raw or .ome.zarr; or a folder such as "slices/", for a TIFF per
        slice. It gets this name only once it is complete.
    dtype : {"float32", "uint16", "uint8"}
        Of the stored values. With the report's fields, value = stored * scale + offset.
    value_range : (low, high), optional
        The values that the integers span; by default the image's 0.1 and 99.9 percentiles.
    force : bool, default False
        Replace existing files, and discard an unfinished run.
    resume : bool, default False
        Keep the finished slabs of an earlier run with the same input and settings.
    worker_threads : int, optional
        The threads of each task on a cluster; by default each worker's own setting.
    memory, client, scratch, progress, callback, **options
        As for `reconstruct`, except `x0`, `x_true` and `L`.

    Returns
    -------
    dict
        The run report.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> np.savez("scan.npz", sinogram=sinogram, angles=geometry.angles)
    >>> abba.reconstruct_file("scan.npz", "image.tif", nonneg=True)["shape"]
    [64, 64]
    """
    began = time.perf_counter()
    for name in sorted(options.keys() - Settings.names()):
        raise TypeError(f"reconstruct_file() got an unexpected keyword argument {name!r}")
    check_callback(callback)
    destination, storage = Destination.of(output), Storage.among(locals())
    scan = scan if isinstance(scan, Scan) else load_scan(scan, memory=memory)
    scan = scan_as_begun(scan, destination) if resume else scan
    settings = Settings.among(options)
    request = Request(source_for(scan, None, settings), settings, remote=client is not None)
    sink = FileSink(FileRun.of(scan, request, storage, options), destination, began)
    if resume and (report := sink.finished_report(force)):
        announce(findings_in(report), stacklevel=2)
        return report
    resources = Resources(
        memory,
        client,
        progress,
        worker_threads,
        _scratch(scratch, destination.image.parent, client),
    )
    with sink.opened(force=force, resume=resume):
        extras = Extras(
            callback=callback, interrupt=sink.interrupt, compared=request.source.slices // 2
        )
        return pipeline.run(request, sink, resources, extras)


def fbp(
    sinogram: AnyArray | Scan,
    geometry: Geometry | None = None,
    window: str = "ram-lak",
    *,
    engine: str = "auto",
    device: str | None = None,
) -> Any:
    """Filtered back projection, or FDK for a cone beam.

    Uneven angles, short scans and an offset detector are weighted for. An object that is wider than
    the detector comes out too dense, with a warning; ``reconstruct(method="fbp")`` corrects that.

    Parameters
    ----------
    sinogram, geometry
        As for `reconstruct`.
    window, engine, device
        As for `projectors`. "auto" is the faster engine.

    Returns
    -------
    array

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> abba.fbp(sinogram, geometry, window="hann").shape
    (64, 64)
    """
    source = source_of(
        tensors.plain(sinogram) if tensors.is_tensor(sinogram) else sinogram, geometry
    )
    _checks.choice("engine", engine, ("auto", *ENGINES))
    device = device_for(device, sinogram)
    engine = fastest_engine(source.geometry) if engine == "auto" else engine
    _, B = projectors(source.geometry, "filtered", engine, device, window=window)
    if tensors.is_tensor(sinogram) and tensors.needs_gradient(sinogram):
        return (B @ (sinogram.swapaxes(0, 1) if source.stacked else sinogram)).reshape(
            source.image_shape
        )
    data, counts, *_ = source.reader(range(source.rows))()
    if source.from_scan:
        announce([*source.findings(), *warn_of_repairs(counts)], stacklevel=2)
    if is_cut_off(source.sample, source.geometry):
        announce([WIDE_NOT_EXTENDED()], stacklevel=2)
    if not source.stacked:
        return cuda.like(sinogram, B @ data.reshape(B.input_shape))
    image = np.empty((source.rows, B.shape[0]), data.dtype)
    for at in range(0, source.rows, _BATCH):
        slices = np.ascontiguousarray(data[:, at : at + _BATCH].swapaxes(0, 1))
        image[at : at + _BATCH] = B._on_batch(slices.reshape(len(slices), -1))
    return cuda.like(sinogram, image.reshape(source.image_shape))


def source_for(
    data: AnyArray | Scan,
    geometry: Geometry | None,
    settings: Settings,
    weights: AnyArray | None = None,
) -> Source:
    method = named(settings.method)
    source = source_of(data, geometry, method is None or method.needs.all_rows, weights)
    return cut(source, settings.frame_views) if settings.frame_views else source


def in_kind(callback: Callback | None, model: object) -> Callback | None:
    """It then sees images as the kind of array that `model` is."""
    check_callback(callback)
    if callback is None:
        return None
    return lambda state: callback(replace(state, _image=lambda: cuda.like(model, state.x)))


def _scratch(
    given: str | os.PathLike[str] | None, beside: Path | None, client: object
) -> Path | None:
    if given == "auto":
        return None if client is not None else beside or Path(tempfile.gettempdir())
    if given is None or given == "none":
        return None
    if not (folder := Path(given).absolute()).is_dir():
        raise FileNotFoundError(f"there is no folder {folder} for the scratch file; see --scratch")
    remove_leftovers(folder)
    return folder


def device_for(device: str | None, data: object) -> str:
    return (
        cuda.device_of(data)
        if device is None or (device == "cuda" and cuda.holds(data))
        else device
    )


def _images(name: str, value: AnyArray | None, source: Source) -> Array | None:
    """One image per problem."""
    if value is None:
        return None
    array = _checks.finite(name, _checks.real_array(name, cuda.to_host(value)))
    if array.shape not in (source.image_shape, (math.prod(source.image_shape),)):
        raise ValueError(
            f"{name} has shape {array.shape} but the image has shape {source.image_shape}"
        )
    return array.reshape(-1, *source.geometry.image_shape)
