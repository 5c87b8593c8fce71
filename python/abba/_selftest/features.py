"""Each check gives the relative difference between a GPU's result and the CPU's."""

from __future__ import annotations

import importlib
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from abba import reference
from abba._api.arrays import fbp, reconstruct
from abba._api.files import reconstruct_file
from abba._api.loading import load_scan
from abba._api.series import reconstruct_series
from abba._checks import Array
from abba._device import cuda
from abba._findings import silenced
from abba._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam
from abba._metrics import rre
from abba._operators import projectors
from abba._phantoms import add_noise
from abba._solvers import hybrid

# A GPU interpolates with weights of eight bits, and a search for λ ends where rounding has it.
_PRODUCT, _IMAGE = 0.01, 0.02
_PHASE = {"delta_beta": 50, "energy": 20, "propagation": 15, "pixel_size": 0.001}


class Check(NamedTuple):
    name: str
    difference: Callable[[], float]
    bound: float = _IMAGE


class Absent(Exception):
    """An optional library cannot be tried."""


def checks(device: str) -> Iterator[Check]:
    turn = np.linspace(0, 2 * np.pi, 24, endpoint=False) + 0.05
    parallel = ParallelBeam(turn / 2, 26, (22, 20), center=12.8)
    fan = FanBeam(turn, 30, 20, source_origin=30.0, origin_detector=5.0)
    cone = ConeBeam(turn, (12, 20), (10, 16, 17), source_origin=30.0)
    vectors = cone.vectors.copy()
    vectors[:, [2, 5]] += np.linspace(-25, 10, len(turn))[:, None]
    helix = Geometry(vectors, divergent=True, detectors=(12, 20), image_shape=cone.image_shape)
    oblong = ParallelBeam(turn / 2, 26, (12, 20), detector_spacing=2e-6, pixel_size=(3e-6, 2e-6))
    scans = {"parallel": parallel, "fan": fan, "cone": cone, "oblong pixels": oblong}

    for name, geometry in {**scans, "helix": helix}.items():
        yield Check(f"projectors, {name}", partial(_products, geometry, device), _PRODUCT)
    for name, geometry in scans.items():
        yield Check(f"FBP, {name}", partial(_fbp, geometry, device), _PRODUCT)
    solves: list[tuple[str, dict[str, Any]]] = [
        ("ab_gmres", {}),
        ("ba_gmres", {"restart": 3, "recycle": 2}),
        ("ab_gmres", {"regparam": "gcv", "restart": 4, "stop": "ncp"}),
        ("ba_gmres", {"regparam": "lcurve", "stop": "rns"}),
        ("ab_gmres", {"prior": "tv", "nonneg": True}),
        ("lsqr", {"regparam": 0.5}),
        ("lsmr", {"regparam": None}),
    ]
    for method, options in solves:
        name = ", ".join([method, *(f"{key}={value}" for key, value in options.items())])
        yield Check(name, partial(_solve, parallel, device, method, options))
    weights = np.random.default_rng(0).uniform(0.5, 1, parallel.sinogram_shape)
    for name, geometry, rows, options in (
        ("parallel", parallel, 0, {}),
        ("fan", fan, 0, {}),
        ("cone", cone, 0, {}),
        ("cone in slabs", cone, 0, {"slab_rows": 5}),
        ("stack", parallel, 4, {"slab_rows": 2}),
        ("stack by AB-GMRES", parallel, 2, {"method": "ab", "stop": None}),
        ("TV", fan, 0, {"prior": "tv", "nonneg": True}),
        (
            "support and bounds",
            parallel,
            0,
            {"support": "disc:18", "bounds": (0, 0.8)},
        ),
        ("weights", parallel, 0, {"weights": weights}),
        ("denoiser", parallel, 0, {"prior": _blur}),
    ):
        yield Check(f"reconstruct, {name}", partial(_image, geometry, device, rows, options))
    for name, geometry in (("parallel", parallel), ("fan", fan)):
        yield Check(
            f"Fourier projectors, {name}", partial(_products, geometry, device, "fourier"), _PRODUCT
        )
        options = {"engine": "fourier", "slab_rows": 2}
        yield Check(f"reconstruct, Fourier, {name}", partial(_image, geometry, device, 5, options))
    for name, options in (("FBP", {"method": "fbp"}), ("the default", {})):
        yield Check(f"counts to 16 bits, {name}", partial(_from_counts, device, options))
    yield Check("phase retrieval", partial(_from_counts, device, {"method": "fbp"}, **_PHASE))
    yield Check("all GPUs", partial(_on_all, parallel))
    yield Check("series", partial(_series, parallel, device))
    yield Check("CuPy", partial(_with_cupy, parallel, device))
    yield Check("PyTorch", partial(_with_pytorch, fan, device))


def blobs(shape: tuple[int, ...]) -> Array:
    """Smooth, and without a symmetry that would hide a flip."""
    axes = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    bumps = (((0.1, -0.15, 0.0), 7), ((-0.3, 0.25, 0.2), 20))
    parts = [
        np.exp(-k * sum((a - c) ** 2 for a, c in zip(axes, at, strict=False))) for at, k in bumps
    ]
    return np.asarray(sum(parts), np.float32)


def _data(geometry: Geometry) -> Array:
    return np.asarray(add_noise(projectors(geometry)[0] @ blobs(geometry.image_shape), 0.01))


