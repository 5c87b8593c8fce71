"""Whole reconstructions beside the CPU's, and all that involves another library."""

from __future__ import annotations

import importlib
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from abba import reference
from abba._api.arrays import fbp, reconstruct
from abba._api.files import reconstruct_file
from abba._api.loading import load_scan
from abba._checks import Array
from abba._device import cuda
from abba._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam
from abba._metrics import rre
from abba._operators import projectors
from abba._selftest import subjects
from abba._selftest.sizes import PHOTONS, Size, blobs
from abba._selftest.solvers import sinogram
from abba._selftest.verdicts import Absent, Check, require_astra, worst
from abba._solvers import hybrid

# ASTRA interpolates with weights of eight bits.
_PRODUCT, _IMAGE = 0.01, 0.02
_RUN = 2e-3  # for our own kernels in a whole run, where rounding may tip a decision
_PHASE = {"delta_beta": 50, "energy": 20, "propagation": 15, "pixel_size": 0.001}
_TURN = np.linspace(0, 2 * np.pi, 24, endpoint=False) + 0.05


def checks(device: str) -> Iterator[Check]:
    """Those that need no ASTRA."""
    parallel = ParallelBeam(_TURN / 2, 26, (22, 20), center=12.8)
    fan = FanBeam(_TURN, 30, 20, source_origin=30.0, origin_detector=5.0)
    options: dict[str, Any] = {"engine": "fourier", "slab_rows": 2}
    for name, geometry in (("parallel", parallel), ("fan", fan)):
        yield Check(f"a stack, {name}", partial(_image, geometry, device, 5, options), _RUN)
    few = {"engine": "fourier", "candidate": "iteration-1"}
    yield Check("a stack with few views", partial(_image, parallel, device, 5, few), _IMAGE)
    for name, options in (("FBP", {"method": "fbp"}), ("the default", {})):
        yield Check(f"counts to 16 bits, {name}", partial(_from_counts, device, options), _RUN)
    phase = partial(_from_counts, device, {"method": "fbp"}, **_PHASE)
    yield Check("counts to 16 bits, with phase retrieval", phase, _RUN)
    yield Check("all GPUs", partial(_on_all, parallel), _RUN)
    yield Check("CuPy", partial(_with_cupy, parallel, device), _RUN)
    yield Check("PyTorch", partial(_with_pytorch, fan, device), _RUN)


def checks_with_astra(device: str) -> Iterator[Check]:
    parallel = ParallelBeam(_TURN / 2, 26, (22, 20), center=12.8)
    fan = FanBeam(_TURN, 30, 20, source_origin=30.0, origin_detector=5.0)
    cone = ConeBeam(_TURN, (12, 20), (10, 16, 17), source_origin=30.0)
    vectors = cone.vectors.copy()
    vectors[:, [2, 5]] += np.linspace(-25, 10, len(_TURN))[:, None]
    helix = Geometry(vectors, divergent=True, detectors=(12, 20), image_shape=cone.image_shape)
    oblong = ParallelBeam(_TURN / 2, 26, (12, 20), detector_spacing=2e-6, pixel_size=(3e-6, 2e-6))
    scans = {"parallel": parallel, "fan": fan, "cone": cone, "oblong pixels": oblong}

    def check(name: str, difference: Callable[[], float], bound: float = _IMAGE) -> Check:
        return Check(name, partial(_with_astra, difference), bound)

    for name, geometry in {**scans, "helix": helix}.items():
        yield check(f"projectors, {name}", partial(_products, geometry, device), _PRODUCT)
    for name, geometry in scans.items():
        yield check(f"FBP, {name}", partial(_fbp, geometry, device), _PRODUCT)
    for name, geometry, rows, options in (
        ("parallel", parallel, 0, {}),
        ("fan", fan, 0, {}),
        ("cone", cone, 0, {}),
        ("cone in slabs", cone, 0, {"slab_rows": 5}),
        ("stack", parallel, 4, {"slab_rows": 2}),
        ("stack by AB-GMRES", parallel, 2, {"method": "ab", "stop": None}),
        ("TV", fan, 0, {"prior": "tv", "nonneg": True}),
    ):
        yield check(f"reconstruct, {name}", partial(_image, geometry, device, rows, options))
    small_cone = Size("", (48, 14, 20), (14, 20, 20), is_cone=True)
    yield from (each._replace(name=f"cone, {each.name}") for each in whole_runs(small_cone, device))


