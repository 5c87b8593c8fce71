"""The path that keeps a stack on the emulated GPU, each part beside its twin on the CPU."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import abba
import emulation
from abba._denoise.compiled import cells_of, denoised
from abba._denoise.design import SLICE, THIN, VOLUME, NoiseSpectrum
from abba._denoise.device import denoised_on_device
from abba._device import cuda
from abba._device.transfers import Transfers
from abba._operators import pair
from abba._output import integers
from abba._output.writer import Layout
from abba._reconstruct.running.gpus import quantized_on_device
from abba._scans.on_device import apply_on_device
from abba._selftest import subjects
from emulation import arrays, gpu_astra
from problems import views
from simulations import spheres

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]
GEOMETRIES = {
    "parallel": abba.ParallelBeam(views(21), 27, (19, 22), center=12.3),
    "fine columns": abba.ParallelBeam(views(9), 40, 12, detector_spacing=0.4, pixel_size=(1.3, 1)),
    "fan": abba.FanBeam(views(30, 360), 28, (17, 16), source_origin=40.0, origin_detector=6.0),
    "short fan": abba.FanBeam(views(24, 230), 25, 16, source_origin=60.0, center=11.1),
}
DEGREES, BALL = np.arange(60) * 3.0, spheres.porous(1, 11, 0.02)


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.parametrize("back", ["pixel", "transpose", "filtered"])
def test_fourier_projectors_are_the_cpus(either_order, name, back):
    pairs = (abba.projectors(GEOMETRIES[name], back, "fourier", d) for d in ("cuda:1", "cpu"))
    for both in zip(*pairs, strict=True):
        for ours, twin in (both, [each._adjoint for each in both]):
            values = np.random.default_rng(0).standard_normal(twin.input_shape)
            assert abba.rre(ours @ arrays.asarray(values, 1), twin @ values) < 1e-3
            assert abba.rre(ours @ values.astype("f4"), twin @ values) < 1e-3


def test_the_ramp_filter_takes_a_few_views_at_a_time(emulator, monkeypatch):
    gpu_astra.install(monkeypatch, emulator)
    monkeypatch.setattr("abba._operators.ramp_device._VALUES", 2500)
    cone = abba.ConeBeam(views(17, 220), (5, 20), (4, 14, 14), source_origin=40.0)
    b, before = np.random.default_rng(0).random(cone.sinogram_shape), emulator.ffts
    assert abba.rre(abba.fbp(b, cone, device="cuda"), abba.fbp(b, cone)) < 1e-4
    assert emulator.ffts - before > 2


@pytest.mark.parametrize(("design", "slices"), [(VOLUME, 21), (THIN, 3), (SLICE, 2)])
@pytest.mark.parametrize("scales", [1, 3])
def test_the_denoiser_is_the_cpus(either_order, design, slices, scales):
    random = np.random.default_rng(0)
    support = np.ones((13, 18), "f4") * (np.arange(18) > 1)
    x = spheres.volume([[0, 0, 0, 6, 1]], (slices, 13, 18)) + random.normal(
        0, 0.1, (slices, 13, 18)
    )
    x = list((x * support * (np.arange(slices) != 1)[:, None, None]).astype("f4"))
    noise = NoiseSpectrum.of(random.normal(0, 0.1, (4, 20, 20)).cumsum(axis=2) / 3, design, scales)
    levels, wanted = list(random.uniform(0.5, 2, (slices, *cells_of((13, 18))))), range(1, slices)
    ours = cuda.download(denoised_on_device(x, wanted, noise, levels, support, 1))
    np.testing.assert_allclose(ours, denoised(x, wanted, noise, levels, support), atol=2e-4)
    assert abba.rre(ours[1:], np.array(x[2:])) > 0.05 if slices > 2 else not ours.any()


def test_spreading_needs_no_atomics_and_the_denoiser_four_for_each_voxel_and_pass(emulator):
    B, random = (
        abba.projectors(GEOMETRIES["parallel"], "filtered", "fourier", "cuda")[1],
        np.random.default_rng(0),
    )
    before = emulator.atomics
    B @ random.random(B.input_shape)
    assert emulator.atomics == before
    x = random.normal(0, 1, (6, 20, 40)).astype("f4")
    levels = list(np.ones((6, *cells_of(x.shape))))
    cuda.download(
        denoised_on_device(list(x), range(6), NoiseSpectrum.of(x, VOLUME), levels, None, 0)
    )
    assert emulator.atomics - before == 2 * 4 * x.size


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_integers_are_the_cpus(emulator, dtype):
    x = np.random.default_rng(0).normal(0.5, 0.4, (3, 7, 9)).astype("f4")
    layout = integers.spanning(Layout(x.shape, 1.0, 1.0, None), dtype, 0.0, 1.0)
    stored, clipped = quantized_on_device(cuda.table(x, 0), layout)
    np.testing.assert_array_equal(cuda.download(stored), integers.quantized(x, layout)[0])
    assert clipped == np.count_nonzero((x < 0) | (x > 1))


@cache
def attenuation(rows=12):
    return spheres.frames(BALL, DEGREES, (rows, 40))


def faulty(dtype="u2", order=slice(None), **options):
    """With a stripe, a noisy column, hits, a dead pixel, a blank frame and flats that change."""
    random = np.random.default_rng(0)
    flats = 2e4 * random.uniform(0.9, 1.1, (1, 12, 40)) * np.repeat([1, 0.9], 3)[:, None, None]
    light = np.linspace(flats[0], flats[-1], 60) * random.uniform(0.95, 1.05, (60, 1, 1))
    light[:, 3, 4] *= 0.8
    light[:, 8, 36] *= random.uniform(0.5, 1.5, 60)
    counts = random.poisson(light * np.exp(-attenuation())) + 100
    counts[[5, 20, 41], 6, [3, 7, 33]], counts[:, 9, 12], counts[33] = 60000, 0, 100
    parts = {"projections": counts[order], "flats": flats + 100, "darks": 100 + 0 * flats[:1]}
    np.savez("a.npz", angles=DEGREES[order], **{k: v.astype(dtype) for k, v in parts.items()})
    return abba.load_scan("a.npz", **{"center": 19.5, "interpolate_flats": True} | options)


SHIFTS = np.random.default_rng(0).normal(0, 0.7, (60, 2))
RECIPES = {
    "as found": {},
    "floats, out of order": {"dtype": ">f8", "order": np.arange(60) * 7 % 60},
    "uncorrected": {"correct": False, "interpolate_flats": False},
    "rolled and binned": {"roll": 3.0, "bin": 2, "hardening": "1,0.3"},
    "shifted, with every ring": {"shifts": SHIFTS, "remove_rings": True},
    "phase": {"delta_beta": 20, "energy": 20, "propagation": 15, "pixel_size": 0.001},
    "curved": {"detector": "curved", "source_origin": 60, "pixel_size": 1, "beam": "fan"},
}


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.parametrize("rows", [range(2, 10), range(0, 12, 3)], ids=str)
def test_corrections_are_the_cpus(emulator, name, rows):
    recipe = faulty(**RECIPES[name])._recipe
    (values, counts), (expected, found) = (
        apply_on_device(recipe, rows, Transfers(1)),
        recipe.apply(rows),
    )
    np.testing.assert_allclose(cuda.download(values).swapaxes(0, 1), expected, atol=2e-5)
    assert +counts == +found
    assert name != "as found" or min(found[kind] for kind in ("hits", "stripes", "repaired")) > 0


def test_the_detectors_logged_shifts_are_undone_as_on_the_cpu(emulator):
    from dataclasses import replace

    from abba._corrections.shifts import UndoShifts

    recipe = faulty()._recipe
    recipe = replace(recipe, corrections=(*recipe.corrections, UndoShifts(SHIFTS)))
    values = cuda.download(apply_on_device(recipe, range(5), Transfers(0))[0])
    np.testing.assert_allclose(values.swapaxes(0, 1), recipe.apply(range(5))[0], atol=2e-5)


@pytest.mark.parametrize(
    ("scan", "options"),
    [
        ({}, {}),
        ({}, {"method": "fbp", "region": "5:30,9:22"}),
        ({}, {"region": "5:30,9:22", "tol": 5e-3}),
        ({"source_origin": 400, "pixel_size": 1, "beam": "fan"}, {}),
        (RECIPES["phase"], {"method": "fbp"}),
        ({}, {"denoise": None}),
    ],
    ids=["default", "fbp", "in steps", "fan", "phase", "linear"],
)
def test_images_and_their_figures_are_the_cpus(emulator, scan, options):
    scan, options = faulty(**scan), options | {"engine": "fourier", "slab_rows": 5}
    ours, twin = (
        abba.reconstruct_file(scan, f"{name}.npy", device=device, **options)
        for name, device in (("gpu", "cuda:1"), ("cpu", "cpu"))
    )
    assert abba.rre(np.load("gpu.npy"), np.load("cpu.npy")) < 2e-3
    for name in ("iterations", "corrected", "warnings"):
        assert ours[name] == twin[name]
    for name, share in (("noise", 0.02), ("relative_residual", 0.25)):
        assert (ours[name] or 0) == pytest.approx(twin[name] or 0, rel=share)


def test_a_stage_in_a_few_rows_is_not_missed(emulator):
    b = attenuation(24) + 0.6 * (np.arange(24) == 23)[:, None]
    scan = abba.load_scan(spheres.save("a.npz", b, DEGREES), center=19.5)
    ours, twin = (
        abba.reconstruct(scan, engine="fourier", device=d, slab_rows=8) for d in ("cuda", "cpu")
    )
    assert abba.rre(ours.x, twin.x) < 2e-3
    assert "wide-rows" in [finding.code for finding in ours.findings]


def test_counts_go_up_and_integers_come_down_as_they_are_stored(emulator):
    counts = np.random.default_rng(0).poisson(2e4 * np.exp(-attenuation(36))).astype("u2")

    def traffic(rows):
        np.save("a.npy", counts[:, :rows])
        scan = abba.load_scan("a.npy", arc=180, flats=2e4, center=19.5, correct=False)
        names = "bytes_up", "bytes_down", "side_uploads", "side_downloads", "pinnings"
        before = np.array([getattr(emulator, name) for name in names])
        options = {
            "method": "fbp",
            "engine": "fourier",
            "dtype": "uint16",
            "value_range": (0, 0.03),
        }
        report = abba.reconstruct_file(
            scan, "x.npy", force=True, device="cuda", slab_rows=3, **options
        )
        after = np.array([getattr(emulator, name) for name in names])
        assert report["clipped"] == pytest.approx(
            abba.reconstruct_file(scan, "y.npy", force=True, **options)["clipped"], abs=2e-3
        )
        assert abs(np.load("x.npy") - np.load("y.npy").astype(int)).max() < 100
        return after - before

    up, down, uploads, downloads, pinnings = traffic(36) - traffic(12)
    assert 1 <= up / (24 * 2 * 60 * 40) < 1.1
    assert 1 <= down / (24 * 2 * 40 * 40) < 1.4  # with the columns at the edges
    assert (uploads, downloads, pinnings) == (8, 8, 0)


@pytest.mark.parametrize("method", ["fbp", "auto"])
def test_a_run_under_way_allocates_nothing_and_waits_little(emulator, method):
    def counts(rows):
        gains = 1 - 0.2 * (np.arange(40) == 4)
        light = 2e4 * gains * np.exp(-np.repeat(attenuation()[:, 5:6], rows, axis=1))
        stored = np.random.default_rng(0).poisson(light).astype("u2")
        stored[7, :, 30] = 60000
        np.save("a.npy", stored)
        scan = abba.load_scan("a.npy", arc=180, flats=2e4, center=19.5, axes="arc")
        options = {"method": method, "engine": "fourier", "slab_rows": 4, "device": "cuda"}
        report = abba.reconstruct_file(scan, "x.npy", force=True, **options)
        assert min(report["corrected"][kind] for kind in ("hits", "stripes")) >= rows
        return np.array([emulator.allocations, emulator.waits, emulator.locked_waits])

    start, first, second = counts(40), counts(40), counts(80)
    allocations, waits, locked_waits = second - first
    assert allocations <= 4  # by chance, the threads may once hold more than they did before
    assert (waits - (first - start)[1]) / 40 <= 5
    assert locked_waits == 0


def cone_scan(**options):
    """It has a stripe and a hit in every row."""
    counts = np.array(subjects.spheres(Path(), (48, 20, 20), is_cone=True).counts)
    counts[..., 3] = counts[..., 3] * 0.8
    counts[7, :, 15] = 60000
    np.save("a.npy", counts)
    known = {"beam": "cone", "source_origin": 80, "pixel_size": 1, "center": 9.5, "roll": 0}
    return abba.load_scan("a.npy", arc=360, flats=2e4, axes="arc", **known, **options)


@pytest.fixture
def direct_tiles(monkeypatch):
    """The CPU's tiles are for volumes ten times as wide as those here."""

    def direct(ramp):
        return pair(ramp.geometry, "filtered", "native", "cpu", ramp)[1]

    monkeypatch.setattr("abba._operators.tiled.TiledFilteredProjector", direct)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "fbp"},
        {"engine": "tiled"},
        {"engine": "tiled", "slab_rows": 7, "region": "2:15,4:20"},
        {"engine": "tiled", "denoise": None},
        {"candidate": "one-scale"},
    ],
    ids=["fdk", "one step", "in slabs", "linear", "in steps"],
)
def test_a_cone_stays_on_the_gpu_and_is_the_cpus(emulator, monkeypatch, direct_tiles, options):
    gpu_astra.install(monkeypatch, emulator)
    scan = cone_scan(scatter=0.02, hardening="1,0.1")
    twin = abba.reconstruct_file(scan, "cpu.npy", **options)
    monkeypatch.setattr("abba._reconstruct.running.slabs.SlabSolver.solve", None)
    monkeypatch.setattr("abba._corrections.on_device._on_the_host", None)
    ours = abba.reconstruct_file(scan, "gpu.npy", device="cuda:1", **options)
    assert abba.rre(np.load("gpu.npy"), np.load("cpu.npy")) < 2e-3
    for name in ("iterations", "corrected", "warnings"):
        assert ours[name] == twin[name]
    for name in ("noise", "relative_residual"):
        assert (ours[name] or 0) == pytest.approx(twin[name] or 0, rel=0.02)


