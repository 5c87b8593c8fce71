"""Views that moved: the warning, `align`, and lists of shifts."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import abba
from simulations import clean_scans, spheres

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]
BALL, HALF_TURN, TILTS = spheres.porous(1, 17, 0.04), np.arange(72) * 2.5, np.linspace(-60, 60, 61)
DISCS = spheres.scattered(1, 8, 34, 1, (5, 10), 0.03) * [1, 1, 0, 1, 1]


def without_what_only_moves_the_image(shifts, degrees):
    angles = np.deg2rad(degrees)
    waves = np.stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)], axis=1)
    across = shifts[:, 0] - waves @ np.linalg.lstsq(waves, shifts[:, 0], rcond=None)[0]
    return np.stack([across, shifts[:, 1] - shifts[:, 1].mean()], axis=1)


def motion(kind, degrees):
    time = np.linspace(0, 1, len(degrees))
    shifts = {
        "steady": np.zeros((len(time), 2)),
        "jitter": np.random.default_rng(1).normal(0, 2, (len(time), 2)),
        "drift": np.stack([7 * time**2 + 2 * np.sin(9 * time), 5 * time], axis=1),
    }[kind]
    return without_what_only_moves_the_image(shifts, degrees)


@cache
def ball(kind, tilted=False):
    degrees = TILTS if tilted else HALF_TURN
    return spheres.frames(BALL, degrees, (48, 56), shifts=motion(kind, degrees)), degrees


def load(frames, degrees, photons=3e3, **options):
    return abba.load_scan(spheres.save("a.npz", frames, degrees, photons), axes="arc", **options)


def error(scan):
    return abba.rre(abba.reconstruct(scan).x, spheres.volume(BALL, (48, 56, 56))[:, ::-1])


def codes(scan):
    return [finding.code for finding in scan.findings]


@pytest.mark.parametrize("tilted", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["jitter", pytest.param("drift", marks=pytest.mark.slow)])
def test_an_aligned_scan_is_nearly_as_good_as_a_steady_one(kind, tilted):
    frames, degrees = ball(kind, tilted)
    scan = load(frames, degrees, align=True, center=27.5)
    left = without_what_only_moves_the_image(scan.shifts - motion(kind, degrees), degrees)
    assert left.std(axis=0).max() < 0.06
    assert error(scan) < 1.2 * error(load(*ball("steady", tilted), center=27.5))
    assert "sample-moved" not in codes(scan)


@pytest.mark.slow
def test_a_cone_is_aligned():
    degrees = np.arange(90) * 4.0
    true = motion("jitter", degrees)
    frames = spheres.frames(BALL, degrees, (48, 56), 200, shifts=true)
    scan = load(frames, degrees, align=True, source_origin=200, pixel_size=1)
    assert without_what_only_moves_the_image(scan.shifts - true, degrees).std(axis=0).max() < 0.06


@pytest.mark.parametrize(
    ("kind", "arc", "how"), [("jitter", 180, "jitter"), ("drift", 360, "drift")]
)
def test_sideways_motion_draws_a_warning_that_names_the_flag(kind, arc, how):
    degrees = np.arange(180) * arc / 180
    frames = spheres.frames(DISCS, degrees, (1, 112), shifts=motion(kind, degrees) * [1, 0])
    found = next(f for f in load(frames, degrees).findings if f.code == "sample-moved")
    assert found.values["how"] == how
    assert "--align" in found.message
    assert codes(load(frames, degrees, align=True)) == []
    assert codes(load(spheres.frames(DISCS, degrees, (1, 112)), degrees)) == []


def test_motion_along_the_axis_draws_it_too():
    rising = motion("drift", HALF_TURN) * [0, 1]
    scan = load(spheres.frames(BALL, HALF_TURN, (48, 56), shifts=rising), HALF_TURN)
    assert [f.values["how"] for f in scan.findings if f.code == "sample-moved"] == ["rise"]
    assert codes(load(*ball("steady"))) == []


def test_errors_of_the_angles_are_no_jitter():
    degrees = np.arange(180.0)
    true = degrees + np.random.default_rng(0).normal(0, 0.6, 180)
    assert "sample-moved" not in codes(load(spheres.frames(DISCS, true, (1, 112)), degrees))


# Matching finds shifts of 0.2 to 9 columns in each of these, and must not believe them.
@pytest.mark.parametrize("seed", [25, 41, 49, 56, 58, 94, 102, 124])
@pytest.mark.matrix
def test_a_steady_scan_is_left_as_it_is(seed, tmp_path):
    scan = clean_scans.draw(seed).load(tmp_path, align=True)
    assert not scan.shifts.any()
    assert "alignment" not in scan.corrections
    assert not {"sample-moved", "alignment-failed"} & {*codes(scan)}


@pytest.mark.parametrize("options", [{}, {"bin": 2}, {"rows": "20:29"}, {"rows": "::9"}], ids=str)
@pytest.mark.matrix
def test_given_shifts_are_undone_whatever_the_slabs(options):
    options = options | {"center": 27.5, "correct": False, "photons": 1e7}
    steady = abba.fbp(load(*ball("steady"), **options), window="hann")
    scan = load(*ball("jitter"), shifts=motion("jitter", HALF_TURN), **options)
    whole = abba.fbp(scan.sinogram, scan.geometry, "hann")
    assert abba.rre(whole, steady) < 0.03
    np.testing.assert_allclose(
        abba.reconstruct(scan, method="fbp", slab_rows=3).x, whole, atol=1e-5
    )


def test_the_shifts_are_reported_and_their_file_gives_the_image_again(run):
    degrees = np.arange(120) * 1.5
    true = motion("jitter", degrees) * [1, 0]
    spheres.save("a.npz", spheres.frames(DISCS, degrees, (1, 112), shifts=true), degrees)
    run("reconstruct", "a.npz", "-o", "x.npy", "--align")
    report = json.loads(Path("x.json").read_text())
    np.testing.assert_array_equal(np.loadtxt(report["shifts_file"]), report["shifts"])
    run("reconstruct", "a.npz", "-o", "y.npy", "--shifts", "x.shifts.txt")
    np.testing.assert_array_equal(np.load("y.npy"), np.load("x.npy"))
    assert not Path("y.shifts.txt").exists()
    run("check", "a.npz", "--align")
    Path("z.shifts.txt").write_text("mine")
    run("reconstruct", "a.npz", "-o", "z.npy", "--align", status=1)
    assert Path("z.shifts.txt").read_text() == "mine"


@pytest.mark.parametrize(
    "line", ["{} {}\r\n", "{},{}\n", "  {}\t{}  # a view\n", "{};{}\r", "{} {}\n\n"]
)
@pytest.mark.matrix
def test_a_list_is_read_as_people_save_it(line):
    true = motion("jitter", HALF_TURN).round(3)
    text = "horizontal vertical\n" + "".join(line.format(*each) for each in true)
    Path("s.txt").write_bytes(text.encode("utf-8-sig"))
    np.testing.assert_array_equal(load(*ball("jitter"), shifts="s.txt").shifts, true)


@pytest.mark.parametrize("header", ["vertical horizontal", "# dy dx", "Y_shift X_shift"])
@pytest.mark.matrix
def test_a_header_may_put_the_vertical_shift_first(header):
    true = motion("jitter", HALF_TURN).round(3)
    np.savetxt("s.txt", true[:, ::-1], header=header, comments="")
    np.testing.assert_array_equal(load(*ball("jitter"), shifts="s.txt").shifts, true)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("1 2\n" * 71, {}, "71 shifts but the scan has 72 views"),
        ("1 2\n" * 71 + "1 x\n", {}, "line 72"),
        ("100 0\n" * 72, {}, "beyond the detector"),
        ("1 2\n" * 72, {"align": True}, "only one"),
    ],
    ids=["short", "a word", "too far", "both"],
)
def test_a_wrong_list_is_named(text, options, cause):
    Path("s.txt").write_text(text)
    with pytest.raises(ValueError, match=cause):
        load(*ball("steady"), shifts="s.txt", **options)
