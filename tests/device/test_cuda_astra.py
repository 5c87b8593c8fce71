"""Projectors and reconstructions through the stand-in for ASTRA, beside the CPU's."""

import gc
import re
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import abba
import emulation
from abba._device import cuda
from abba._operators import pair, unit_voxels
from abba._selftest.sizes import blobs
from emulation import arrays, gpu_astra
from problems import views

PARALLEL = abba.ParallelBeam(views(14), 22, (17, 16), center=11.2)
FAN = abba.FanBeam(views(20, 360), 28, (16, 17), source_origin=22.0, origin_detector=6.0)
CONE = abba.ConeBeam(views(16, 360), (9, 22), (6, 17, 16), source_origin=24.0)


def in_unit(geometry, unit, stretch=1.0):
    pixel = unit * np.array([stretch, 1.0, 1.0][: geometry.ndim])
    return abba.Geometry(
        geometry.vectors * unit,
        divergent=geometry.divergent,
        detectors=geometry.detectors,
        image_shape=geometry.image_shape,
        pixel_size=tuple(pixel),
        image_center=0.4 * unit,
    )


def helix():
    vectors = CONE.vectors.copy()
    vectors[:, [2, 5]] += np.linspace(-25, 5, len(vectors))[:, None]
    return abba.Geometry(
        vectors, divergent=True, detectors=CONE.detectors, image_shape=CONE.image_shape
    )


def data(geometry, rows=0):
    clean = abba.projectors(geometry)[0] @ blobs(geometry.image_shape)
    noisy = [abba.add_noise(clean * (1 + r), 0.01 * (1 + r), seed=r) for r in range(rows or 1)]
    return np.stack(noisy, axis=1) if rows else noisy[0]


@pytest.fixture
def gpu(emulator, monkeypatch):
    return gpu_astra.install(monkeypatch, emulator)


each_geometry = pytest.mark.parametrize(
    "geometry", [PARALLEL, FAN, CONE], ids=["parallel", "fan", "cone"]
)


