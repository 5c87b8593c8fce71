"""`preview` gives one slice of the whole run, from the rows that this slice depends on."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import abba
import scan_files as files
from abba._formats.stored import Frames
from other_rules import noting_searches
from problems import measured
from released.stored import restored
from simulations import spheres

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CONE = {"source_origin": 90, "origin_detector": 90, "pixel_size": 2}
PHASE = {"delta_beta": 100, "pixel_size": 0.001, "energy": 20, "propagation": 15}
ROUNDING = 1e-4  # a slice that is solved alone takes other kernels than one of a batch
OF_A_SLAB = 0.02  # by which the manual says that a cone's slab may differ from the whole


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return restored("0.3.0", tmp_path_factory.mktemp("scans"))


@pytest.mark.parametrize(
    ("name", "options", "settings"),
    [
        ("deep.npz", {}, {}),
        ("deep.npz", {}, {"method": "fbp"}),
        ("deep.npz", {}, {"method": "ab", "regparam": 0.5, "maxiter": 5}),
        ("deep.npz", {"rows": "3:19:2"}, {"denoise": None}),
        ("deep.npz", {"bin": 2}, {"region": "2:12,4:14"}),
        ("deep.npz", {"rows": "2:8"}, {"prior": "tv", "nonneg": True}),
        ("deep.npz", {"rows": 5, "roll": 2.0}, {}),
        ("core.npz", {}, {}),
        ("jitter.npz", {"align": True}, {}),
        ("fringes.npz", PHASE, {}),
        ("long.npz", {}, {"frame_views": 12}),
        ("turn.npz", CONE, {"method": "fbp"}),
        ("turn.npz", CONE | {"roll": 3.0}, {"method": "fbp"}),
        ("turn.npz", CONE | {"roll": 3.0}, {"method": "fbp", "slab_rows": 7}),
        ("turn.npz", CONE, {}),
        ("turn.npz", CONE | {"rows": "6:12"}, {}),
        ("spiral.npz", CONE | {"pitch": 9}, {"method": "fbp"}),
        ("plate.npz", {"lamino_angle": 30}, {}),
    ],
    ids=lambda each: str(each)[:30],
)
def test_it_is_the_slice_of_the_whole_run(folder, name, options, settings):
    scan = abba.load_scan(folder / name, **options)
    whole = abba.reconstruct(scan, **settings).x
    whole = whole.reshape(-1, *whole.shape[-2:])
    scale = max(map(np.linalg.norm, whole))
    for index in {0, len(whole) // 2, len(whole) - 1}:
        shown = abba.preview(scan, index, **settings)
        assert isinstance(shown, abba.Result) and shown.index == index
        assert np.linalg.norm(shown.x - whole[index]) < ROUNDING * scale


@pytest.fixture
def rows_read(monkeypatch):
    """The stored rows that are read from now on."""
    rows, fill = set(), Frames._fill

    def noting(frames, out, wanted):
        rows.update(wanted)
        return fill(frames, out, wanted)

    monkeypatch.setattr(Frames, "_fill", noting)
    return rows


def test_the_default_reads_and_solves_only_what_its_slice_depends_on(tmp_path, rows_read):
    scan = abba.load_scan(files.tall(tmp_path / "a.npz", 200))
    rows_read.clear()
    abba.preview(scan, 20)
    of_the_noise = {row for row in rows_read if row > 40}
    assert len(of_the_noise) == 8
    rows_read.clear()
    shown = abba.preview(scan, 100)
    needed = set(rows_read)
    assert needed == set(range(min(needed), max(needed) + 1)) and len(needed) < 20

    # Each of them does change the slice, and so the next one would have been seen too.
    stored = dict(np.load(tmp_path / "a.npz"))
    stored["projections"][:, [min(needed) - 1, max(needed) + 1]] = 0
    np.savez(tmp_path / "b.npz", **stored)
    other = abba.reconstruct(abba.load_scan(tmp_path / "b.npz")).x[100]
    assert abba.rre(shown.x, other) < ROUNDING


def tall_cone(path, roll):
    """A scan of balls whose 120 rows are many more than one slice depends on."""
    balls = spheres.scattered(3, 60, 10, 110, (2, 4), 0.08)
    frames = spheres.frames(balls, np.arange(60) * 6, (120, 32), source=500)
    frames = ndimage.rotate(frames, roll, (1, 2), reshape=False)
    np.savez(path, projections=np.random.default_rng(0).poisson(5000 * np.exp(-frames)))
    cone = {"source_origin": 500, "pixel_size": 1, "center": 15.5, "roll": roll}
    return abba.load_scan(path, arc=360, flats=5000, **cone)


@pytest.mark.parametrize("roll", [0, 1.5])
@pytest.mark.matrix
def test_the_default_solves_a_tall_cone_in_a_thin_slab(tmp_path, rows_read, roll):
    scan = tall_cone(tmp_path / "a.npz", roll)
    whole = abba.reconstruct(scan).x
    for index in (20, 100, 60):
        rows_read.clear()
        assert abba.rre(abba.preview(scan, index).x, whole[index]) < OF_A_SLAB
    assert 0 < len(rows_read) < 50  # the first preview has also read the rows of the noise


def test_the_default_solves_a_helix_from_the_views_near_its_slice(folder):
    scan = abba.load_scan(folder / "spiral.npz", **CONE, pitch=9)
    whole = abba.reconstruct(scan).x
    index = len(whole) // 2
    assert abba.rre(abba.preview(scan, index).x, whole[index]) < OF_A_SLAB


@pytest.mark.parametrize(
    ("settings", "most"),
    [({"method": "fbp"}, ROUNDING), pytest.param({}, OF_A_SLAB, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_a_measured_cone_with_a_rolled_detector(settings, most):
    path = measured("cylinder/whole-bin3.npz")
    lengths = {"source_origin": 308.7, "origin_detector": 149, "pixel_size": 3 * 0.37026}
    scan = abba.load_scan(path, **lengths, reverse=True)
    assert "roll" in scan.corrections
    whole = abba.reconstruct(scan, **settings).x
    y, x = np.indices(whole.shape[1:]) - 57.5
    in_view = np.hypot(x, y) < 52
    for index in (23, 58, 92):
        shown = abba.preview(scan, index, **settings).x
        assert abba.rre(shown[in_view], whole[index][in_view]) < most


def test_fbp_at_a_new_centre_reads_one_row_and_searches_for_nothing(tmp_path, rows_read):
    scan = abba.load_scan(files.tall(tmp_path / "a.npz", 60))
    rows_read.clear()
    with noting_searches() as searched:
        shown = abba.preview(scan, 33, method="fbp", center=31.5)
    assert (rows_read, searched, shown.rows) == ({33}, set(), range(33, 34))
    moved = abba.load_scan(tmp_path / "a.npz", center=31.5)
    assert abba.rre(shown.x, abba.reconstruct(moved, method="fbp").x[33]) < ROUNDING


def test_one_preview_does_not_colour_the_next(folder):
    scan = abba.load_scan(folder / "deep.npz")
    calls = [{}, {"center": 18}, {"denoise": 2.0}, {"remove_rings": False}, {"method": "fbp"}, {}]
    for settings in calls:
        fresh = abba.preview(abba.load_scan(folder / "deep.npz"), 12, **settings)
        np.testing.assert_array_equal(abba.preview(scan, 12, **settings).x, fresh.x)


def test_a_denoised_slice_comes_with_fbp_and_with_what_was_removed(folder):
    scan = abba.load_scan(folder / "deep.npz")
    shown = abba.preview(scan, -12)
    assert abba.rre(shown.fbp, abba.fbp(scan, window="hann")[12]) < 1e-3
    assert shown.noise == pytest.approx(abba.reconstruct(scan).noise, rel=0.25)
    assert 0 < shown.removed.std() < shown.x.std() / 5
    assert abba.preview(scan, 12, denoise=None).removed is None


def test_bad_arguments_and_a_changed_file_are_refused(tmp_path):
    scan = abba.load_scan(path := files.tall(Path(tmp_path, "a.npz"), 3))
    abba.preview(scan, 1)
    for index in (3, -4, 1.5):
        with pytest.raises((ValueError, TypeError), match="index"):
            abba.preview(scan, index)
    with pytest.raises(TypeError, match="load_scan"):
        abba.preview(path, 0)
    with pytest.raises(TypeError, match="'metod'"):
        abba.preview(scan, 0, metod="fbp")
    files.tall(path, 4)
    with pytest.raises(Exception, match="changed"):
        abba.preview(scan, 1)
