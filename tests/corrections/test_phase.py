"""Phase retrieval, against a closed form and a simulation of Fresnel diffraction."""

import json
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest

import abba
import scan_files
from abba._corrections import paganin
from simulations import spheres

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]
OPTICS = {"pixel_size": 0.001, "energy": 20, "propagation": 15}
AREA = 1.23984e-3 / 20 * 15e3  # λ D, in pixels² of 1 µm
BALL, DEGREES, SHAPE = spheres.porous(2, 17, 1e-3), np.arange(72) * 2.5, (48, 48)


@cache
def seen(delta_beta):
    return spheres.fresnel(BALL, DEGREES, SHAPE, delta_beta, AREA)


def load(ratio=150, photons=5e4, seed=0, **options):
    return abba.load_scan(
        spheres.save("a.npz", seen(ratio), DEGREES, photons, seed), **OPTICS | options
    )


def fringes_in(scan):
    return next((f for f in scan.findings if f.code == "phase-fringes"), None)


@pytest.mark.parametrize("waves", [(0, 9), (7, 0), (30, 21)])
def test_a_wave_is_damped_as_the_formula_says(waves):
    (y, x), length = np.ix_(np.arange(120) / 120, np.arange(160) / 160), 2.5
    wave = np.cos(2 * np.pi * (waves[0] * y + waves[1] * x))
    gain = 1 / (1 + (2 * np.pi * length) ** 2 * ((waves[0] / 120) ** 2 + (waves[1] / 160) ** 2))
    retrieved = abba.prepare.retrieve_phase(-np.log(0.6 + 0.2 * wave)[None], length)[0]
    inner = np.s_[30:-30, 30:-30]
    np.testing.assert_allclose(
        np.exp(-retrieved)[inner], (0.6 + 0.2 * gain * wave)[inner], atol=2e-3 * gain
    )


def test_the_image_is_the_attenuation_coefficient():
    truth, scan = spheres.volume(BALL, (48, 48, 48))[:, ::-1] / 0.001, load(delta_beta=150)
    default, fbp = (abba.reconstruct(scan, method=method).x for method in ("auto", "fbp"))
    assert abba.rre(default, truth) < min(0.11, abba.rre(fbp, truth))
    assert np.median(default[truth > 0.99]) == pytest.approx(1, rel=0.05)
    assert abba.rre(abba.reconstruct(load()).x, truth) > 3
    assert scan.warnings == ()


def test_in_a_cone_the_distance_and_the_pixel_shrink():
    degrees, magnification = np.arange(90) * 4.0, 5
    spheres.save("a.npz", spheres.fresnel(BALL, degrees, SHAPE, 150, AREA, source=300), degrees)
    lengths = {"source_origin": 0.3, "origin_detector": 1.2, "pixel_size": 0.001 * magnification}
    scan = abba.load_scan(
        "a.npz", delta_beta=150, energy=20, propagation=15 * magnification, **lengths
    )
    assert abba.rre(abba.reconstruct(scan).x, spheres.volume(BALL, (48, 48, 48)) / 0.001) < 0.12
    found = abba.load_scan("a.npz", delta_beta=150, energy=20, **lengths).corrections["phase"]
    assert found.values["propagation"] == 1.2


@pytest.mark.parametrize("options", [{}, {"bin": 2}, {"rows": "20:29"}, {"rows": "::9"}], ids=str)
@pytest.mark.matrix
def test_neither_slabs_nor_the_scratch_file_change_the_image(options):
    scan = load(delta_beta=150, roll=0.5, hardening="1,0.5", **options)
    expected = abba.fbp(scan.sinogram, scan.geometry, "hann")
    for slab_rows, scratch in ((3, None), (3, "."), (None, ".")):
        image = abba.reconstruct(scan, method="fbp", slab_rows=slab_rows, scratch=scratch).x
        np.testing.assert_allclose(image, expected, atol=2e-4)
    assert scan_files.listing() == ["a.npz"]


def test_through_the_scratch_file_each_row_is_read_once_and_its_repairs_are_counted(monkeypatch):
    arrays = dict(np.load(spheres.save("a.npz", seen(150), DEGREES)))
    arrays["projections"][5, 11, 3] = np.nan
    np.savez("a.npz", **arrays)
    scan, rows, filtered = abba.load_scan("a.npz", delta_beta=150, **OPTICS), [], paganin.filtered
    monkeypatch.setattr(
        paganin, "filtered", lambda b, *rest: rows.append(b.size) or filtered(b, *rest)
    )
    assert abba.reconstruct_file(scan, "x.npy", method="fbp", slab_rows=2)["repaired_values"] == 1
    assert sum(rows) == seen(150).size


def test_the_noise_that_is_stated_is_the_true_one():
    one, other = (
        abba.reconstruct(load(photons=5e3, seed=s, delta_beta=150, center=23.5)) for s in (0, 1)
    )
    assert one.noise == pytest.approx(
        (one.x - other.x)[16:32, 12:36, 12:36].std() / 2**0.5, rel=0.3
    )
    assert not one.x[:, :3, :3].any()  # its smooth noise is no part of the object in the corners


@pytest.mark.parametrize("ratio", [40, 150, 400])
def test_fringes_draw_a_warning_with_the_value_that_removes_them(ratio):
    assert fringes_in(load(ratio)).values["delta_beta"] == pytest.approx(ratio, rel=0.3)
    assert (
        "--delta-beta with --energy and --propagation"
        in fringes_in(load(ratio, energy=None, propagation=None)).message
    )


