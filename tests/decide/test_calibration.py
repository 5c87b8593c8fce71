"""Flats, darks and counts as they really come give the clean scan's image, or are named."""

import h5py
import numpy as np
import pytest
import tifffile

import abba
from problems import lopsided, measured, views
from simulations import spheres

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),  # the tests read the findings
    pytest.mark.usefixtures("empty_folder"),
]
GEOMETRY = abba.ParallelBeam(views(120), 96, center=49.2)
DEGREES = np.rad2deg(GEOMETRY.angles)
ATTENUATION = np.repeat(lopsided(GEOMETRY)[1][:, None], 2, axis=1)
ATTENUATION *= 1.5 / ATTENUATION.max()


def exposures(photons=2e4, dark=100, seed=0):
    """The frames, ten flats and ten darks."""
    rng, blank = np.random.default_rng(seed), np.ones((10, 2, 96))
    light = photons * np.exp(-ATTENUATION), photons * blank, 0 * blank
    return [rng.poisson(each + dark).astype("u2") for each in light]


def load(frames, flats, darks=None, more=(), **options):
    with h5py.File("a.h5", "w") as file:
        file.create_group("exchange").update(data=frames, data_white=flats, theta=DEGREES)
        file.update(more if darks is None else {"exchange/data_dark": darks})
    return abba.load_scan("a.h5", **options)


def error(scan):
    return abba.rre(scan.sinogram, ATTENUATION)


def codes(scan):
    return [finding.code for finding in scan.findings]


@pytest.fixture
def clean():
    return error(load(*exposures()))


@pytest.mark.parametrize("share", [1.0, 0.1])
def test_a_lit_dark_is_left_out(clean, share):
    frames, flats, darks = exposures()
    darks[3] += (share * flats[0]).astype("u2")
    scan = load(frames, flats, darks)
    assert error(scan) < 1.05 * clean
    assert (codes(scan), scan.findings[0].values["frames"]) == (["darks-left-out"], [3])
    assert error(scan.replace(screen_flats=False)) > 1.3 * clean


def test_flats_with_the_object_or_without_the_beam_are_left_out(clean):
    frames, flats, darks = exposures()
    flats[0], flats[7] = frames[0], darks[0]
    scan = load(frames, flats, darks)
    assert error(scan) < 1.05 * clean
    assert (codes(scan), scan.findings[0].values["frames"]) == (["flats-left-out"], [0, 7])


@pytest.mark.parametrize("kind", [1, 2])
def test_hits_in_flats_and_darks_leave_no_stripes(kind):
    plain = error(load(*(parts := exposures()), remove_rings=False))
    for frame, column in ((0, 20), (4, 41), (9, 70)):
        parts[kind][frame, :, column : column + 3] = 60000
    scan = load(*parts, remove_rings=False)
    assert error(scan) < 1.02 * plain < error(scan.replace(screen_flats=False)) / 2


@pytest.mark.parametrize("photons", [30, 2e4])
def test_sound_flats_of_a_flickering_beam_are_all_averaged(photons):
    frames, flats, darks = exposures(photons)
    flats = (100 + (flats - 100.0) * np.linspace(0.9, 1.1, 10)[:, None, None]).astype("u2")
    scan = load(frames, flats, darks)
    np.testing.assert_array_equal(scan.sinogram, scan.replace(screen_flats=False).sinogram)


@pytest.mark.parametrize("name", ["tooth", "pin"])
@pytest.mark.slow
def test_a_measured_scans_flats_are_kept(name):
    assert not {"flats-left-out", "darks-left-out"} & set(codes(abba.load_scan(measured(name))))


