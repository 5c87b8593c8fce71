"""A tube's hardening and scatter are undone where the data confirm them, and nowhere else."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import abba
from abba._corrections.scatter import without_scatter
from problems import measured
from simulations import clean_scans, harm, spheres
from simulations.clean_scans import CleanScan
from simulations.defects import with_depth
from simulations.solids import disc
from simulations.tube_scans import Part, Tube

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the tests read the findings
FAN = Part(rows=1)
CONE = Part(columns=96, rows=32, views=120)
ONE_ENERGY = Tube(is_one_energy=True)


def codes(scan):
    return [finding.code for finding in scan.findings]


def measures(part, path, **options):
    return part.measure(abba.reconstruct(part.load(path, **options)).x)


@pytest.mark.parametrize(
    ("part", "tube", "scatter"),
    [
        (FAN, Tube(), 0.0),
        (replace(FAN, seed=1, sleeve=True), Tube(90), 0.01),
        (replace(FAN, seed=2, arc=205), Tube(200, ("copper", 0.5)), 0.05),
        (CONE, Tube(120), 0.02),
    ],
)
@pytest.mark.matrix
def test_walls_and_pores_come_out_as_from_one_energy(tmp_path, part, tube, scatter):
    truth = measures(part, part.save(tmp_path / "a.npz", replace(tube, is_one_energy=True)))
    path = part.save(tmp_path / "b.npz", tube, scatter)
    found, plain = measures(part, path), measures(part, path, hardening=None)
    assert abs(found.wall) < min(0.25, plain.wall / 2)
    assert found.pores == pytest.approx(truth.pores, rel=0.1)
    assert found.spread < plain.spread / 3


def test_the_image_keeps_its_mean_and_the_report_says_what_was_done(tmp_path):
    path = FAN.save(tmp_path / "a.npz", Tube())
    scan, plain = FAN.load(path), FAN.load(path, hardening="none")
    assert scan.sinogram.sum() == pytest.approx(plain.sinogram.sum(), rel=0.01)
    found = scan.corrections["hardening"]
    assert (found.code, found.remedy) == ("hardening-confirmed", "--hardening none")
    assert 0.15 < found.values["cupping"] < 0.35
    again = FAN.load(path, hardening=found.values["coefficients"])
    np.testing.assert_array_equal(again.sinogram, scan.sinogram)
    assert not plain.corrections and not FAN.load(path, correct=False).corrections


def test_a_part_above_the_sources_level_is_corrected(tmp_path):
    np.savez(
        tmp_path / "b.npz",
        **{
            k: v[:, 24:] if v.ndim == 3 else v
            for k, v in np.load(CONE.save(tmp_path / "a.npz", Tube())).items()
        },
    )
    assert "hardening" in CONE.load(tmp_path / "b.npz", center_row=15.5 - 24).corrections


def test_an_offset_detector_is_corrected_too(tmp_path):
    path = FAN.save(tmp_path / "a.npz", Tube())
    assert "hardening" in FAN.load(path, columns="44:").corrections


def test_a_true_gradient_stays(tmp_path):
    part = replace(FAN, denser_rim=0.2)
    scan = part.load(part.save(tmp_path / "a.npz", ONE_ENERGY))
    assert not scan.corrections and not scan.findings
    assert "truly" in scan.steps["hardening"]


@pytest.mark.parametrize("rise", [0.2, 0.08])
def test_a_true_gradient_stays_under_a_tube_too(tmp_path, rise):
    part = replace(FAN, denser_rim=rise)
    truth = measures(part, part.save(tmp_path / "a.npz", ONE_ENERGY)).spread
    path = part.save(tmp_path / "b.npz", Tube())
    added = measures(part, path, hardening=None).spread - truth
    assert -0.05 * added < measures(part, path).spread - truth < 0.3 * added


@cache
def round_rod():
    clean = with_depth(CleanScan([disc(0, 0, 0.7, 1)], 360, source=500), 2.5)
    hardened = -np.log(np.exp(-0.5 * clean.attenuation) / 2 + np.exp(-1.5 * clean.attenuation) / 2)
    return clean, clean.counts(np.exp(clean.attenuation - hardened))


def test_a_round_rod_has_its_cupping_named_and_the_advice_removes_it(tmp_path):
    clean, counts = round_rod()
    scan = clean.load(tmp_path, counts)
    (finding,) = scan.findings
    assert (finding.code, scan.corrections) == ("cupping-unconfirmed", {})
    assert "--hardening fit" in finding.remedy

    def cupping(scan):
        line = abba.reconstruct(scan).x[78:82].mean(axis=0)
        return 1 - line[70:90].mean() / line[28:31].mean()

    assert finding.values["cupping"] == pytest.approx(cupping(scan), abs=0.05)
    assert abs(cupping(scan.replace(hardening="fit"))) < cupping(scan) / 4


@pytest.mark.slow
def test_the_advice_flattens_the_measured_gel_within_its_tube():
    def cupping(**options):
        image = abba.reconstruct(abba.load_scan(measured("gel"), rows=0, **options)).x
        radius = np.hypot(*np.ix_(*[np.arange(282) - 140.5] * 2))
        return 1 - np.median(image[radius < 25]) / np.median(image[abs(radius - 85) < 4])

    assert abs(cupping(hardening="fit")) < cupping() / 3


def test_a_parallel_beam_and_one_of_a_known_energy_are_left_alone(tmp_path):
    path = FAN.save(tmp_path / "a.npz", Tube())
    assert not FAN.load(path, energy=30).corrections
    assert "hardening" not in abba.load_scan(path, axes="arc").corrections


@pytest.mark.parametrize("seed", range(36))
@pytest.mark.matrix
def test_what_only_looks_like_hardening_is_left_alone(tmp_path, seed):
    clean = clean_scans.draw(100 + seed, clean_scans.LIKE_HARDENING)
    scan = replace(clean, source=clean.source or 4 * clean.columns).load(tmp_path)
    assert not {"hardening", "scatter", "metal"} & set(scan.corrections)
    assert all(harm.is_true(f, clean) for f in scan.findings if "cupping" in f.code)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.matrix
def test_what_a_cones_rising_rays_see_in_some_views_only_is_no_hardening(tmp_path, seed):
    scan = clean_scans.draw_balls(seed).load(tmp_path)
    assert not {"hardening", "scatter", "metal", "slant", "roll"} & set(scan.corrections)
    assert not scan.findings


def test_scatter_is_taken_off_as_the_share_that_is_given(tmp_path):
    truth = FAN.load(FAN.save(tmp_path / "a.npz", ONE_ENERGY, photons=1e9)).sinogram
    veiled = 0.97 * np.exp(-truth) + 0.03
    np.savez(tmp_path / "b.npz", projections=veiled[:, None], angles=FAN.degrees)
    scan = FAN.load(tmp_path / "b.npz", flats=1.0, scatter=0.03)
    assert list(scan.corrections) == ["scatter"]
    np.testing.assert_allclose(scan.sinogram, truth, atol=1e-4)


def test_rays_that_are_dimmer_than_the_scatter_stay_finite_and_in_order():
    corrected = without_scatter(np.linspace(-0.5, 30, 3000), 0.05)
    assert np.diff(corrected).min() > 0 and np.diff(corrected).max() < 0.07


def test_strong_scatter_is_found(tmp_path):
    path = FAN.save(tmp_path / "a.npz", Tube(), scatter=0.08)
    assert 0.01 < FAN.load(path).corrections["scatter"].values["share"] < 0.08
    found, without = measures(FAN, path), measures(FAN, path, scatter=None)
    assert found.spread < 0.8 * without.spread


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("scatter", 3),
        ("scatter", "much"),
        ("scatter", -0.1),
        ("metal", "steel"),
        ("hardening", "a"),
    ],
)
def test_a_bad_value_names_its_option(option, value):
    with pytest.raises(ValueError, match=option):
        abba.load_scan("a.npz", **{option: value})


def test_the_flags_are_obeyed_and_check_shows_the_correction(run, tmp_path):
    FAN.save("a.npz", Tube())
    flags = [text for k, v in FAN.options.items() for text in (f"--{k.replace('_', '-')}", v)]
    assert "(--hardening none turns that off)" in run("check", "a.npz", *flags)
    more = ("--hardening", "1,0.2", "--scatter", "0.01", "--metal", "none", "--json")
    report = json.loads(run("reconstruct", "a.npz", *flags, *more, "-o", "a.npy"))
    assert report["corrections"]["hardening"]["values"]["coefficients"] == [1, 0.2]
    assert report["corrections"]["scatter"]["values"] == {"share": 0.01}
    run("reconstruct", "a.npz", "--config", "a.json", "-o", "b.npy")
    np.testing.assert_array_equal(np.load("a.npy"), np.load("b.npy"))


ODD = {
    "nothing": np.zeros_like,
    "constant": np.ones_like,
    "negated": np.negative,
    "in another unit": lambda p: 3e4 * p,
    "tiny": lambda p: 1e-12 * p,
    "noise": lambda p: np.random.default_rng(0).normal(size=p.shape),
    "one bright pixel": lambda p: 1.0 * (np.arange(p.size) == 5000).reshape(p.shape),
    "two rows": lambda p: p[:, 7:9],
    "few columns": lambda p: p[..., ::2][..., :24],
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("options", [{}, {"metal": "fit"}, {"beam": "fan", "center": 2}])
@pytest.mark.parametrize("name", ODD)
@pytest.mark.matrix
def test_odd_data_give_a_finite_sinogram(tmp_path, name, options):
    balls = np.vstack([spheres.porous(0, 17, 0.04, 4), [8, 3, 0, 3, 0.4]])
    degrees = np.arange(72) * 5.0
    np.save(tmp_path / "a.npy", ODD[name](spheres.frames(balls, degrees, (16, 56), 90)))
    scan = abba.load_scan(
        tmp_path / "a.npy", arc=360, data="attenuation", source_origin=90, pixel_size=1, **options
    )
    assert np.isfinite(scan.sinogram).all()