def whole_runs(size: Size, device: str) -> Iterator[Check]:
    """From the counts in a file to the image."""
    for name, method in (("FBP", "fbp"), ("the default", "auto")):
        run = partial(_whole_run, size, device, method)
        if size.is_cone:
            yield Check(f"from counts, {name}", partial(_with_astra, run), _IMAGE)
        else:
            yield Check(f"from counts, {name}", run, _RUN)


def _whole_run(size: Size, device: str, method: str) -> float:
    options: dict[str, Any] = {"method": method, "engine": "auto" if size.is_cone else "fourier"}
    with tempfile.TemporaryDirectory() as folder:
        scan = subjects.spheres(Path(folder), size.data_shape, size.is_cone).scan
        ours, twin = (reconstruct(scan, device=place, **options).x for place in (device, "cpu"))
    return rre(ours, twin)


def _with_astra(difference: Callable[[], float]) -> float:
    require_astra()
    return difference()


def _products(geometry: Geometry, device: str) -> float:
    pairs = zip(*(projectors(geometry, device=d) for d in (device, "cpu")), strict=True)
    inputs = (blobs(geometry.image_shape), sinogram(geometry))
    return worst(*(rre(g @ x, c @ x) for (g, c), x in zip(pairs, inputs, strict=True)))


def _fbp(geometry: Geometry, device: str) -> float:
    b = sinogram(geometry)
    return rre(fbp(b, geometry, device=device), fbp(b, geometry))


def _image(geometry: Geometry, device: str, rows: int, options: dict[str, Any]) -> float:
    b = sinogram(geometry)
    b = np.stack([b * (1 + row) for row in range(rows)], axis=1) if rows else b
    gpu, cpu = (reconstruct(b, geometry, device=d, maxiter=6, **options).x for d in (device, "cpu"))
    return rre(gpu, cpu)


def _from_counts(device: str, options: dict[str, Any], **corrections: Any) -> float:
    """From a file with a stripe, a stray hit, a dead pixel and a rolled axis, to another."""
    geometry = ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), 40, 30)
    b = np.repeat(sinogram(geometry)[:, None] / 20, 6, axis=1)
    gains = 1 - 0.2 * (np.arange(40) == 9)
    counts = np.random.default_rng(0).poisson(PHOTONS * np.exp(-b) * gains)
    counts[7, 2, 30], counts[:, 4, 12] = 60000, 0
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "scan.npy"), counts.astype(np.uint16))
        known: dict[str, Any] = {"arc": 180, "flats": PHOTONS, "center": 19.5, "axes": "arc"}
        scan = load_scan(path, roll=1.0, **known, **corrections)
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
    (A, B), b = projectors(geometry, "pixel", "fourier", device), sinogram(geometry)
    L = sparse.diags_array(np.linspace(1, 2, A.shape[1], dtype=np.float32)).tocsr()
    expected = reference.ab_gmres(A, B, b, 0.5, None, 6, L=L).x
    with cupy.cuda.Device(cuda.index_of(device)), cupy.cuda.Stream(non_blocking=True):
        L = importlib.import_module("cupyx.scipy.sparse").csr_matrix(sparse.csr_matrix(L))
        return rre(hybrid.ab_gmres(A, B, cupy.asarray(b), 0.5, None, 6, L=L).x.get(), expected)


def _with_pytorch(geometry: Geometry, device: str) -> float:
    """A batch and its gradient, and a reconstruction with a module as the prior."""
    torch = _library("torch", lambda module: module.cuda.is_available())

    def results(place: str) -> list[Array]:
        A, F = projectors(geometry, "filtered", "fourier", place)
        x = torch.tensor(np.stack([blobs(geometry.image_shape)] * 2), device=place)
        (A @ x.requires_grad_()).square().sum().backward()
        b = torch.tensor(sinogram(geometry), device=place)
        image = reconstruct(b, geometry, torch.nn.AvgPool2d(3, 1, 1), maxiter=4, engine="fourier").x
        return [each.cpu().numpy() for each in (x.grad, F @ b, image)]

    return worst(*map(rre, results(device), results("cpu")))
