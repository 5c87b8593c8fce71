"""`support` and `bounds`: what the user knows of the object holds in every step."""

import json
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import abba
import scan_files as files
from problems import measured, views
from simulations import perforated, spheres

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]
SIZE = 96
DISC = f"disc:{2 * perforated.RADIUS * SIZE}"
MASK = perforated.radii(SIZE) < perforated.RADIUS + 0.5 / SIZE
LOPSIDED = np.pad(np.ones((46, 40), bool), [(3, 7), (10, 6)])  # for the scans of `files.tall`


def scan(degrees=180, count=60, noise=0.01, seed=0):
    return perforated.scan_of(perforated.disc_with_holes(seed, SIZE), degrees, count, noise)


def suspects(result):
    found = [each for each in result.findings if each.code == "constraints-contradicted"]
    return found[0].values["suspects"] if found else []


@pytest.mark.parametrize("prior", [None, "tv", lambda x, _: ndimage.gaussian_filter(x, 0.5)])
@pytest.mark.parametrize("weighted", [False, True])
def test_they_hold_in_every_step(prior, weighted):
    b, geometry, _ = scan(70)
    weights, steps = (1 + b / b.max() if weighted else None), []
    known = {"support": MASK, "bounds": (0.125, 0.875), "maxiter": 8}
    abba.reconstruct(
        b, geometry, prior, weights=weights, callback=lambda s: steps.append(s.x.copy()), **known
    )
    assert len(steps) == 8
    for x in steps:
        assert not x[~MASK].any() and x[MASK].min() >= 0.125 and x.max() <= 0.875
    assert steps[-1].max() == 0.875


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_over_70_degrees_they_halve_the_error_of_cutting_afterwards(seed):
    b, geometry, truth = scan(70, 70, seed=seed)
    cut = MASK * np.clip(abba.reconstruct(b, geometry).x, 0, 1)
    held = abba.reconstruct(b, geometry, support=DISC, bounds=(0, 1))
    assert abba.rre(held.x, truth) < abba.rre(cut, truth) / 2 and not suspects(held)


@pytest.mark.parametrize("margin", [0.5, 1.5, 6])
def test_a_true_support_does_not_harm_a_full_scan(margin):
    b, geometry, truth = scan(180, 120, 0.03)
    mask = perforated.radii(SIZE) < perforated.RADIUS + margin / SIZE
    free, held = (abba.reconstruct(b, geometry, "tv", True, support=s).x for s in (None, mask))
    assert abba.rre(held, truth) < 1.03 * abba.rre(free, truth)


@pytest.mark.parametrize(
    ("hardening", "high", "holes"), [(None, 0.034, (7, 8)), ("1,0.2", 0.044, (8,))]
)
def test_the_measured_disc_is_round_and_its_holes_part(hardening, high, holes):
    """Its views cover 60°, and it stands off the axis. Its cupping leaves two holes joined."""
    htc = abba.load_scan(measured("htc/htc2022_ta_sparse_example.mat"), hardening=hardening)
    result = abba.reconstruct(htc, support="disc:70", bounds=(0, high))
    disc = ndimage.binary_fill_holes(solid := result.x > high / 2)
    assert disc.sum() * htc.geometry.pixel_size**2 == pytest.approx(np.pi * 35**2, rel=0.02)
    areas = np.bincount(ndimage.label(disc & ~solid)[0].ravel())[1:]
    assert np.sum(areas > 300) in holes and not suspects(result)


@pytest.mark.parametrize("kind", ["parallel", "fan", "cone"])
@pytest.mark.parametrize("middle", [(0, 0), (4.0, -2.5)])
def test_a_disc_goes_where_the_shadows_show_the_object(kind, middle):
    ball, degrees = [[*middle, 0, 14, 0.05]], np.arange(40) * 2.0
    frames = spheres.frames(ball, degrees, (8, 48), None if kind == "parallel" else 150)
    truth = spheres.volume(ball, (8, 48, 48))[4]
    if kind == "cone":
        geometry = abba.ConeBeam(np.deg2rad(degrees), (8, 48), source_origin=150.0)
    else:
        lengths = {"source_origin": 150.0} if kind == "fan" else {}
        geometry = (abba.FanBeam if lengths else abba.ParallelBeam)(
            np.deg2rad(degrees), 48, **lengths
        )
        frames, truth = frames[:, 4], truth[::-1]
    result = abba.reconstruct(frames, geometry, support="disc:28", bounds=(0.001, None), maxiter=2)
    inside = (result.x[4] if kind == "cone" else result.x) > 0
    assert ndimage.center_of_mass(inside) == pytest.approx(ndimage.center_of_mass(truth), abs=0.5)


def test_a_disc_that_covers_an_object_beside_the_axis_stays_on_the_axis():
    frames = spheres.frames([[5, 3, 0, 8, 0.05]], np.arange(60) * 3.0, (2, 48))[:, 0]
    geometry = abba.ParallelBeam(views(60), 48)
    x = abba.reconstruct(frames, geometry, support="disc:30", bounds=(1e-6, None)).x
    assert ndimage.center_of_mass(x > 0) == pytest.approx((23.5, 23.5))


