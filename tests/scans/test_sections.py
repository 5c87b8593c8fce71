"""Tilt series of flat sections that are wider than the detector, and scans that look like them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import abba
from simulations import spheres
from simulations.sections import Section

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]
STEADY = Section(seed=20)
SHAKEN = replace(STEADY, jitter=2.5)
TILTS = np.arange(-60, 61, 3.0)


def load(section, **options):
    return abba.load_scan(section.save(Path("a.npz")), **options)


def codes(scan_or_result):
    return {finding.code for finding in scan_or_result.findings} - {"center-not-found"}


def correlation(x, truth):
    return np.corrcoef(x.ravel(), truth.ravel())[0, 1]


def best_correlation(x, truth):
    """That at the best place within a voxel, as no scan can tell where a shaken section stood."""
    from scipy import ndimage, optimize

    def misfit(shift):
        return -correlation(ndimage.shift(x, shift, order=1, mode="nearest"), truth)

    return -optimize.minimize(
        misfit, [0, 0, 0], method="Powell", bounds=[(-1, 1)] * 3, tol=0.02
    ).fun


@pytest.mark.parametrize(
    "section", [STEADY, Section(21, beads=0), Section(22, 44, most=70, step=2, layer=1.0)]
)
@pytest.mark.matrix
def test_a_section_has_its_shape_and_its_values_without_a_flat(section):
    result, truth = abba.reconstruct(load(section, thickness=section.thickness)), section.truth()
    assert result.x.shape == truth.shape and not codes(result)
    assert correlation(result.x, truth) > 0.93
    assert result.x.mean() == pytest.approx(truth.mean(), rel=0.06)


def test_a_flat_is_believed_and_a_dark_is_taken_off():
    stored = dict(np.load(STEADY.save(Path("a.npz"))))
    given = abba.load_scan("a.npz", thickness=30, flats=2500)
    np.testing.assert_allclose(given.sinogram, -np.log(stored["projections"] / 2500), atol=1e-5)
    np.savez("b.npz", **stored | {"projections": stored["projections"] + 500})
    plain, dark = (
        abba.load_scan("a.npz", thickness=30),
        abba.load_scan("b.npz", thickness=30, darks=500),
    )
    np.testing.assert_allclose(dark.sinogram, plain.sinogram, atol=1e-3)


def test_a_section_whose_views_were_exposed_alike_says_that_its_level_is_a_guess():
    stored = dict(np.load(STEADY.save(Path("a.npz"))))
    stored["projections"] *= 2000 / stored["projections"].mean(axis=(1, 2), keepdims=True)
    np.savez("a.npz", **stored)
    result = abba.reconstruct(abba.load_scan("a.npz", thickness=30, data="intensity"))
    assert "no-open-beam" in codes(result) and correlation(result.x, STEADY.truth()) > 0.9


@pytest.mark.parametrize("section", [SHAKEN, Section(23, beads=0, jitter=2, photons=1e4)])
@pytest.mark.matrix
def test_a_shaken_section_is_aligned(section):
    result = abba.reconstruct(load(section, thickness=section.thickness, align=True))
    assert best_correlation(result.x, section.truth()) > 0.9 and not codes(result)


def test_a_steady_section_is_left_where_it_is():
    assert not load(STEADY, thickness=30, align=True).shifts.any()


@pytest.mark.parametrize("depth", [-5, 5])
@pytest.mark.slow
def test_aligning_moves_a_section_that_lies_off_the_axis_into_the_image(depth):
    class Deep(Section):
        shifts = SHAKEN.shifts + np.outer(depth * np.sin(np.deg2rad(TILTS)), [1, 0])

    x = abba.reconstruct(load(Deep(seed=20), thickness=30, align=True)).x
    assert best_correlation(x, STEADY.truth()) > 0.85


def test_the_order_of_the_tilts_does_not_matter():
    """Electron microscopes go outwards from no tilt, to either side in turn."""
    stored, order = np.load(STEADY.save(Path("a.npz"))), np.argsort(abs(TILTS), kind="stable")
    np.savez("b.npz", projections=stored["projections"][order], angles=TILTS[order])
    one, other = (
        abba.reconstruct(abba.load_scan(f"{n}.npz", thickness=30, rows="8:12")) for n in "ab"
    )
    assert abba.rre(other.x, one.x) < 0.02 and not codes(other)


@pytest.mark.parametrize("flats", [None, 3000])
def test_without_the_flags_a_section_names_them_and_no_post(flats):
    deep = {"layer": 1.0, "shape": (48, 160)}
    steady, shaken = (load(replace(each, **deep), flats=flats) for each in (STEADY, SHAKEN))
    assert codes(steady) - {"large-correction"} == {"flat-section"}
    assert codes(shaken) - {"large-correction"} == {"flat-section", "sample-moved"}
    assert all(any(flag in each for each in shaken.warnings) for flag in ("--thickness", "--align"))


def test_a_section_that_leans_is_named_with_its_angle():
    scan = abba.load_scan(STEADY.save(Path("a.npz")), angles=TILTS + 10, thickness=30)
    (found,) = (each for each in scan.findings if each.code == "section-leans")
    assert found.values["degrees"] == pytest.approx(10, abs=2)


def post(frames):
    frames[-6:, :, :40] += np.linspace(0.8, 2, 6)[:, None, None]
    return frames


LOOKALIKES = {
    "a ball in air": lambda: spheres.frames([[9, 4, 0, 30, 0.02]], TILTS, (8, 96)),
    "a wide ball": lambda: spheres.frames([[0, 6, 0, 90, 0.005]], TILTS, (8, 96)),
    "a row of balls within the detector": lambda: spheres.frames(
        [[x, 0, 0, 6, 0.05] for x in range(-36, 37, 12)], TILTS, (8, 96)
    ),
    "a fading beam": lambda: LOOKALIKES["a ball in air"]() + np.linspace(0, 0.3, 41)[:, None, None],
    "a post": lambda: post(LOOKALIKES["a ball in air"]()),
    "posts on both sides": lambda: post(LOOKALIKES["a post"]()[::-1, :, ::-1].copy()),
}


@pytest.mark.parametrize("kind", LOOKALIKES)
def test_other_tilt_series_are_not_taken_for_sections(kind):
    scan = abba.load_scan(spheres.save("a.npz", LOOKALIKES[kind](), TILTS))
    assert "flat-section" not in codes(scan)
    assert ("views-obstructed" in codes(scan)) == ("post" in kind)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arc": 123}, "tilts of at most 80° .* from 0° to 120°"),
        ({"source_origin": 500, "pixel_size": 1}, "does not serve a cone"),
        ({"level_beam": True}, "--level-beam cannot be used with --thickness"),
        ({"decide_as": "0.2.0"}, "knows no --thickness"),
        ({"thickness": 9}, "at least 16 voxels"),
    ],
)
def test_what_a_section_cannot_be_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        load(STEADY, **{"thickness": 30} | options)


@pytest.mark.parametrize(
    "options", [{"method": "fbp"}, {"denoise": 1}, {"bounds": (0, None)}], ids=str
)
def test_other_methods_serve_a_section(options):
    x = abba.reconstruct(load(STEADY, thickness=30, rows="12:18"), **options).x
    assert correlation(x, STEADY.truth()[12:18]) > 0.7


@pytest.mark.slow
def test_a_section_is_binned_checked_previewed_and_replayed(run):
    (section := replace(SHAKEN, thickness=32)).save(Path("a.npz"))
    flags = "--thickness", "16", "--bin", "2", "--align"
    run("reconstruct", "a.npz", "-o", "first.npy", *flags, "--slab-rows", "5", "-q")
    run("reconstruct", "--replay", "first.json", "-o", "again.npy", "-q")
    np.testing.assert_array_equal(np.load("again.npy"), x := np.load("first.npy"))
    assert best_correlation(x, section.truth().reshape(16, 2, 16, 2, 64, 2).mean((1, 3, 5))) > 0.9
    assert json.loads(run("check", "a.npz", *flags, "--json"))["shape"] == [16, 16, 64]
    scan = abba.load_scan("a.npz", bin=2).replace(thickness=16, align=True)
    assert abba.rre(abba.preview(scan, 7).x, x[7]) < 1e-3
