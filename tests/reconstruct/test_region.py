"""A region is that crop of the whole image, under every method."""

import numpy as np
import pytest

import abba
import scan_files
from abba._phantoms import integrate
from abba._reconstruct.methods import fbp
from problems import lopsided, views

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STACK = abba.ParallelBeam(views(90), 96, center=49.2)
FAN = abba.FanBeam(views(120, 360), 96, source_origin=300.0)
CONE = abba.ConeBeam(views(120, 360), (20, 96), source_origin=400.0)


def data(geometry):
    b = lopsided(geometry)[1]
    b = b if geometry.ndim == 3 else np.stack([b] * 20, axis=1)
    return abba.add_noise(b, 0.02).astype("f4")


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        (STACK, {}),
        (STACK, {"slab_rows": 7, "engine": "fourier"}),
        (STACK, {"method": "fbp"}),
        (STACK, {"method": "fbp", "engine": "fourier"}),
        (STACK, {"method": "ab", "pad": 5, "maxiter": 4}),
        (FAN, {"method": "fbp", "window": "ram-lak"}),
        (FAN, {"prior": "tv", "maxiter": 3}),
        (CONE, {"slab_rows": 10}),
        (CONE, {"method": "fbp"}),
        (CONE, {"method": "fbp", "engine": "tiled", "slab_rows": 7}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else type(value).__name__,
)
@pytest.mark.matrix
def test_it_equals_the_crop(geometry, options):
    b = data(geometry)
    whole = abba.reconstruct(b, geometry, **options)
    for region, crop in {
        "37:70,13:41": np.s_[13:41, 37:70],
        ":1,-9:": np.s_[-9:, :1],
    }.items():
        part = abba.reconstruct(b, geometry, region=region, **options)
        np.testing.assert_allclose(part.x, whole.x[(..., *crop)], atol=2e-4 * whole.x.max())
        assert (part.noise, part.settings["region"]) == (whole.noise, region)


@pytest.mark.parametrize("method", ["auto", "fbp"])
def test_of_a_wide_object_too(method):
    table = np.array([[1, 1.6, 1.4, 1, 0.05, 0, 0, 20], [0.5, 0.3, 0.3, 1, -0.5, -0.3, 0, 0]])
    b = np.stack([abba.add_noise(integrate(table, STACK), 0.01)] * 3, axis=1)
    whole, part = (
        abba.reconstruct(b, STACK, method=method, region=region)
        for region in (None, ((3, 30), slice(40, None)))
    )
    assert any(whole.settings["pad"])
    np.testing.assert_allclose(part.x, whole.x[:, 40:, 3:30], atol=2e-4 * whole.x.max())


def test_of_frames_in_time_too():
    options = {"frame_views": 45, "prior": "tv", "maxiter": 3}
    whole, part = (
        abba.reconstruct(data(STACK)[:, 0], STACK, region=region, **options).x
        for region in (None, "5:50,20:30")
    )
    np.testing.assert_array_equal(part, whole[:, 20:30, 5:50])


@pytest.mark.parametrize(("engine", "most"), [("native", 8 * 8), ("tiled", 60 * 60)])
def test_fbp_computes_little_more_than_the_region(monkeypatch, engine, most):
    shapes, solve = [], fbp.FbpSolver.solve

    def watched(self, problem):
        shapes.append(problem.B.output_shape)
        return solve(self, problem)

    monkeypatch.setattr(fbp.FbpSolver, "solve", watched)
    abba.reconstruct(data(CONE), CONE, method="fbp", engine=engine, region="50:58,38:46")
    assert 0 < np.prod(shapes[0][1:]) <= most


def test_from_the_command_line(run):
    scan_files.exchange("a.h5")
    run("reconstruct", "a.h5", "-o", "all.tif")
    assert "(5 x 7 x 30)" in run("reconstruct", "a.h5", "-o", "x.tif", "--region", "10:40, 20:27")
    whole, part = map(scan_files.read_image, ("all.tif", "x.tif"))
    np.testing.assert_allclose(part, whole[:, 20:27, 10:40], atol=1e-6)
    assert "5 x 7 x 30" in run("check", "a.h5", "--region", "10:40,20:27")


@pytest.mark.parametrize("region", ["10:20", "a:b,c:d", "1:9:2,:", 5, [(1.5, 9), (0, 9)]])
def test_a_region_of_another_form_is_refused(region):
    with pytest.raises(ValueError, match="must be X0:X1,Y0:Y1"):
        abba.reconstruct(data(STACK), STACK, region=region)


@pytest.mark.parametrize("region", ["20:10,:", "0:97,:", ":,96:", "-200:5,:"])
def test_a_region_that_is_not_within_the_image_is_refused(region):
    with pytest.raises(ValueError, match="columns 0:96 and rows 0:96"):
        abba.reconstruct(data(STACK), STACK, region=region)