@pytest.mark.parametrize("options", [{"method": "fbp"}, {"engine": "tiled"}], ids=str)
def test_a_cones_counts_go_up_once(emulator, monkeypatch, direct_tiles, options):
    gpu_astra.install(monkeypatch, emulator)
    scan, sent, fetched = cone_scan(), [], []
    module, send = cuda.load(), Transfers.send_pinned
    upload, download = module.upload, module.download
    monkeypatch.setattr(Transfers, "send_pinned", lambda s, v: sent.append(v) or send(s, v))
    monkeypatch.setattr(module, "upload", lambda a, v: sent.append(v) or upload(a, v))
    monkeypatch.setattr(module, "download", lambda a, v: fetched.append(v) or download(a, v))
    abba.reconstruct(scan, device="cuda", **options)
    assert [each.dtype for each in sent if each.size >= 20**3] == [np.uint16]
    assert [each.shape for each in fetched if each.shape[-2:] == (20, 20) and each.ndim > 2] == [
        (1, 20, 20, 20)
    ]


def test_a_cone_is_cut_so_that_its_slabs_can_stay_on_the_gpu(emulator, monkeypatch):
    gpu_astra.install(monkeypatch, emulator)
    scan = cone_scan()
    expected = abba.reconstruct(scan, method="fbp").x
    monkeypatch.setattr("abba._reconstruct.running.slabs.SlabSolver.solve", None)
    emulator.capacity = emulation.settle(emulator) + 2_500_000
    report = abba.reconstruct_file(scan, "x.npy", method="fbp", device="cuda")
    assert report["settings"]["slab_rows"] < 20
    assert abba.rre(np.load("x.npy"), expected) < 1e-4


