"""The centre, roll, slant, arc and direction are found together, and advice does no harm."""

import re
from functools import cache

import numpy as np
import pytest

import abba
from abba._api.loading import survey_of
from abba._geometry.rig import Box
from problems import measured
from simulations import spheres
from simulations.clean_scans import CleanScan
from simulations.defects import with_depth
from simulations.solids import box

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the tests read the findings
BALLS = np.vstack([spheres.porous(3, 24, 0.03, 8), spheres.scattered(4, 8, 30, 36, (2, 3.5), 0.05)])
SOURCE, OFFSET, SHAPE = 140, 1.7, (64, 80)
CENTER = 39.5 + OFFSET
CONE = {"source_origin": SOURCE, "pixel_size": 1}
CYLINDER = {"source_origin": 308.7, "origin_detector": 149.0}
DEGREES = np.arange(120) * 3.0


@cache
def frames(turned=(0, 0, 0), arc=360.0, shape=SHAPE):
    degrees = DEGREES * arc / 360
    return spheres.frames(BALLS, degrees, shape, SOURCE, offset=OFFSET, turned=turned)


def load(folder, attenuation, degrees=DEGREES, **options):
    path = spheres.save(folder / "a.npz", attenuation, degrees)
    return abba.load_scan(path, **CONE | {"axes": "arc"} | options)


def error(scan):
    image = abba.reconstruct(scan, method="fbp").x
    return abba.rre(image, spheres.volume(BALLS, image.shape))


def codes(scan):
    return [finding.code for finding in scan.findings if finding.code != "large-correction"]


def following(finding):
    """The options that the flags in a finding's advice stand for."""
    arc = re.search(r"--arc ([\d.]+)", finding.remedy)
    return ({"arc": float(arc[1])} if arc else {}) | {"reverse": "--reverse" in finding.remedy}


def test_a_square_detector_keeps_its_plain_geometry(tmp_path):
    scan = load(tmp_path, frames())
    assert isinstance(scan.geometry, abba.ConeBeam) and not scan.findings
    assert scan.center == pytest.approx(CENTER, abs=0.05)


@pytest.mark.parametrize(("roll", "slant"), [(0.8, 2), (0, -3), (-2.5, 5)])
@pytest.mark.slow
def test_a_slant_and_a_roll_are_found_and_are_no_wrong_arc(tmp_path, roll, slant):
    square = error(load(tmp_path, frames()))
    scan = load(tmp_path, frames((roll, 0, slant)))
    found = scan.corrections["slant"].values
    assert found["degrees"] == pytest.approx(slant, abs=min(4 * found["deviation"], 0.5))
    assert np.degrees(np.arctan(scan._recipe.axis.slope)) == pytest.approx(roll, abs=0.1)
    assert scan.center == pytest.approx(CENTER, abs=0.05) and not codes(scan)
    assert not codes(scan.replace(slant=0))
    assert error(scan) < min(1.03 * square, error(scan.replace(slant=0)))


def test_a_fans_slant_is_found(tmp_path):
    scan = load(tmp_path, frames((0, 0, 5), shape=(1, 80)))
    assert scan.corrections["slant"].values["degrees"] == pytest.approx(5, abs=0.5)
    assert scan.center == pytest.approx(CENTER, abs=0.05) and not codes(scan)
    results = [abba.reconstruct(each) for each in (scan, scan.replace(slant=0))]
    truth = spheres.volume(BALLS, (1, 80, 80))[0, ::-1]
    assert abba.rre(results[0].x, truth) < abba.rre(results[1].x, truth)
    assert results[0].relative_residual < 0.8 * results[1].relative_residual


@pytest.mark.slow
def test_a_measured_gel_that_changes_as_it_turns_shows_no_slant():
    frames = (abba.load_scan(measured("gel"), rows=frame) for frame in range(7))
    assert all(isinstance(scan.geometry, abba.FanBeam) for scan in frames)


@pytest.mark.slow
def test_a_given_slant_and_tilt_have_the_documented_signs(tmp_path):
    turned = frames((1.5, 6, -4))
    scan = load(tmp_path, turned, roll=1.5, detector_tilt=6, slant=-4, center=CENTER)

    def misfit(scan):
        truth = spheres.volume(BALLS, scan.geometry.image_shape).astype("f4")
        return abba.rre(abba.projectors(scan.geometry)[0] @ truth, turned)

    for wrong in ({"detector_tilt": -6}, {"detector_tilt": None}, {"slant": 4}):
        assert misfit(scan) < 0.9 * misfit(scan.replace(**wrong))


@pytest.mark.slow
def test_the_overviews_rays_are_the_scans(tmp_path):
    scan = load(tmp_path, frames(), roll=1.5, detector_tilt=6, slant=-4, center_row=20)
    survey = survey_of(scan)
    survey.placement = placement = type(survey.placement)(**vars(survey.placement) | {"tilt": 3.0})
    decided = type(scan._decided)(**vars(scan._decided) | {"placement": placement})
    own = abba._scans.building.build_geometry(decided, scan._options, scan._recipe, scan._rows)[0]
    overview = survey.overview()
    rays = overview.rig.geometry(overview.angles, range(64), 80, Box(range(64), (80, 80)))
    np.testing.assert_allclose(rays.vectors, own.vectors, atol=1e-9)