def _products(geometry: Geometry, device: str, engine: str = "native") -> float:
    pairs = zip(*(projectors(geometry, "pixel", engine, d) for d in (device, "cpu")), strict=True)
    inputs = (blobs(geometry.image_shape), _data(geometry))
    return float(np.max([rre(g @ x, c @ x) for (g, c), x in zip(pairs, inputs, strict=True)]))


def _fbp(geometry: Geometry, device: str) -> float:
    b = _data(geometry)
    return rre(fbp(b, geometry, device=device), fbp(b, geometry))


def _solve(geometry: Geometry, device: str, method: str, options: dict[str, Any]) -> float:
    """Both have the GPU's projectors, so that only the solvers differ."""
    problem = (*projectors(geometry, device=device), _data(geometry))
    options = {"stop": None, "maxiter": 8, **options}
    expected = getattr(reference, method)(*problem, **options)
    return rre(getattr(hybrid, method)(*problem, **options).x, expected.x)


def _image(geometry: Geometry, device: str, rows: int, options: dict[str, Any]) -> float:
    b = _data(geometry)
    b = np.stack([b * (1 + row) for row in range(rows)], axis=1) if rows else b
    gpu, cpu = (reconstruct(b, geometry, device=d, maxiter=6, **options).x for d in (device, "cpu"))
    return rre(gpu, cpu)


def _from_counts(device: str, options: dict[str, Any], **corrections: Any) -> float:
    """From a file with a stripe, a stray hit, a dead pixel and a rolled axis, to another."""
    geometry = ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), 40, 30)
    b = np.repeat(_data(geometry)[:, None] / 20, 6, axis=1)
    counts = np.random.default_rng(0).poisson(2e4 * np.exp(-b) * (1 - 0.2 * (np.arange(40) == 9)))
    counts[7, 2, 30], counts[:, 4, 12] = 60000, 0
    with tempfile.TemporaryDirectory() as folder, silenced():
        np.save(path := Path(folder, "scan.npy"), counts.astype(np.uint16))
        scan = load_scan(path, arc=180, flats=2e4, center=19.5, roll=1.0, axes="arc", **corrections)
        high = float(reconstruct(scan, method="fbp").x.max())
        options = options | {"engine": "fourier", "slab_rows": 3, "dtype": "uint16"}
        for place, name in ((device, "gpu.npy"), ("cpu", "cpu.npy")):
            reconstruct_file(
                scan, Path(folder, name), value_range=(0, high), device=place, **options
            )
        return rre(np.load(Path(folder, "gpu.npy")), np.load(Path(folder, "cpu.npy")))


def _on_all(geometry: Geometry) -> float:
    if cuda.load().device_count() < 2:
        raise Absent("there is only one")
    return _image(geometry, "cuda:all", 6, {"engine": "fourier", "slab_rows": 2})


def _blur(image: Array, sigma: float) -> Array:
    return np.asarray(0.9 * image + 0.05 * (np.roll(image, 1, 0) + np.roll(image, -1, 0)))


def _series(geometry: Geometry, device: str) -> float:
    frames = [_data(geometry) * scale for scale in (1.0, 1.1)]
    gpu, cpu = (
        reconstruct_series(frames, geometry, device=d, maxiter=4).x for d in (device, "cpu")
    )
    return rre(gpu, cpu)


def _library(name: str, has_gpu: Callable[[ModuleType], bool]) -> ModuleType:
    try:
        module = importlib.import_module(name)
        usable = has_gpu(module)
    except Exception as error:  # each has errors of its own for a missing driver
        raise Absent(str(error).strip().partition("\n")[0]) from error
    if not usable:
        raise Absent("it sees no GPU")
    return module


def _with_cupy(geometry: Geometry, device: str) -> float:
    """Arrays and a sparse matrix, on a stream that ours does not wait for."""
    from scipy import sparse

    cupy = _library("cupy", lambda module: module.cuda.runtime.getDeviceCount() > 0)
    (A, B), b = projectors(geometry, device=device), _data(geometry)
    L = sparse.diags_array(np.linspace(1, 2, A.shape[1], dtype=np.float32)).tocsr()
    expected = reference.ab_gmres(A, B, b, 0.5, None, 6, L=L).x
    with cupy.cuda.Device(cuda.index_of(device)), cupy.cuda.Stream(non_blocking=True):
        L = importlib.import_module("cupyx.scipy.sparse").csr_matrix(sparse.csr_matrix(L))
        return rre(hybrid.ab_gmres(A, B, cupy.asarray(b), 0.5, None, 6, L=L).x.get(), expected)


def _with_pytorch(geometry: Geometry, device: str) -> float:
    """A batch and its gradient, and a reconstruction with a module as the prior."""
    torch = _library("torch", lambda module: module.cuda.is_available())

    def results(place: str) -> list[Array]:
        A, F = projectors(geometry, "filtered", device=place)
        x = torch.tensor(np.stack([blobs(geometry.image_shape)] * 2), device=place)
        (A @ x.requires_grad_()).square().sum().backward()
        b = torch.tensor(_data(geometry), device=place)
        image = reconstruct(b, geometry, torch.nn.AvgPool2d(3, 1, 1), maxiter=4).x
        return [each.cpu().numpy() for each in (x.grad, F @ b, image)]

    return float(np.max([*map(rre, results(device), results("cpu"))]))