@pytest.mark.parametrize("device", ["cuda:0,1", "cuda:all"])
def test_several_gpus_share_the_slabs(emulator, device):
    scan, options = faulty(), {"engine": "fourier", "slab_rows": 3}
    emulation.settle(emulator)
    emulator.contexts = 0
    result = abba.reconstruct(scan, device=device, **options)
    assert (emulator.contexts, result.settings["device"]) == (0b11, "cuda:0,1")
    assert abba.rre(result.x, abba.reconstruct(scan, device="cuda", **options).x) < 1e-5


def test_several_gpus_are_for_a_reconstruction_alone(emulator):
    with pytest.raises(ValueError, match="in reconstruct"):
        abba.projectors(GEOMETRIES["fan"], device="cuda:0,1")
    with pytest.raises(RuntimeError, match="no CUDA device 2"):
        abba.reconstruct(faulty(), device="cuda:0,2")


def test_a_failure_on_a_gpu_ends_the_run_and_it_is_resumed(emulator):
    scan, options = (
        faulty(),
        {"engine": "fourier", "slab_rows": 2, "device": "cuda", "denoise": 1.0},
    )

    def fail(state):
        emulator.fail_after = 0 if state.row == 11 else -1

    with pytest.raises((RuntimeError, MemoryError), match="failed"):
        abba.reconstruct_file(scan, "x.npy", callback=fail, **options)
    assert abba.reconstruct_file(scan, "x.npy", resume=True, **options)["finished"]
    assert abba.rre(np.load("x.npy"), abba.reconstruct(scan, **options).x) < 1e-5
    assert not Path("x.npy.journal").exists()


