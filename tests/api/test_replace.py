"""`Scan.replace` gives what `load_scan` would, and decides no more than it must."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import abba
import scan_files as files
from other_rules import noting_searches
from released.stored import restored
from simulations import cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CONE = {"source_origin": 90, "origin_detector": 90, "pixel_size": 2}
PHASE = {"delta_beta": 100, "pixel_size": 0.001, "energy": 20, "propagation": 15}
# A scan, the options that it is loaded with, and those that are then changed.
CHANGES = [
    *(
        ("deep.npz", {}, change)
        for change in (
            {"center": 17.5},
            {"rows": "3:9"},
            {"rows": 20},
            {"columns": "2:30"},
            {"bin": 2},
            {"correct": False},
            {"skip_views": "4:6"},
            {"level_beam": False},
            {"remove_hits": False},
            {"remove_rings": True},
            {"interpolate_flats": False},
            {"roll": 2.0},
            {"hardening": [1, 0.1]},
            {"arc": 181},
            {"sweeps": 2, "arc": 180},
            {"angles": np.arange(48) * 3.7},
            {"angle_unit": "deg"},
            {"reverse": True},
            {"flats": 5200},
            {"darks": 20},
            {"data": "attenuation"},
            {"dataset": "projections"},
            {"pixel_size": 0.5, "unit": "um"},
            {"image_size": 20, "voxel_size": 1.5},
            {"screen_flats": False},
            {"source_origin": 300.0, "beam": "fan"},
            {"decide_as": "0.2.0"},
            {"memory": "900kB"},
        )
    ),
    ("deep.npz", {"center": 17.5}, {"center": None}),
    ("deep.npz", {"angles": np.linspace(-60, 60, 48)}, {"thickness": 20}),
    ("deep.npz", {"correct": False}, {"correct": True}),
    ("deep.npz", {"decide_as": "0.2.0"}, {"center": 15}),
    ("transposed.npy", {"arc": 180}, {"axes": "ac"}),
    ("faulty.h5", {}, {"center": 20}),
    ("awkward.npz", {}, {"center": 20}),
    ("awkward.npz", {}, {"columns": "0:40"}),
    ("core.npz", {}, {"center": 16}),
    ("jitter.npz", {}, {"align": True}),
    ("jitter.npz", {"align": True}, {"center": 15}),
    ("jitter.npz", {}, {"shifts": "aligned.shifts.txt"}),
    ("fringes.npz", {}, PHASE),
    ("fringes.npz", PHASE, {"delta_beta": 30}),
    ("turn.npz", CONE, {"center": 15, "center_row": 10}),
    ("turn.npz", CONE, {"detector": "curved"}),
    ("turn.npz", CONE | {"detector": "curved"}, {"center": 15}),
    ("turn.npz", CONE, {"origin_detector": 60}),
    ("turn.npz", CONE, {"slant": 2.0, "detector_tilt": 1.0}),
    ("turn.npz", CONE, {"scatter": 0.01, "metal": "fit"}),
    ("spiral.npz", CONE | {"pitch": 9}, {"pitch": 8}),
    ("plate.npz", {"lamino_angle": 30}, {"lamino_angle": 25}),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return restored("0.3.0", tmp_path_factory.mktemp("scans"))


def assert_alike(scan, other):
    np.testing.assert_array_equal(scan.sinogram, other.sinogram)
    np.testing.assert_array_equal(scan.geometry.vectors, other.geometry.vectors)
    assert scan.geometry.image_shape == other.geometry.image_shape
    for name in ("center", "center_uncertainty", "steps", "corrections", "findings", "options"):
        assert getattr(scan, name) == getattr(other, name), name


@pytest.mark.parametrize(("name", "first", "change"), CHANGES, ids=lambda each: str(each)[:40])
def test_it_is_the_scan_that_loading_gives(folder, monkeypatch, name, first, change):
    monkeypatch.chdir(folder)
    scan = abba.load_scan(name, **first)
    assert_alike(scan.replace(**change), abba.load_scan(name, **first | change))
    assert_alike(scan, abba.load_scan(name, **first))


def test_those_changes_cover_the_options():
    changed = {name for _, _, change in CHANGES for name in change}
    assert abba.frontend.options("scan").keys() - changed == {
        *("raw_shape", "raw_dtype", "angle_column")  # like `dataset`, these open the file again
    }


@pytest.mark.matrix
@pytest.mark.parametrize("seed", range(12))
def test_a_chain_of_changes_on_a_drawn_scan(tmp_path, seed):
    case, random = cases.case(f"clean-{seed}"), np.random.default_rng(seed)
    scan = case.clean.load(tmp_path, case.stored, case.flat, **case.options)
    changes = [{"center": scan.center + 1.5}, {"bin": 2}, {"level_beam": True}, {"center": None}]
    changes += [{"remove_rings": True}, {"skip_views": "3"}, {"remove_hits": False}]
    chosen = [changes[index] for index in random.permutation(len(changes))[:4]]
    replaced, options = scan, dict(scan.options)
    for change in chosen:
        replaced, options = replaced.replace(**change), options | change
    options = {name: value for name, value in options.items() if "<array" not in str(value)}
    assert_alike(
        replaced, case.clean.load(tmp_path, case.stored, case.flat, **case.options | options)
    )


@pytest.mark.parametrize("change", [{"center": 17.5}, {"bin": 2}, {"hardening": [1, 0.1]}])
def test_what_no_search_depends_on_is_changed_without_one(folder, monkeypatch, change):
    scan = abba.load_scan(folder / "deep.npz")
    monkeypatch.setattr("abba._formats.stored.Frames.read", lambda *_: pytest.fail("it read rows"))
    with noting_searches() as searched:
        scan.replace(**change)
    assert not searched


def test_a_new_angle_makes_it_look_for_the_centre_again(folder):
    scan = abba.load_scan(folder / "deep.npz")
    with noting_searches() as searched:
        scan.replace(arc=181)
    assert "locate_center" in searched


def test_angles_take_the_place_of_an_arc(tmp_path):
    np.save(tmp_path / "a.npy", files.ATTENUATION)
    scan = abba.load_scan(tmp_path / "a.npy", arc=170).replace(angles=files.DEGREES)
    np.testing.assert_allclose(scan.angles, files.GEOMETRY.angles)


def test_another_file_of_angles_is_read(empty_folder):
    np.save("a.npy", files.ATTENUATION)
    np.savetxt("list.txt", 0.9 * files.DEGREES)
    scan = abba.load_scan("a.npy", angles="list.txt")
    np.savetxt("other.txt", files.DEGREES)
    np.testing.assert_allclose(scan.replace(angles="other.txt").angles, files.GEOMETRY.angles)


def test_a_scan_from_a_pickle_is_loaded_again(folder):
    scan = abba.load_scan(folder / "deep.npz", rows="2:9")
    assert_alike(pickle.loads(pickle.dumps(scan)).replace(center=17), scan.replace(center=17))
    assert_alike(pickle.loads(pickle.dumps(scan.replace(center=17))), scan.replace(center=17))


def test_bad_options_and_a_changed_file_are_refused(tmp_path):
    scan = abba.load_scan(path := files.tall(Path(tmp_path, "a.npz"), 3))
    with pytest.raises(TypeError, match="'centre'"):
        scan.replace(centre=3)
    with pytest.raises(ValueError, match="the centre is 900"):
        scan.replace(center=900)
    files.tall(path, 4)
    with pytest.raises(Exception, match="changed"):
        scan.replace(center=28)