@pytest.mark.parametrize(
    ("degrees", "count", "noise"), [(180, 60, 0.01), (70, 70, 0.01), (180, 16, 0), (180, 90, 0.3)]
)
@pytest.mark.matrix
def test_the_data_contradict_what_is_wrong_and_nothing_else(degrees, count, noise):
    b, geometry, _ = scan(degrees, count, noise)
    for known, expected in [
        ({"support": DISC, "bounds": (0, 1)}, []),
        ({"support": "disc:200", "bounds": (-5, 5)}, []),
        ({"support": "disc:55"}, ["support"]),
        ({"support": ~MASK}, ["support"]),
        ({"bounds": (None, 0.4)}, ["upper bound"]),
        ({"bounds": (0.9, None)}, ["lower bound"]),
    ]:
        assert suspects(abba.reconstruct(b, geometry, **known)) == expected, known


def test_rows_of_air_with_an_offset_contradict_nothing():
    b, geometry, _ = scan()
    stack = np.stack([b, np.full_like(b, -0.005 * b.max()), np.full_like(b, 0.005 * b.max())], 1)
    assert not suspects(abba.reconstruct(stack, geometry, support=DISC, bounds=(0, 1)))


def stairs(shape):
    """A mask that differs in each slice, and has no symmetry."""
    mask = np.zeros(shape, bool)
    for index, plane in enumerate(mask):
        plane[8 + index % 5 : -9, 10 : -8 - index % 7] = True
    return mask


SPECIAL = {
    "stack": ({}, {}),
    "cone": ({"source": 120}, {"source_origin": 120, "pixel_size": 1}),
    "helix": ({"pitch": 12}, {"pitch": 12}),
    "laminography": ({"lean": 30}, {"lamino_angle": 30}),
}


@pytest.mark.parametrize("kind", SPECIAL)
@pytest.mark.parametrize("options", [{}, {"slab_rows": 5}, {"pad": 3}], ids=str)
def test_each_slice_gets_its_own_slice_of_a_mask(kind, options):
    path, flags = SPECIAL[kind]
    degrees = np.arange(60 if kind == "helix" else 30) * 12.0
    frames = spheres.frames([[0, 0, 0, 9, 0.05]], degrees, (14, 36), **path)
    loaded = abba.load_scan(spheres.save("a.npz", frames, degrees), center=17.5, **flags)
    mask = stairs(abba.frontend.forecast(loaded).shape)
    known = {"support": mask, "bounds": (1e-6, None), "maxiter": 2, **options}
    np.testing.assert_array_equal(abba.reconstruct(loaded, **known).x > 0, mask)
    np.testing.assert_array_equal(abba.preview(loaded, 6, **known).x > 0, mask[6])
    part = abba.reconstruct(loaded, region="5:20,9:30", **known).x
    np.testing.assert_array_equal(part > 0, mask[:, 9:30, 5:20])


@pytest.mark.parametrize("depth", [None, 3])
def test_they_hold_in_a_series(depth):
    b, geometry, _ = scan(180, 12)
    frames = [b if depth is None else np.stack([b] * depth, axis=1)] * 16
    mask = stairs((depth or 16, SIZE, SIZE)) & MASK  # all of it within the field of view
    known = {"bounds": (1e-6, 0.5), "maxiter": 3}
    result = abba.reconstruct_series(frames, geometry, support=mask, slab_rows=2, **known)
    np.testing.assert_array_equal(result.x > 0, np.broadcast_to(mask, result.x.shape))
    assert result.x.max() == 0.5 and "upper bound" in suspects(result)


def save_h5(name, mask):
    with h5py.File(name, "w") as file:
        file["mask"] = mask.astype("u1")


def save_folder(name, mask):
    Path(name).mkdir()
    for index in range(3):
        tifffile.imwrite(f"{name}/slice{index}.tif", mask.astype("u1"))


SAVED = {
    "mask.npy": np.save,
    "one slice.npy": lambda name, mask: np.save(name, mask[None].astype(float)),
    "mask.tif": lambda name, mask: tifffile.imwrite(name, mask * np.uint8(255)),
    "bits.tif": tifffile.imwrite,
    "labels.tif": lambda name, mask: tifffile.imwrite(
        name, ndimage.label(mask)[0].astype("u2") * 7
    ),
    "bits.png": lambda name, mask: Image.fromarray(mask).save(name),
    "painted.png": lambda name, mask: Image.fromarray(mask).convert("RGBA").save(name),
    "palette.png": lambda name, mask: Image.fromarray(mask).convert("L").convert("P").save(name),
    "mask.h5": save_h5,
    "slices": save_folder,
}


