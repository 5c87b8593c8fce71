"""The solvers' kernels, by whole solves beside the same solves on the CPU. None needs ASTRA."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from abba._api.arrays import reconstruct
from abba._api.series import reconstruct_series
from abba._checks import Array
from abba._device import cuda
from abba._device.site import DeviceMap, Site
from abba._geometry import FanBeam, Geometry, ParallelBeam
from abba._metrics import rre
from abba._operators import projectors
from abba._operators.base import Projector
from abba._phantoms import add_noise
from abba._selftest.sizes import blobs, noise
from abba._selftest.verdicts import Check, worst
from abba._solvers import hybrid
from abba._solvers.result import Result

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

# A step mends a part of what the one before got wrong, so these are tighter than a kernel's bound.
_BOUNDS = {"float32": 2e-5, "float64": 1e-7}
_SEARCH = 100  # times as much, may λ differ; it lies in a flat minimum

_SOLVES: list[tuple[str, dict[str, Any]]] = [
    ("ab_gmres", {"regparam": "auto", "stop": "auto"}),
    ("ba_gmres", {"regparam": "auto", "restart": 12, "maxiter": 15}),
    ("ab_gmres", {"regparam": "auto", "restart": 3}),
    ("ab_gmres", {"regparam": 0.5, "restart": 3, "recycle": 2}),
    ("ba_gmres", {"regparam": "auto", "restart": 3, "recycle": 2}),
    ("ab_gmres", {"regparam": "gcv", "stop": "ncp", "maxiter": 30}),
    ("ba_gmres", {"regparam": "lcurve", "stop": "rns"}),
    ("ab_gmres", {"prior": "tv", "nonneg": True, "maxiter": 16}),
    ("ba_gmres", {"regparam": "auto", "nonneg": True, "maxiter": 16}),
    ("ab_gmres", {"regparam": "auto", "weights": "uneven"}),
    ("ab_gmres", {"regparam": "wgcv", "maxiter": 12}),
    ("ba_gmres", {"regparam": "optimal", "maxiter": 20}),
    ("lsqr", {"regparam": 0.5}),
    ("lsmr", {"regparam": None}),
]


def checks(index: int) -> Iterator[Check]:
    device = f"cuda:{index}"
    geometry = ParallelBeam(np.linspace(0, np.pi, 16, endpoint=False), 22, (17, 16), center=10.8)
    start, weights = blobs(geometry.image_shape) / 4, _weights(geometry)
    wide_fan = FanBeam(np.linspace(0, 2 * np.pi, 10, endpoint=False), 60, 32, source_origin=25.0)
    barely_held = {"prior": "tv", "regparam": 1e-3, "stop": None, "maxiter": 30}
    images: dict[str, dict[str, Any]] = {
        "FA-GMRES": {
            "method": "fa",
            "regparam": 5.0,
            "denoise": None,
            "x0": start,
            "stop": None,
            "restart": 3,
        },
        "FA-GMRES with weights": {"method": "fa", "denoise": None, "weights": weights},
        "total variation": {"prior": "tv", "nonneg": True},
        "support and bounds": {"support": "disc:14", "bounds": (0, 0.8)},
        "a denoiser as the prior": {"prior": _blur, "bounds": (0, 0.8)},
    }
    for dtype, bound in _BOUNDS.items():
        for method, options in _SOLVES:
            chosen = (f"{key}={value}" for key, value in options.items() if key != "maxiter")
            name = ", ".join([method, *chosen, dtype])
            yield Check(name, partial(_solve, geometry, dtype, device, method, options), bound)
        for name, options in images.items():
            yield Check(f"{name}, {dtype}", partial(_image, geometry, dtype, device, options))
        check = partial(_image, wide_fan, dtype, device, barely_held)
        yield Check(f"steps that overshoot, {dtype}", check, 1e-3)  # they amplify rounding
        for name, rows in (("slices", 0), ("stacks", 3)):
            yield Check(
                f"a series of {name}, {dtype}", partial(_series, geometry, dtype, device, rows)
            )


def sinogram(geometry: Geometry, dtype: str = "float32") -> Array:
    """Noisy data of `blobs`."""
    clean = projectors(geometry)[0] @ blobs(geometry.image_shape)
    return np.asarray(add_noise(clean, 0.03), dtype)


def _weights(geometry: Geometry) -> Array:
    """Some of them are zero."""
    return np.asarray(np.maximum(1 + noise(geometry.sinogram_shape, 0.6), 0))


class _ByTheHost(Projector):
    """A projector of the CPU's that serves a solve on a GPU, so that only the solvers differ."""

    def __init__(self, twin: Projector, device: str) -> None:
        super().__init__(twin.geometry, twin.kind, device)
        self._twin = twin

    def _on_host(self) -> Callable[[Array], Array]:
        return self._twin._on_host()

    def _on_device(self, site: Site) -> DeviceMap:
        def apply(vector: DeviceArray) -> DeviceArray:
            return cuda.upload(self._on_host()(cuda.download(vector)), site.index)

        return apply


def _solve(
    geometry: Geometry, dtype: str, device: str, method: str, options: dict[str, Any]
) -> float:
    pair, truth = projectors(geometry), blobs(geometry.image_shape)
    options = {"stop": None, "maxiter": 7, "x0": truth / 4, "x_true": truth} | options
    if "weights" in options:
        options["weights"] = _weights(geometry)
    solve = partial(getattr(hybrid, method), b=sinogram(geometry, dtype), **options)
    return _difference(solve(*(_ByTheHost(each, device) for each in pair)), solve(*pair))


def _image(geometry: Geometry, dtype: str, device: str, options: dict[str, Any]) -> float:
    options = {"engine": "fourier", "maxiter": 6, "x_true": blobs(geometry.image_shape), **options}
    b = sinogram(geometry, dtype)
    ours, twin = (reconstruct(b, geometry, device=place, **options) for place in (device, "cpu"))
    assert isinstance(ours, Result) and isinstance(twin, Result)
    return _difference(ours, twin)


def _series(geometry: Geometry, dtype: str, device: str, rows: int) -> float:
    b = sinogram(geometry, dtype)
    b = b[:, None] * np.linspace(1, 2, rows, dtype=dtype)[:, None] if rows else b
    options: dict[str, Any] = {"engine": "fourier", "maxiter": 4}
    ours, twin = (
        reconstruct_series([b, 1.2 * b], geometry, device=place, **options).x
        for place in (device, "cpu")
    )
    return rre(ours, twin)


def _difference(ours: Result, twin: Result) -> float:
    """The largest among the images and the figures of all steps."""
    if (ours.iterations, ours.stop_reason) != (twin.iterations, twin.stop_reason):
        raise ValueError(
            f"it ended after {ours.iterations} steps, and the CPU after {twin.iterations}"
        )
    figures = [
        (run.x, run.history.residual_norm, run.history.error, [run.noise_norm or 1])
        for run in (ours, twin)
    ]
    differences = [rre(a, b) for a, b in zip(*figures, strict=True) if b is not None]
    regparams = abs(ours.regparam - twin.regparam) / (twin.regparam or 1)
    return worst(*differences, regparams / _SEARCH)


def _blur(image: Array, sigma: float) -> Array:
    return np.asarray(0.9 * image + 0.05 * (np.roll(image, 1, 0) + np.roll(image, -1, 0)))
