"""`right_handed` gives a stack the orientation of a cone, and the report says which it has."""

import numpy as np
import pytest

import abba
from simulations import spheres

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]
BALLS = spheres.scattered(4, 8, 14, 4, (3, 5), 0.05)
DEGREES = np.arange(72) * 5.0
FAR = {"source_origin": 1e5, "pixel_size": 1}


def load(source=1e5, **options):
    path = spheres.save("a.npz", spheres.frames(BALLS, DEGREES, (12, 48), source), DEGREES)
    return abba.load_scan(path, center=23.5, **options)


@pytest.mark.parametrize("method", ["fbp", "auto", "ab"])
@pytest.mark.matrix
def test_a_stack_and_a_cone_of_the_same_rays_agree(method):
    stack, cone = (
        abba.reconstruct(scan, method=method, right_handed=True).x for scan in (load(), load(**FAR))
    )
    assert abba.rre(stack, cone) < 0.1 < abba.rre(stack[:, ::-1], cone) / 5


@pytest.mark.parametrize("options", [{"method": "fbp"}, {"frame_views": 36}])
def test_a_fans_slices_are_just_upside_down(options):
    scan = load(120, beam="fan", source_origin=120, pixel_size=1)
    plain, turned = (
        abba.reconstruct(scan, right_handed=each, **options).x for each in (False, True)
    )
    assert abba.rre(turned, plain[..., ::-1, :]) < 1e-4


def test_a_region_is_one_of_the_image_that_comes_out():
    whole, part = (
        abba.reconstruct(load(), method="fbp", right_handed=True, region=region).x
        for region in (None, "4:30,8:20")
    )
    np.testing.assert_allclose(part, whole[:, 8:20, 4:30], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "right_handed", "mirrored"),
    [({}, False, True), ({}, True, False), (FAR, False, False), ({"rows": 5}, False, None)],
)
def test_the_report_says_whether_a_volume_is_mirrored(options, right_handed, mirrored):
    report = abba.reconstruct_file(
        load(**options), "a.npy", method="fbp", right_handed=right_handed
    )
    assert report["mirrored"] is mirrored
    abba.replay(report, "b.npy")
    np.testing.assert_array_equal(np.load("b.npy"), np.load("a.npy"))