@pytest.mark.parametrize("options", [{"slant": 2}, {"detector_tilt": 2}, {"slant": 40}])
def test_a_turned_detector_needs_a_source_and_a_small_angle(tmp_path, options):
    with pytest.raises(ValueError, match=r"--slant|--detector-tilt"):
        load(tmp_path, frames(), source_origin=None, **options)


@pytest.mark.parametrize(("arc", "sign"), [(363, -1), (357, 1), (360 * 120 / 119, -1)])
@pytest.mark.slow
def test_following_the_advice_on_the_arc_improves_the_image(tmp_path, arc, sign):
    turned = spheres.frames(BALLS, sign * DEGREES * arc / 360, SHAPE, SOURCE, turned=(0, 0, 2))
    scan = load(tmp_path, turned, sign * DEGREES)
    (finding,) = scan.findings
    assert finding.values["fitting"] == pytest.approx(arc, abs=0.4)
    advised = scan.replace(**following(finding))
    assert not advised.findings and error(advised) < 0.97 * error(scan)


@pytest.mark.slow
def test_a_wrong_direction_is_named_and_hides_no_roll(tmp_path):
    scan = load(tmp_path, frames((0.8, 0, 0)), -DEGREES)
    assert codes(scan) == ["wrong-direction"]
    assert scan.corrections["roll"].values["degrees"] == pytest.approx(0.8, abs=0.1)
    assert error(scan.replace(**following(scan.findings[0]))) < 0.7 * error(scan)


@pytest.mark.slow
def test_the_measured_cylinder_with_its_rig_shows_its_direction_and_its_roll(tmp_path):
    from scipy.ndimage import zoom

    # Enlarged again, with the noise of the unbinned frames.
    frames = np.load(measured("cylinder/whole-bin3.npz"))["projections"][::3].astype("f4")
    frames = zoom(frames, (1, 3, 3), order=1)
    frames *= 1 + 0.03 * np.random.default_rng(0).standard_normal(frames.shape, "f4")
    np.save(tmp_path / "a.npy", frames.astype("u2"))
    scan = abba.load_scan(tmp_path / "a.npy", arc=360, pixel_size=0.37026, **CYLINDER)
    assert codes(scan) == ["wrong-direction"]
    assert scan.corrections["roll"].values["degrees"] == pytest.approx(-0.85, abs=0.1)


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.slow
def test_a_measured_scan_that_repeats_its_first_view_says_so_in_check_too(run, noise):
    frames = np.load(measured("cylinder/cylinder.npz"))["projections"]
    frames = np.concatenate([frames, frames[:1]])
    np.save("a.npy", frames * np.random.default_rng(0).normal(1, noise, frames.shape).astype("f4"))
    lengths = ("--source-origin", 308.7, "--origin-detector", 149, "--pixel-size", 0.37026)
    flags = ("--arc", 360, "--reverse", "--center-row", 64.5, "--method", "fbp")
    assert "--arc 361.00 fits that" in run("check", "a.npy", *lengths, *flags)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.matrix
def test_the_centre_is_found_with_the_source_level_with_air(tmp_path, seed):
    ball = spheres.porous(seed, 16, 0.04) + np.array([0, 0, 30, 0, 0])
    views = spheres.frames(ball, DEGREES[: (120, 70, 120)[seed]], (112, 64), SOURCE, offset=OFFSET)
    scan = load(tmp_path, views[:, 56:], DEGREES[: len(views)], center_row=-0.5)
    assert scan.center == pytest.approx(31.5 + OFFSET, abs=0.15) and not scan.findings


@pytest.mark.parametrize(("y", "turn", "views"), [(0.3, 0.06, 90), (-0.35, -0.1, 180)])
def test_a_plate_that_is_face_on_at_both_ends_of_a_half_turn_has_its_centre(
    tmp_path, y, turn, views
):
    plate = [box(0.05, y, 0.55, 0.02, 1, turn)]
    clean = with_depth(CleanScan(plate, views=views, columns=256, center=128.4, photons=3e4), 3)
    assert clean.load(tmp_path).center == pytest.approx(clean.center, abs=0.12)


@pytest.mark.slow
def test_chosen_rows_are_no_long_object_unless_it_leaves_the_detector(tmp_path):
    def warned(attenuation, rows):
        result = abba.reconstruct(load(tmp_path, attenuation, rows=rows), denoise=None)
        return "long-object" in [finding.code for finding in result.findings]

    assert not warned(frames(), "28:34") and not warned(frames(), "6:12")
    assert warned(frames()[:, 20:44], "1:6")