@each_geometry
@pytest.mark.parametrize(("unit", "stretch"), [(1, 1), (172.1, 1), (2e-6, 2), (1, 0.7)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_products_are_the_native_ones(gpu, geometry, unit, stretch, dtype):
    geometry = in_unit(geometry, unit, stretch)
    x, b = blobs(geometry.image_shape).astype(dtype), data(geometry).astype(dtype)
    for back in ("pixel", "filtered"):
        pairs = abba.projectors(geometry, back, device="cuda:1"), abba.projectors(geometry, back)
        for ours, native, values in zip(*pairs, (x, b), strict=True):
            expected = native @ values
            bound = 1e-2 if ours.kind == "forward" else 1e-3  # rays near 45° may step otherwise
            product = ours @ arrays.asarray(values, 1)
            assert product.dtype == dtype
            assert abba.rre(product, expected) < bound
            assert abba.rre(ours @ values, expected) < bound
    assert {call[2] for call in gpu.calls} == {1}
    assert cuda.load().current_device() == 0


@each_geometry
@pytest.mark.parametrize("back", ["pixel", "filtered"])
def test_the_partner_for_gradients_is_near_the_transpose(gpu, geometry, back):
    geometry = in_unit(
        geometry.replace(source_origin=60.0) if geometry.divergent else geometry, 0.3
    )
    ours, native = (abba.projectors(geometry, back, device=d)[1] for d in ("cuda", "cpu"))
    ours, native = (getattr(each, "_back", each)._adjoint for each in (ours, native))
    x = blobs(geometry.image_shape)
    assert abba.rre(ours @ x, native @ x) < 0.1


def test_a_helix_is_back_projected_from_the_right_views(gpu):
    geometry = helix()
    b = np.random.default_rng(0).random(geometry.sinogram_shape, np.float32)
    expected = abba.projectors(geometry)[1] @ b
    assert abba.rre(abba.projectors(geometry, device="cuda")[1] @ b, expected) < 1e-3


@pytest.mark.parametrize(
    "geometry", [in_unit(CONE, 0.5), helix(), FAN], ids=["cone", "helix", "fan"]
)
@pytest.mark.parametrize("back", ["pixel", "filtered"])
def test_host_arrays_beyond_the_gpus_memory_are_split_here_and_not_by_astra(
    gpu, emulator, geometry, back
):
    A, B = abba.projectors(geometry, back, device="cuda")
    x, b = blobs(geometry.image_shape), data(geometry)
    expected = A @ x, B @ b
    emulation.settle(emulator)
    gpu.calls.clear()
    emulator.capacity = emulator.in_use + 12 * (x.size + b.size)
    assert abba.rre(A @ x, expected[0]) < 1e-5
    assert abba.rre(B @ b, expected[1]) < 1e-5
    assert len(gpu.calls) > 3
    emulator.capacity = emulation.settle(emulator) + 100
    with pytest.raises(MemoryError, match="--slab-rows"):
        A @ x


def test_a_solve_links_each_array_once(gpu):
    def links(steps):
        gpu.links = 0
        abba.ab_gmres(*abba.projectors(CONE, device="cuda"), data(CONE), "gcv", None, steps)
        return gpu.links

    assert links(2) == links(9) == 4


def test_a_failure_without_a_cause_is_put_down_to_memory_only_if_that_is_short(gpu, emulator):
    from abba._operators.astra_calls import _failure

    assert type(_failure(True, "failed", 0, emulator.capacity)) is MemoryError
    assert type(_failure(True, "failed", 0, 1000)) is RuntimeError


@each_geometry
def test_no_other_gpu_gets_a_context(gpu, emulator, geometry):
    emulation.settle(emulator)
    emulator.contexts, b = 0, data(geometry, 0 if geometry is CONE else 4)
    engine = "native" if geometry is not FAN else "fourier"
    options = {"device": "cuda:1", "slab_rows": 2, "maxiter": 2, "engine": engine}
    with ThreadPoolExecutor(1) as pool:  # a thread that has no context yet
        pool.submit(abba.reconstruct, b, geometry, **options).result()
        pool.submit(gc.collect).result()
    assert emulator.contexts == 0b10


@pytest.mark.parametrize(
    ("geometry", "back"),
    [
        (abba.ParallelBeam(views(3), 70000, 8), "pixel"),
        (abba.ConeBeam(views(17000, 360), (2, 4), 4, source_origin=40.0), "pixel"),
        (abba.FanBeam(views(17000, 360), 4, 4, source_origin=40.0), "filtered"),
    ],
)
def test_texture_limits_are_checked_beforehand(gpu, geometry, back):
    with pytest.raises(ValueError, match=r"sinogram has shape .* textures hold at most"):
        abba.projectors(geometry, back, device="cuda")


WAYS = {
    "product": lambda b, g: abba.projectors(g, device="cuda")[1] @ arrays.asarray(b),
    "ab": lambda b, g: abba.ab_gmres(*abba.projectors(g, device="cuda"), b, "gcv", None, 2),
    "default": lambda b, g: abba.reconstruct(b, g, device="cuda", maxiter=2),
    "nonneg": lambda b, g: abba.reconstruct(b, g, nonneg=True, device="cuda", maxiter=2),
    "fbp": lambda b, g: abba.fbp(b, g, device="cuda"),
}


@pytest.mark.parametrize(
    ("geometry", "rows", "way"),
    [(g, 0, way) for g in (PARALLEL, CONE) for way in WAYS] + [(PARALLEL, 3, "default")],
)
def test_every_failed_projection_is_reported(gpu, geometry, rows, way):
    b = data(geometry, rows)
    WAYS[way](b, geometry)
    assert gpu.calls
    for failed in range(1, len(gpu.calls) + 1):
        gpu.calls.clear()
        gpu.failing = failed.__eq__
        with pytest.raises(MemoryError, match=r"ASTRA's \w+ projection failed .* out of memory"):
            WAYS[way](b, geometry)


@each_geometry
@pytest.mark.parametrize(
    "options",
    [{}, {"prior": "tv", "nonneg": True}, {"method": "fbp"}, {"method": "ba", "regparam": 1.0}],
    ids=["default", "tv", "fbp", "ba"],
)
def test_images_are_the_cpus(gpu, geometry, options):
    b = data(geometry)
    expected = abba.reconstruct(b, geometry, maxiter=8, **options)
    result = abba.reconstruct(arrays.asarray(b, 1), geometry, maxiter=8, **options)
    assert (result.settings["device"], result.x.__dlpack_device__()) == ("cuda:1", (2, 1))
    assert result.settings["method"] == options.get("method", "fista" if options else "fa")
    assert abba.rre(result.x, expected.x) < 5e-3
    assert cuda.load().current_device() == 0


@pytest.mark.parametrize("geometry", [PARALLEL, FAN], ids=["parallel", "fan"])
@pytest.mark.parametrize(
    "options", [{}, {"prior": "tv"}, {"method": "ab"}, {"method": "fbp"}], ids=str
)
def test_stacks_are_the_cpus(gpu, geometry, options):
    b = data(geometry, 5)
    options = {"maxiter": 8, "slab_rows": 3, **options}
    result = abba.reconstruct(b, geometry, device="cuda", **options)
    expected = abba.reconstruct(b, geometry, **options)
    assert abba.rre(result.x, expected.x) < 5e-3
    assert abba.rre(abba.fbp(b, geometry, device="cuda"), abba.fbp(b, geometry)) < 1e-3


def test_a_stack_shares_its_calls_and_its_tables_and_is_sent_ahead(gpu, emulator):
    def counts(rows, slab_rows, **options):
        before = np.array([len(gpu.calls), emulator.uploads, emulator.side_uploads])
        options = {"slab_rows": slab_rows, "stop": None, "maxiter": 3, **options}
        abba.reconstruct(data(PARALLEL, rows), PARALLEL, device="cuda", **options)
        return tuple(np.array([len(gpu.calls), emulator.uploads, emulator.side_uploads]) - before)

    few, many = counts(4, 2), counts(12, 6)
    assert few == many
    assert few[2] == 2
    assert {call[1] for call in gpu.calls} == {3}
    assert counts(4, 2, method="ab") == counts(12, 6, method="ab")


def test_fbp_of_a_stack_is_one_call(gpu):
    abba.fbp(data(PARALLEL, 5), PARALLEL, device="cuda")
    assert gpu.calls == [("BP", 3, 0)]


@pytest.mark.parametrize(
    ("method", "rule"), [("ab", "auto"), ("ab", "gcv"), ("ba", "gcv"), ("fa", 0.01)]
)
def test_an_iteration_makes_few_launches_and_waits(gpu, emulator, method, rule):
    names = ("launches", "gemvs", "waits", "downloads", "uploads", "allocations")
    counts = []
    abba.reconstruct(
        data(PARALLEL),
        PARALLEL,
        device="cuda",
        method=method,
        regparam=rule,
        stop=None,
        maxiter=8,
        callback=lambda state: counts.append([getattr(emulator, name) for name in names]),
    )
    steps = np.diff(counts, axis=0).max(axis=0)
    polynomial = 2 if method == "fa" else 0  # a launch for each degree of the preconditioner
    ramp = 2 if method == "fa" else 0  # it pads before its FFTs, and crops after them
    assert steps[0] + steps[1] - polynomial - ramp <= 15
    assert steps[2] <= 5
    assert tuple(steps[3:]) == (1, 0, 0)


def test_the_advised_restart_fits_beside_astra_and_wastes_little(gpu, emulator):
    geometry = abba.ParallelBeam(views(100), 100, 100)
    problem = (*abba.projectors(geometry, device="cuda"), data(geometry), "gcv", None)
    emulation.settle(emulator)
    before, room = emulator.in_use, 1_500_000
    emulator.capacity = before + room
    with pytest.raises(MemoryError, match="would fit") as error:
        abba.ab_gmres(*problem, 60)
    restart = int(re.search(r"restart=(\d+)", str(error.value))[1])
    del error
    emulation.settle(emulator)
    emulator.peak = 0
    assert abba.ab_gmres(*problem, restart + 1, restart).iterations > restart
    assert emulator.peak - before > 0.7 * room


def test_a_sparse_matrix_of_cupy_counts_as_on_its_gpu(emulator):
    matrix = np.random.default_rng(0).random((6, 5))
    sparse = type("csr_matrix", (arrays.Matrix,), {"__module__": "cupyx.scipy.sparse._csr"})
    A, B = sparse(matrix, 1), sparse(matrix.T, 1)
    A.data = B.data = A.out
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "cupy", arrays)
        assert abba.ab_gmres(A, B, matrix.sum(axis=1), None).settings["device"] == "cuda:1"


def test_the_real_astra_accepts_our_capsules(emulator, astra):
    class OnHost:
        def __init__(self, values):
            self.array = cuda.upload(values, 0).reshape(values.shape)

        def __dlpack_device__(self):
            return 1, 0

        def __dlpack__(self, **options):
            capsule = self.array.__dlpack__(**options)
            arrays.tensor_in(capsule).device_type = 1
            return capsule

    x, expected = blobs(PARALLEL.image_shape), abba.projectors(PARALLEL)[0]
    image, out = OnHost(x), OnHost(np.zeros(PARALLEL.sinogram_shape, "f4"))
    unit = unit_voxels.UnitVoxels(in_unit(PARALLEL, 3.0).replace(image_center=0)).geometry()
    projector = astra.create_projector("linear", *unit.to_astra())
    with arrays.device_code():
        astra.projector.direct_FP(projector, image, out=out)
    astra.projector.delete(projector)
    assert abba.rre(out.array, expected @ x) < 1e-3


def test_a_dense_cone_takes_one_step_as_on_the_cpu(gpu, monkeypatch):
    def direct(ramp):  # the CPU's tiles are for volumes ten times as wide
        return pair(ramp.geometry, "filtered", "native", "cpu", ramp)[1]

    monkeypatch.setattr("abba._operators.tiled.TiledFilteredProjector", direct)
    cone = abba.ConeBeam(views(40, 360), (8, 20), (8, 18, 18), source_origin=90.0)
    ours, twin = (
        abba.reconstruct(data(cone), cone, engine="tiled", device=d) for d in ("cuda", "cpu")
    )
    assert (ours.iterations, twin.iterations) == (1, 1)
    assert abba.rre(ours.x, twin.x) < 5e-3


def test_several_gpus_project_at_the_same_time(gpu):
    both, met = threading.Barrier(2, timeout=20), set()

    def meet(index):
        if index not in met:
            met.add(index)
            both.wait()

    gpu.while_projecting, b = meet, data(CONE)
    result = abba.reconstruct(b, CONE, method="fbp", device="cuda:0,1")
    assert met == {0, 1}
    assert abba.rre(result.x, abba.reconstruct(b, CONE, method="fbp").x) < 1e-4


def test_one_gpu_takes_one_projection_at_a_time(gpu):
    gpu.while_projecting = lambda _: time.sleep(0.01)  # the stand-in refuses a second meanwhile
    A, x = abba.projectors(FAN, device="cuda:1")[0], blobs(FAN.image_shape)
    with ThreadPoolExecutor(3) as pool:
        products = list(pool.map(A.__matmul__, [x] * 6))
    np.testing.assert_array_equal(products, [A @ x] * 6)


def test_the_pool_makes_room_for_astra(gpu, emulator):
    A, x = abba.projectors(CONE, device="cuda")[0], blobs(CONE.image_shape)
    expected = A @ x
    emulator.capacity = emulation.settle(emulator) + 10**6
    cuda.empty((10**6 // 4 - 6000,), 0)  # which is dropped, and stays in the pool
    np.testing.assert_array_equal(A @ x, expected)