@pytest.mark.parametrize("factor", [16, 50])
def test_very_dim_flats_are_levelled(factor):
    frames, flats, _ = exposures(6e4, dark=0)
    assert error(load(frames, flats // factor)) < 1.3 * error(load(frames, flats))


def test_a_dark_that_is_one_number_is_read(clean):
    level = {"process/acquisition/dark_fields/dark_field_value": [2000.0]}
    assert error(load(*exposures(dark=2000)[:2], more=level)) < 1.2 * clean


@pytest.mark.parametrize("flip", [0, 0x8000])
def test_unsigned_counts_in_signed_integers_are_read_as_counts(flip):
    parts = exposures(4e4 if flip == 0 else 2e4)
    expected = load(*parts).sinogram
    scan = load(*((each ^ np.uint16(flip)).view("i2") for each in parts))
    np.testing.assert_array_equal(scan.sinogram, expected)
    assert codes(scan) == ["counts-stored-signed"]


def test_values_that_are_truly_signed_stay_so():
    values = np.rint(9000 * ATTENUATION + np.random.default_rng(0).normal(0, 300, (120, 2, 96)))
    np.save("a.npy", values.astype("i2"))
    scan = abba.load_scan("a.npy", arc=180, data="attenuation", remove_hits=False)
    np.testing.assert_array_equal(scan.sinogram, values)


def test_intensities_in_a_beam_with_dark_margins_are_known_by_their_sums(run):
    beam = np.exp(-((np.linspace(-1.7, 1.7, 96)) ** 2))
    plate = spheres.scattered(1, 6, 30, 0, (7, 10), 0.06)
    np.save("a.npy", 1e4 * beam * np.exp(-spheres.frames(plate, DEGREES, (2, 96), 1e6)))
    assert "data: intensity, as the views' sums agree" in run("check", "a.npy", "--arc", 180)


def test_counts_whose_kind_stays_open_name_the_flag():
    np.save(
        "a.npy",
        np.rint(20 + 30 * np.exp(-((np.arange(96) - 48) ** 2) / 400) + 0 * ATTENUATION).astype(
            "u1"
        ),
    )
    scan = abba.load_scan("a.npy", arc=180)
    assert any("--data intensity" in text for text in scan.warnings)
    assert "data-kind-unsure" not in codes(scan.replace(data="attenuation"))


def test_attenuation_on_a_pedestal_is_not_taken_for_intensity():
    np.save("a.npy", ATTENUATION + 0.2)
    scan = abba.load_scan("a.npy", arc=180)
    assert scan.steps["data"].startswith("attenuation") and "data-kind-unsure" not in codes(scan)


def test_a_tiff_of_sinograms_is_named_and_its_advice_mends_it():
    frames = spheres.frames(spheres.porous(1, 20, 0.03), DEGREES[::2], (48, 56), 1e6)
    tifffile.imwrite("frames.tif", frames.astype("f4"), photometric="minisblack")
    tifffile.imwrite("pages.tif", frames.astype("f4").swapaxes(0, 1), photometric="minisblack")
    right, wrong = (abba.load_scan(name, arc=180) for name in ("frames.tif", "pages.tif"))
    (finding,) = (each for each in wrong.findings if each.code == "frames-look-like-sinograms")
    assert not right.findings
    mended = wrong.replace(axes=finding.values["axes"])
    np.testing.assert_array_equal(mended.sinogram, right.sinogram)


@pytest.mark.parametrize(("spread", "named"), [(0.02, True), (0.004, False), (0, False)])
def test_strong_errors_of_gain_are_said_to_leave_wide_rings(spread, named):
    frames, flats, darks = exposures(dark=0)
    gains = np.random.default_rng(1).normal(1, spread, (2, 96))
    assert ("wide-rings-remain" in codes(load(frames * gains, flats, darks))) == named


@pytest.mark.slow
def test_the_measured_cylinders_rings_are_named_and_the_advice_takes_them_out():
    lengths = {"source_origin": 308.7, "origin_detector": 149, "pixel_size": 0.37026}
    scan = abba.load_scan(measured("cylinder/cylinder.npz"), center_row=64.5, **lengths)
    assert "rings-remain" in codes(scan)

    def pattern(scan):
        return np.median(abs(np.diff(scan.sinogram.mean(axis=0), 2)))

    assert pattern(scan.replace(remove_rings=True)) < pattern(scan) / 3
