"""`reconstruct` and `fbp`, whose images are arrays."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from abba import _checks
from abba._api import pipeline
from abba._api.arguments import device_for, in_kind, scratch_folder, source_for
from abba._api.loading import Scan
from abba._blocks import on_threads
from abba._checks import Array, Shape
from abba._corrections.repair import warn_of_repairs
from abba._device import cuda, tensors
from abba._device.cuda import AnyArray
from abba._findings import announce
from abba._geometry import Geometry
from abba._monitor import Flag, Listener, monitored
from abba._operators import ENGINES, fastest_engine, projectors
from abba._operators.foreign import OperatorLike
from abba._reconstruct.coverage import WIDE_NOT_EXTENDED
from abba._reconstruct.planning.grid import is_cut_off
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.running.schedule import Resources
from abba._reconstruct.running.slabs import Extras
from abba._reconstruct.sinks.array import ArraySink
from abba._reconstruct.sources.single import source_of
from abba._reconstruct.sources.source import Source
from abba._solvers.denoiser import Denoise
from abba._solvers.options import Regparam
from abba._solvers.result import Callback, Result, StackResult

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
    support: AnyArray | str | os.PathLike[str] | None = None,
    bounds: tuple[float | None, float | None] | str | None = None,
    method: str = "auto",
    denoise: str | float | None = "auto",
    candidate: str | None = "auto",
    back: str = "auto",
    window: str = "auto",
    regparam: Regparam = "auto",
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
    right_handed: bool = False,
    client: Client | None = None,
    scratch: str | os.PathLike[str] | None = "auto",
    L: OperatorLike | None = None,
    x0: AnyArray | None = None,
    x_true: AnyArray | None = None,
    callback: Callback | None = None,
    progress: Listener = False,
    cancel: Flag | None = None,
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
    support : array, path or str, optional
        Where the object may be; the image is zero elsewhere, in every step. It is a mask with the
        shape of the image or of one slice, a file of one, or a disc such as "disc:70", whose
        diameter is in the unit of the geometry's lengths.
    bounds : (low, high), optional
        The least and the greatest value within the support, in every step. None leaves one open.
        A support or a bound that the data contradict gives a warning.
    method : {"auto", "fa", "fista", "ab", "ba", "lsqr", "lsmr", "fbp"}
        "auto" is FA-GMRES, or FISTA with a prior, a support or bounds, and takes a few steps. It is
        AB-GMRES for a scan that does not circle the z axis, and with `restart`, `back`, `pad`, `L`,
        or a rule for λ or for stopping; those take several times as long.
    denoise : "auto", float or None
        "auto" measures the noise of FA-GMRES's image and removes it, if `method`, `regparam`,
        `prior`, `nonneg`, `support`, `bounds` and `x0` are left alone. A number is the
        strength, where 1 is the automatic one. None gives the linear image. A callback and `x_true`
        see the iterates before the denoising.
    candidate : "auto", str or None
        With `denoise` at "auto", the default tries a few images on views that it leaves out, and
        makes the best; see ``result.trials``. A name from there makes that image with no trials.
        None is the image of ``denoise=1``.
    back : {"auto", "pixel", "transpose", "filtered"}
        "auto" is pixel-driven for AB- and BA-GMRES, and the transpose for LSQR and LSMR.
    window : str, default "auto"
        For "fbp", and for ``back="filtered"`` under the paper's methods; see `projectors`. "auto"
        is "hann". FA-GMRES and FISTA shape their own filter.
    restart, recycle
        As for `ab_gmres`. By default there is no restart, unless memory forces one, with recycling.
    pad : "auto", int or one per image axis
        Pixels added around the image during the solve. "auto" adds them if the object does not fit.
        A number is for the axes of a slice, and leaves those along a cone's axis to abba.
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
    right_handed : bool, default False
        Let y rise with the rows of a 2D geometry's slices, as it does in a cone's. A stack is then
        no mirror image. `region`, `support`, `x0` and `x_true` are in that orientation too.
    client : distributed.Client, optional
        Solve the slabs on this Dask cluster.
    scratch : path, "auto" or None
        The folder for a plain copy of a scan that is compressed frame by frame. By default that of
        the output, or the temporary one; on a cluster none, as all workers must see it.
    engine, device
        As for `projectors`. "auto" is the faster engine for FA-GMRES, and otherwise "native". By
        default the device is where the data are.
    regparam, stop, maxiter, noise_norm, tau, tol, L, x0, x_true, callback
        As for `ab_gmres`. In a stack, the callback is called from several threads. If it returns
        True, that ends the one solve and not the run, and the result has a warning.
    progress : bool or function, default False
        True shows a bar on stderr. A function is called with a `Progress` as the work advances.
    cancel : threading.Event, optional
        Once any thread sets it, the work stops within about a second, and `Cancelled` is raised.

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
    with monitored(progress, cancel):
        source = source_for(sinogram, geometry, settings, given)
        tensors.refuse_gradients(x0=x0)
        start, truth = _images("x0", x0, source), _images("x_true", x_true, source)
        extras = Extras(start, truth, in_kind(callback, sinogram), model=sinogram)
        has_images = x0 is not None, x_true is not None
        request = Request(source, settings, L, *has_images, remote=client is not None)
        resources = Resources(memory, client, scratch=scratch_folder(scratch, None, client))
        return pipeline.run(request, ArraySink(request, sinogram), resources, extras)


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
        announce([*source.findings(), *warn_of_repairs(counts)])
    if is_cut_off(source.sample, source.geometry):
        announce([WIDE_NOT_EXTENDED()])
    if not source.stacked:
        return cuda.like(sinogram, B @ data.reshape(B.input_shape))
    image = np.empty((source.rows, B.shape[0]), data.dtype)

    def one_slice(row: int) -> None:
        image[row] = B._on_host()(data[:, row].reshape(-1))

    for at in range(0, source.rows, _BATCH):
        if engine == "fourier" and B.device == "cpu":
            on_threads(one_slice, range(source.rows)[at : at + _BATCH], worth_it=True)
        else:
            slices = np.ascontiguousarray(data[:, at : at + _BATCH].swapaxes(0, 1))
            image[at : at + _BATCH] = B._on_batch(slices.reshape(len(slices), -1))
    return cuda.like(sinogram, image.reshape(source.image_shape))


def _images(name: str, value: AnyArray | None, source: Source) -> Array | None:
    """The argument of this name, checked, as one image for each problem."""
    if value is None:
        return None
    array = _checks.finite(name, _checks.real_array(name, cuda.to_host(value)))
    if array.shape not in (source.image_shape, (math.prod(source.image_shape),)):
        raise ValueError(
            f"{name} has shape {array.shape} but the image has shape {source.image_shape}"
        )
    return array.reshape(-1, *source.geometry.image_shape)