@pytest.mark.parametrize("fan", [{}, {"source_origin": 400, "pixel_size": 1, "beam": "fan"}])
def test_a_run_keeps_within_the_memory_that_it_planned_for(emulator, fan):
    scan = abba.load_scan(spheres.save("a.npz", attenuation(48), DEGREES), center=19.5, **fan)
    emulation.settle(emulator)
    emulator.capacity = emulator.in_use + (9_000_000 if fan else 4_000_000)
    report = abba.reconstruct_file(scan, "x.npy", engine="fourier", device="cuda")
    assert 1 < report["settings"]["slab_rows"] < 32


@pytest.mark.parametrize("candidate", ["three-scales", "iteration-1"])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_defaults_candidates_are_the_cpus(emulator, candidate, weighted):
    geometry = abba.ParallelBeam(views(12), 24)
    b = abba.add_noise(spheres.frames(BALL, np.rad2deg(geometry.angles), (5, 24)), 0.02)
    options = {"candidate": candidate, "engine": "fourier"}
    options |= {"weights": np.exp(-9 * b)} if weighted else {}
    ours, twin = (abba.reconstruct(b, geometry, device=d, **options).x for d in ("cuda", "cpu"))
    assert abba.rre(ours, twin) < 5e-3


@pytest.mark.parametrize(
    ("degrees", "bound"),
    [
        ([5], 1e-5),
        ([-179.99, 179.99, 45, 45, 0.01, 89.99], 1e-5),
        ([5, 200, 3, -77], 1e-5),
        # These samples lie between two entries of the kernel's table, and either is right.
        ([0, 90, 180, 270, 360], 3e-3),
    ],
    ids=str,
)
def test_lines_at_any_angle_are_spread(emulator, degrees, bound):
    geometry = abba.ParallelBeam(np.deg2rad(degrees), 31, (24, 19), detector_spacing=0.6)
    ours, twin = (abba.projectors(geometry, "pixel", "fourier", d)[1] for d in ("cuda", "cpu"))
    b = np.random.default_rng(0).standard_normal(geometry.sinogram_shape)
    assert abba.rre(ours @ b, twin @ b) < bound