@pytest.mark.parametrize("name", SAVED)
def test_a_mask_is_read_as_people_save_it(run, name):
    expected = abba.reconstruct(abba.load_scan(files.tall(Path("a.npz"), 3)), support=LOPSIDED).x
    SAVED[name](name, LOPSIDED)
    run("reconstruct", "a.npz", "-o", "a.npy", "--support", name, "-q")
    np.testing.assert_array_equal(np.load("a.npy"), expected)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"support": MASK[1:]}, r"shape \(95, 96\) but must have .* \(96, 96\)"),
        ({"support": MASK[0]}, "must have 2 or 3 axes"),
        ({"support": MASK * 0}, "zero everywhere"),
        ({"support": MASK * 0.3}, "no mask"),
        ({"support": np.where(MASK, 1, np.nan)}, "no mask"),
        ({"support": "disc:70mm"}, "disc:DIAMETER with a plain number"),
        ({"support": "disc"}, "disc:DIAMETER"),
        ({"support": "disc:0.07"}, "a pixel is 1 wide"),
        ({"support": "none.tif"}, "there is no file none.tif"),
        ({"bounds": (1, 0)}, "two rising numbers"),
        ({"bounds": "0,5"}, "LOW:HIGH"),
        ({"bounds": 1}, "LOW:HIGH"),
        ({"bounds": (0, np.nan)}, "LOW:HIGH"),
        ({"bounds": (-2, -1), "nonneg": True}, "nonneg would leave no image"),
        ({"bounds": (0, 1), "method": "fbp"}, "bounds cannot be used with method='fbp'"),
        ({"support": DISC, "method": "ab"}, "a support cannot be used with method='ab'"),
        ({"support": DISC, "regparam": "gcv"}, "a support cannot be used with regparam='gcv'"),
    ],
)
def test_what_cannot_be_meant_is_refused(known, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        abba.reconstruct(*scan()[:2], **known)


def test_the_stored_settings_give_the_image_again():
    b, geometry, _ = scan()
    first = abba.reconstruct(b, geometry, support=MASK, bounds="0:")
    assert (first.settings["prior"], first.settings["bounds"]) == ("tv", (0, None))
    np.testing.assert_array_equal(abba.reconstruct(b, geometry, **first.settings).x, first.x)


@pytest.mark.parametrize(
    "support", ["mask.npy", "disc:50", LOPSIDED], ids=["file", "disc", "array"]
)
def test_a_replay_needs_no_mask_but_the_records(support):
    np.save("mask.npy", stairs((4, 56, 56)))
    files.tall(Path("a.npz"), 4)
    abba.reconstruct_file("a.npz", "first.npy", support=support, bounds=(None, 0.01))
    Path("mask.npy").unlink()
    abba.replay("first.json", "again.npy")
    abba.replay("again.json", "third.npy")
    np.testing.assert_array_equal(np.load("third.npy"), np.load("first.npy"))


def test_a_run_is_resumed_only_with_the_same_mask():
    files.tall(Path("a.npz"), 12)
    np.save("mask.npy", mask := stairs((12, 56, 56)))
    cancel, known = threading.Event(), {"support": "mask.npy", "bounds": "0:0.03", "slab_rows": 2}

    def halfway(progress):
        if progress.stage == "reconstructing" and progress.done > 6:
            cancel.set()

    with pytest.raises(abba.Cancelled):
        abba.reconstruct_file("a.npz", "a.npy", progress=halfway, cancel=cancel, **known)
    np.save("mask.npy", ~mask)
    for changed in (known, known | {"support": None}):
        with pytest.raises(ValueError, match="cannot resume"):
            abba.reconstruct_file("a.npz", "a.npy", resume=True, **changed)
    np.save("mask.npy", mask)
    assert abba.reconstruct_file("a.npz", "a.npy", resume=True, **known)["resumed_slabs"] > 0
    whole = abba.reconstruct(abba.load_scan("a.npz"), **known).x
    np.testing.assert_array_equal(np.load("a.npy"), whole)


def test_the_flags_come_from_a_report_or_from_toml_beside_the_mask(run):
    files.tall(Path("a.npz"), 2)
    Path("own").mkdir()
    np.save("own/mask.npy", LOPSIDED)
    Path("own/flags.toml").write_text('support = "mask.npy"\nbounds = [-0.001, 0.02]\n')
    flags = "--support", "own/mask.npy", "--bounds", "-0.001:0.02"
    report = json.loads(run("reconstruct", "a.npz", "-o", "a.npy", *flags, "--json"))
    assert report["settings"]["bounds"] == [-0.001, 0.02]
    for config in ("a.json", "own/flags.toml"):
        run("reconstruct", "a.npz", "-o", "b.npy", "--config", config, "--force")
        np.testing.assert_array_equal(np.load("b.npy"), np.load("a.npy"))
    for support in ("own/mask.npy", "disc:50"):
        facts = run("check", "a.npz", "--support", support, "--bounds", "0:", "--json")
        assert json.loads(facts)["method"] == "fista"
