"""Helices, laminography and curved detectors, against the exact frames of balls."""

import json
import warnings
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

import abba
import lab_folders
from measure import in_new_process
from problems import peak_bytes
from simulations import spheres

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]
CHAIN, PLATE = (
    spheres.scattered(2, 12, 12, 30, (3, 6), 0.05),
    spheres.scattered(3, 14, 16, 4, (2, 4), 0.08),
)
TURN, TURNS = np.arange(72) * 5.0, np.arange(180) * 6.0
CONE = {"source_origin": 120, "origin_detector": 120, "pixel_size": 2}
KINDS = {
    "helix": (CHAIN, TURNS, (20, 48), 120, {"pitch": 18}),
    "left-handed helix": (CHAIN, TURNS, (20, 48), 120, {"pitch": -18}),
    "parallel helix": (CHAIN, TURNS, (20, 48), None, {"pitch": 18}),
    "curved helix": (CHAIN, TURNS, (20, 48), 120, {"pitch": 18, "curved": True}),
    "laminography": (PLATE, TURN, (36, 48), None, {"lean": 30}),
    "cone laminography": (PLATE, TURN, (36, 48), 120, {"lean": -40}),
}


@cache
def frames_of(kind):
    *scan, path = KINDS[kind]
    return spheres.frames(*scan, offset=1.7, **path)


def options_of(kind):
    *_, source, path = KINDS[kind]
    options = {"pitch": path.get("pitch"), "lamino_angle": path.get("lean")}
    options |= {"detector": "curved"} if "curved" in path else {}
    return {k: v for k, v in options.items() if v} | (CONE if source else {})


def load(kind, **options):
    spheres.save("a.npz", frames_of(kind), KINDS[kind][1])
    return abba.load_scan("a.npz", **options_of(kind) | options)


def codes(scan):
    return [finding.code for finding in scan.findings]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_the_default_is_as_good_as_the_papers_method_in_few_steps(kind):
    scan = load(kind)
    assert scan.center == pytest.approx(23.5 + 1.7, abs=0.1)
    truth = spheres.volume(KINDS[kind][0], scan.geometry.image_shape)
    result, by_ab = abba.reconstruct(scan), abba.reconstruct(scan, method="ab", pad=0)
    assert abba.rre(result.x, truth) < min(
        1.1 * abba.rre(by_ab.x, truth), 0.17 if "helix" in kind else 0.6
    )
    assert (result.settings["method"], result.warnings) == ("fa", ())
    assert abba.reconstruct(scan, method="fa").iterations <= 5
    assert abba.rre(abba.reconstruct(scan.sinogram, scan.geometry).x, result.x) < 0.02


