"""Forward and back projectors for a geometry."""

from __future__ import annotations

from abba import _checks
from abba._device import cuda
from abba._geometry import Geometry
from abba._operators import fourier, tiled
from abba._operators.astra import AstraProjector
from abba._operators.astra_gpu import GpuProjector
from abba._operators.base import Projector, check_geometry
from abba._operators.filtered import FilteredProjector
from abba._operators.fourier import FourierProjector
from abba._operators.native import NativeProjector
from abba._operators.ramp import WINDOWS, RampFilter

BACKS = ("pixel", "transpose", "filtered")
ENGINES = ("native", "fourier", "tiled", "astra")


def projectors(
    geometry: Geometry,
    back: str = "pixel",
    engine: str = "native",
    device: str = "cpu",
    *,
    window: str = "ram-lak",
) -> tuple[Projector, Projector]:
    """The forward projector A (Joseph's method) and a back projector B.

    Parameters
    ----------
    geometry : Geometry
    back : {"pixel", "transpose", "filtered"}
        Pixel-driven, which is fast and unmatched, as on GPUs; the exact transpose of A; or
        pixel-driven after a ramp filter, which is FBP or FDK.
    engine : {"native", "fourier", "tiled", "astra"}
        "fourier" is for a 2D parallel or fan beam, and is far faster for a large image with many
        views. For a circular cone beam, "tiled" has a faster "filtered" B, and is otherwise native.
        ASTRA's CPU projectors are 2D and matched, so there "pixel" gives the transpose too.
    device : {"cpu", "cuda", "cuda:N"}
        On CUDA the Fourier engine is abba's own. Any other stands for ASTRA's projectors, which
        have no exact transpose there.
    window : {"ram-lak", "shepp-logan", "cosine", "hamming", "hann"}
        Of the ramp filter, from the sharpest to the smoothest.

    Returns
    -------
    A, B : Projector

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> A, B = abba.projectors(geometry)
    >>> (B @ (A @ abba.shepp_logan(64))).shape
    (64, 64)
    """
    check_geometry(geometry)
    _checks.choice("back", back, BACKS)
    _checks.choice("engine", engine, ENGINES)
    _checks.choice("window", window, WINDOWS)
    ramp = RampFilter(geometry, window) if back == "filtered" else None
    return pair(geometry, back, engine, device, ramp)


def fastest_engine(geometry: Geometry) -> str:
    """By the sizes alone, so that a run repeats on any machine."""
    if geometry.ndim == 3:
        return "tiled" if tiled.is_faster(geometry) else "native"
    return "fourier" if fourier.is_faster(geometry) else "native"


def pair(
    geometry: Geometry, back: str, engine: str, device: str, ramp: RampFilter | None
) -> tuple[Projector, Projector]:
    """`projectors`, with a filter of the caller's own."""
    if cuda.check_name(device) != "cpu":
        device = f"cuda:{cuda.usable_index(device)}"
    if engine == "fourier" and (device == "cpu" or fourier.suits(geometry)):
        return (
            FourierProjector(geometry, "forward", None, device),
            FourierProjector(geometry, back, ramp, device),
        )
    if device != "cpu":
        if back == "transpose":
            raise ValueError(
                "ASTRA has no exact transpose on the GPU; use back='pixel' or device='cpu'"
            )
        B = (
            GpuProjector(ramp.widened, "fbp", device)
            if ramp
            else GpuProjector(geometry, back, device)
        )
        return GpuProjector(geometry, "forward", device), FilteredProjector(ramp, B) if ramp else B
    if engine == "tiled":
        tiled.check(geometry)
        if ramp:
            return NativeProjector(geometry, "forward"), tiled.TiledFilteredProjector(ramp)
    if engine in ("native", "tiled"):
        A = NativeProjector(geometry, "forward")
        if ramp:
            return A, FilteredProjector(ramp, NativeProjector(ramp.widened, "fbp"))
        return A, A._sibling(back)
    forward = AstraProjector(geometry, "forward")
    if ramp:
        return forward, FilteredProjector(ramp, AstraProjector(ramp.widened, "transpose"))
    return forward, forward._adjoint