@pytest.mark.parametrize("kind", ["plain", "in water", "a light shell", "ringing"])
def test_what_only_looks_like_fringes_draws_none(kind):
    balls = spheres.porous(2, 30, 0.02)
    if kind == "in water":
        balls[:, 4] *= -0.2
    if kind == "a light shell":
        balls = np.vstack([balls * [1, 1, 1, 0.5, 1], [0, 0, 0, 34, -0.005]])
    b = spheres.frames(balls, DEGREES, (8, 96))
    if kind == "ringing":
        b = abba.prepare.straighten(b, 4, 47.5)
    assert fringes_in(abba.load_scan(spheres.save("a.npz", b, DEGREES, 1e6))) is None


def test_fringes_that_move_fast_are_no_stray_hits():
    balls, degrees = spheres.scattered(1, 3, 70, 1, (8, 12), 1e-3), np.arange(150) * 1.2
    arrays = dict(
        np.load(
            spheres.save("a.npz", spheres.fresnel(balls, degrees, (4, 180), 200, AREA), degrees)
        )
    )

    def hits(**options):
        found = abba.load_scan("a.npz", **options).corrections.get("hits")
        return found.values["count"] if found else 0

    before = hits()
    assert before < hits(decide_as="0.2.0") / 50
    arrays["projections"][[20, 70, 90, 130], 1, [5, 60, 100, 170]] *= 3
    np.savez("a.npz", **arrays)
    assert 4 <= hits() <= before + 4


@pytest.mark.parametrize(
    ("write", "energy", "distance"),
    [
        (
            scan_files.exchange,
            "measurement/instrument/monochromator/energy",
            "measurement/instrument/detector/distance",
        ),
        (
            scan_files.nxtomo,
            "entry0000/instrument/beam/incident_energy",
            "entry0000/instrument/detector/distance",
        ),
    ],
)
def test_the_energy_and_the_distance_come_from_the_file(write, energy, distance):
    with h5py.File(write(Path("a.h5")), "r+") as file:
        for name, value, unit in ((energy, 24500, "eV"), (distance, 0.03, "m")):
            file.create_dataset(name, data=value).attrs["units"] = unit
    for given, expected in (
        ({}, (24.5, 30)),
        ({"energy": 9, "propagation": 2, "unit": "cm"}, (9, 20)),
    ):
        found = (
            abba.load_scan("a.h5", delta_beta=50, pixel_size=0.002, **given)
            .corrections["phase"]
            .values
        )
        assert (found["energy"], found["propagation"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--delta-beta -5", "greater than 0"),
        ("--delta-beta 100", "--energy, --propagation and --pixel-size"),
        ("--delta-beta 100 --energy 20 --propagation 15", "needs --pixel-size"),
        ("--delta-beta 100 --energy 20000 --propagation 15 --pixel-size 0.001", "keV"),
        ("--delta-beta 100 --energy 20 --propagation 15e3 --pixel-size 0.001", "pixels long"),
    ],
)
def test_wrong_or_missing_values_are_named(run, flags, cause):
    spheres.save("a.npz", seen(150), DEGREES)
    assert cause in run("reconstruct", "a.npz", "-o", "x.tif", *flags.split(), status=1)


@pytest.mark.slow
def test_check_suggests_a_value_whichever_is_given(run):
    spheres.save("a.npz", seen(150), DEGREES)
    flags = ["--pixel-size", 0.001, "--energy", 20, "--propagation", 15, "--json"]
    for more in ([], ["--delta-beta", 900]):
        facts = json.loads(run("check", "a.npz", *flags, *more))
        assert facts["suggested_delta_beta"] == pytest.approx(150, rel=0.3)


def test_ring_removal_adds_no_arcs_to_a_retrieved_scan_with_a_noisy_flat():
    rng, degrees = np.random.default_rng(0), np.arange(120) * 1.5
    ball = spheres.porous(2, 36, 5e-4)
    frames = rng.poisson(2e4 * np.exp(-spheres.fresnel(ball, degrees, (24, 96), 150, AREA)))
    np.savez("a.npz", projections=frames, flats=rng.poisson(2e4, (1, 24, 96)), angles=degrees)
    scan = abba.load_scan("a.npz", delta_beta=150, center=47.5, **OPTICS)
    assert abba.rre(scan.sinogram, scan.replace(remove_rings=False).sinogram) < 1e-3
    assert "gain errors" in scan.replace(delta_beta=None).steps["rings"]


def test_the_stated_resolution_is_that_of_a_wire_after_the_filter():
    from abba._reconstruct.denoising.quality import full_width

    scan = load(delta_beta=150)
    result, plain = abba.reconstruct(scan), abba.reconstruct(scan.replace(delta_beta=None))
    wire = np.zeros((48, 48), "f4")
    wire[28, 28] = 1
    data = abba.projectors(scan.geometry)[0] @ wire
    length = scan.corrections["phase"].values["length"]
    seen = abba.fbp(abba.prepare.retrieve_phase(data, length), scan.geometry, "hann")
    assert result.fbp_resolution == pytest.approx(full_width(seen[23:34, 23:34]), rel=0.1)
    assert result.resolution > 1.5 * plain.resolution