@pytest.mark.parametrize("pitch", [4, 13, -26])
@pytest.mark.matrix
def test_a_helixs_fbp_gives_the_right_values_at_any_pitch(pitch):
    degrees = np.arange(60 * (1 + 52 // abs(pitch))) * 6.0
    rod = np.array([[3, -2, z, 9, 0.02] for z in (-19, 0, 19)])
    spheres.save("a.npz", spheres.frames(rod, degrees, (20, 40), 120, pitch=pitch), degrees, 1e6)
    image = abba.fbp(abba.load_scan("a.npz", pitch=pitch, center=19.5, **CONE))
    inner = spheres.volume(rod * [1, 1, 1, 0.6, 1], image.shape) > 0.0199
    assert image[inner].mean() == pytest.approx(0.02, rel=0.02)
    assert image[inner].std() < 0.001


@pytest.mark.parametrize("source", [None, 150])
@pytest.mark.parametrize("lean", [20, 45])
def test_laminographys_fbp_gives_the_share_of_a_ball_that_is_seen(lean, source):
    """A ball's spectrum is round, and the missing cone takes 1 - cos(lean) of all directions."""
    frames = spheres.frames([[0, 0, 0, 8, 0.05]], TURN, (32, 40), source, lean=lean)
    lengths = {"source_origin": source, "pixel_size": 1}
    scan = abba.load_scan(spheres.save("a.npz", frames, TURN, 1e7), lamino_angle=lean, **lengths)
    middle = abba.fbp(scan)[14:18, 18:22, 18:22].mean()
    assert middle == pytest.approx(0.05 * np.cos(np.deg2rad(lean)), rel=0.02)


@pytest.mark.parametrize("kind", ["helix", "curved helix", "laminography"])
@pytest.mark.parametrize("options", [{}, {"bin": 2}, {"skip_views": "7,40:42"}], ids=str)
@pytest.mark.slow
def test_slabs_change_fbp_not_at_all_and_the_default_little(kind, options):
    scan = load(kind, **options)
    by_slabs = abba.reconstruct(scan, method="fbp", slab_rows=5).x
    assert abba.rre(by_slabs, abba.fbp(scan.sinogram, scan.geometry, "hann")) < 1e-4
    assert abba.rre(abba.reconstruct(scan, slab_rows=12).x, abba.reconstruct(scan).x) < 0.06


def test_chosen_slices_of_a_plate_are_those_of_the_whole():
    whole, some = (abba.reconstruct(load("laminography", rows=rows)).x for rows in (None, "14:22"))
    assert abba.rre(some, whole[14:22]) < 0.03


def long_helix(turns):
    degrees = np.arange(60 * turns) * 6.0
    balls = [[5 * np.cos(z), 5 * np.sin(z), z, 5, 0.05] for z in range(-40, 41, 10)]
    turn = spheres.frames(balls, degrees[:60], (16, 40), 120, pitch=20 * np.pi / 5)
    np.save("long.npy", np.tile(turn.astype("f4"), (turns, 1, 1)))

    def reconstruct():
        scan = abba.load_scan("long.npy", arc=360 * turns, pitch=12, center=19.5, **CONE)
        abba.reconstruct_file(scan, "x.npy", force=True)

    return peak_bytes(reconstruct), len(np.load("x.npy", mmap_mode="r"))


def short_and_long_helix():
    warnings.simplefilter("ignore", UserWarning)
    long_helix(3)  # which loads the libraries
    return long_helix(16), long_helix(64)


@pytest.mark.slow
def test_a_longer_helix_takes_no_more_memory():
    # After many tests Python's own table of names takes 8 MB, and it may be rebuilt at any time.
    (short, few), (long, many) = in_new_process(short_and_long_helix)
    assert many > 3.8 * few
    per_view, frame = (long - short) / (60 * 48), 4 * 16 * 40
    assert per_view < 0.4 * frame  # each view's vectors do take some


@pytest.mark.slow
def test_a_helix_is_resumed():
    scan, seen = load("helix"), []

    def interrupt(state):
        seen.append(state.row)
        if len(set(seen)) == 3:
            raise RuntimeError("killed")

    with pytest.raises(RuntimeError, match="killed"):
        abba.reconstruct_file(scan, "x.npy", slab_rows=14, callback=interrupt)
    assert abba.reconstruct_file(scan, "x.npy", slab_rows=14, resume=True)["resumed_slabs"] == 2
    np.testing.assert_array_equal(np.load("x.npy"), abba.reconstruct(scan, slab_rows=14).x)


def test_a_helixs_stripes_are_removed():
    arrays = dict(np.load(spheres.save("a.npz", frames_of("helix"), TURNS)))
    clean = abba.load_scan("a.npz", **options_of("helix")).sinogram
    arrays["projections"][..., 33] *= 0.8
    np.savez("a.npz", **arrays)
    left = abba.load_scan("a.npz", **options_of("helix")).sinogram - clean
    assert abs(left[..., 33]).mean() < 0.1 * -np.log(0.8)


def test_the_wrong_sign_of_the_pitch_is_named():
    assert "pass --pitch 18" in load("helix", pitch=-18).warnings[0]
    assert "pass --pitch -18" in load("left-handed helix", pitch=18).warnings[0]


def test_the_travel_keeps_its_direction_where_the_turn_is_reversed_or_wraps():
    spheres.save("a.npz", frames_of("helix")[..., ::-1], TURNS % 360)
    mirrored = abba.load_scan("a.npz", reverse=True, **options_of("helix"))
    assert abba.rre(abba.fbp(mirrored)[..., ::-1], abba.fbp(load("helix"))) < 0.15


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.matrix
def test_nexus_describes_a_helix_whichever_way_it_counts(sign):
    counts = np.load(spheres.save("a.npz", frames_of("parallel helix"), TURNS))["projections"]
    with h5py.File("a.nxs", "w") as file:
        file["entry/instrument/detector/data"] = np.concatenate([2e4 + 0 * counts[:1], counts])
        file["entry/instrument/detector/image_key"] = [1] + [0] * 180
        for name, values, unit in (
            ("instrument/detector/x_pixel_size", 1.0, "mm"),
            ("instrument/detector/y_pixel_size", 1.0, "mm"),
            ("sample/rotation_angle", [0, *TURNS], "degree"),
            ("sample/y_translation", [0, *(0.3 + sign * 0.018 * TURNS / 360)], "m"),
        ):
            file.create_dataset(f"entry/{name}", data=values).attrs["units"] = unit
    assert abba.rre(abba.fbp(abba.load_scan("a.nxs")), abba.fbp(load("parallel helix"))) < 1e-4
    assert abba.load_scan("a.nxs", pitch=0).geometry.ndim == 2


def lab_scan(vendor, kind, names, **changes):
    header = vendor("scan", **changes)
    for file in Path("scan").glob("*.tif"):
        file.unlink()
    for number, frame in enumerate(frames_of(kind), 1):
        tifffile.imwrite(Path("scan", names.format(number)), (2e4 * np.exp(-frame)).astype("u2"))
    return header


@pytest.mark.parametrize(("travel", "is_helix"), [(-18, True), (0.1, False)])
def test_waygates_log_describes_a_helix_but_a_creeping_stage_is_none(travel, is_helix):
    sizes = {"NumberImages": 180, "FOD": 120, "FDD": 240, "VoxelSizeX": 1, "DimX": 48, "DimY": 20}
    header = lab_scan(lab_folders.waygate, "helix", "part{:05d}.tif", **sizes)
    header.with_suffix(".pcp").unlink()
    lines = (f"{k}\t{at}\t{travel * at / 360 - 50:.4f}\t0" for k, at in enumerate(TURNS, 1))
    header.with_suffix(".pcj").write_text("\n".join([";ImgNr\tRS\tZS\tXD", *lines]))
    scan = abba.load_scan("scan")
    assert ("helix" in scan.steps["geometry"]) == is_helix
    if is_helix:
        assert abba.rre(abba.reconstruct(scan).x, spheres.volume(CHAIN, (56, 48, 48))) < 0.16


@pytest.mark.slow
def test_nikons_tilt_describes_laminography():
    sizes = {"SrcToObject": 120, "SrcToDetector": 240, "Projections": 72, "AngularStep": -5}
    sizes |= {"DetectorPixelsX": 48, "DetectorPixelsY": 36, "ObjectTilt": 40}
    sizes |= {"DetectorPixelSizeX": 2, "DetectorPixelSizeY": 2}
    lab_scan(lab_folders.nikon, "cone laminography", "part_{:04d}.tif", **sizes)
    Path("scan/_ctdata.txt").unlink()
    by_flags = abba.reconstruct(load("cone laminography")).x
    assert abba.rre(abba.reconstruct(abba.load_scan("scan")).x, by_flags) < 0.1


def test_skyscans_spiral_asks_for_the_pitch():
    lab_folders.skyscan("scan", **{"Scanning Trajectory": "SPIRAL"})
    with pytest.raises(ValueError, match=r"spiral scan.*--pitch"):
        abba.load_scan("scan")
    assert "helix" in abba.load_scan("scan", pitch=0.4).steps["geometry"]


def errors_by_detector(rows, source, arc, offset):
    """With a flat detector, with a curved one, and with a curved one that is taken to be flat."""
    balls, degrees = (
        spheres.porous(1, 21, 0.03) * [1, 1, rows > 1, 1, 1],
        np.arange(150) * arc / 150,
    )
    options = {"source_origin": source, "pixel_size": 1, "image_size": 56, "axes": "arc"}
    truth = spheres.volume(balls, (rows, 56, 56))[:, :: 1 if rows > 1 else -1].squeeze()
    inner, errors = np.s_[4:-4] if rows > 1 else ..., []
    for detector, curved in (("flat", False), ("curved", True), ("flat", True)):
        frames = spheres.frames(balls, degrees, (rows, 64), source, offset=offset, curved=curved)
        scan = abba.load_scan(spheres.save("a.npz", frames, degrees), detector=detector, **options)
        assert detector == "flat" or scan.center == pytest.approx(31.5 + offset, abs=0.1)
        errors.append(abba.rre(abba.reconstruct(scan).x[inner], truth[inner]))
    return errors


# Far out in a wide fan, a flat detector's pixels are the finer ones, which no resampling makes up.
@pytest.mark.parametrize("rows", [1, pytest.param(24, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("source", "arc", "offset", "most"),
    [(130, 360, 2.3, 1.1), (130, 250, -1.2, 1.1), (130, 360, 17, 1.1), (70, 360, 17, 1.25)],
)
@pytest.mark.matrix
def test_a_curved_detector_is_nearly_as_good_as_a_flat_one(
    request, rows, source, arc, offset, most
):
    if (rows, offset) == (24, 2.3):
        reason = "1.17: without noise, a flat detector gains more from a quarter-pixel offset"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    flat, curved, ignored = errors_by_detector(rows, source, arc, offset)
    assert curved < most * flat
    assert source > 100 or ignored > 1.5 * curved  # a narrow fan is nearly flat


@pytest.mark.slow
def test_a_curved_cone_is_nearly_as_good_on_average_over_the_axis_place_in_its_pixel():
    errors = [errors_by_detector(24, 130, 360, 2 + part / 6) for part in range(3)]
    flat, curved, _ = np.mean(errors, axis=0)
    assert curved < 1.1 * flat


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--pitch 50", "too large to cover the object"),
        ("--pitch 12 --rows 6:10", "leave out --rows"),
        ("--pitch 18 --arc 90", "at least half a turn"),
        ("--pitch 18 --rows 5", "several rows"),
        ("--pitch 18 --align", "--align cannot be used with a helix"),
        ("--pitch 18 --lamino-angle 30", "together"),
        ("--lamino-angle 90", "0 in ordinary CT"),
        ("--detector curved", "needs --source-origin"),
        ("--detector curved --source-origin 9 --pixel-size 1", "from the central ray"),
    ],
)
def test_wrong_or_missing_values_are_named(run, flags, cause):
    spheres.save("a.npz", frames_of("parallel helix"), TURNS)
    assert cause in run("reconstruct", "a.npz", "-o", "x.tif", *flags.split(), status=1)


def test_a_pitch_that_misses_the_outer_parts_draws_a_warning():
    assert "pitch-large" in codes(load("helix", pitch=37))
    assert "pitch-large" not in codes(load("helix", pitch=32))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["helix", "curved helix", "cone laminography"])
def test_check_shows_them(run, kind):
    scan = load(kind)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options_of(kind).items()]
    facts = json.loads(run("check", "a.npz", "--json", *flags))
    assert (facts["center"], facts["shape"]) == (scan.center, list(scan.geometry.image_shape))
    assert facts["warnings"] == []


@pytest.mark.parametrize("kind", ["helix", "laminography"])
@pytest.mark.slow
def test_the_default_is_denoised_and_knows_its_noise(kind):
    def solve(seed, **options):
        spheres.save("a.npz", frames_of(kind), KINDS[kind][1], photons=500, seed=seed)
        return abba.reconstruct(abba.load_scan("a.npz", center=25.2, **options_of(kind)), **options)

    def noise(first, second):
        middle = len(first.x) // 2
        return (first.x - second.x)[middle - 2 : middle + 3, 10:-10, 10:-10].std() / np.sqrt(2)

    default = solve(0)
    left = noise(default, solve(1, **default.settings))
    truth = spheres.volume(KINDS[kind][0], default.x.shape)
    assert abba.rre(default.x, truth) < 0.95 * abba.rre(solve(0, denoise=None).x, truth)
    assert default.noise == pytest.approx(left, rel=0.3)
