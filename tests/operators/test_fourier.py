"""The Fourier projectors, against the direct ones and against closed forms."""

import pickle

import numpy as np
import pytest
from scipy import ndimage

import abba
from abba._operators import fastest_engine
from abba._operators.spectrum import Radial
from problems import lopsided, views

ANGLES = np.random.default_rng(0).uniform(-7, 7, 70)
_JITTERED = abba.ParallelBeam(views(80), 150).vectors.copy()
_JITTERED[:, 2:4] += np.random.default_rng(1).uniform(-3, 3, (80, 1)) * _JITTERED[:, 4:]
GEOMETRIES = {
    "plain": abba.ParallelBeam(views(90), 128),
    "any angles": abba.ParallelBeam(ANGLES, 141, (101, 120), center=61.3, angle_unit="rad"),
    "coarse pixels": abba.ParallelBeam(views(90), 300, detector_spacing=0.01, pixel_size=0.025),
    "fine pixels": abba.ParallelBeam(views(90, 360), 90, pixel_size=(0.5, 0.7)),
    "narrow detector": abba.ParallelBeam(views(90, 360), 70, 130, center=15.0),
    "vectors": abba.Geometry(
        _JITTERED, divergent=False, detectors=150, image_shape=110, image_center=(7, -4)
    ),
    "large": abba.ParallelBeam(views(200), 400),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(1, 1), (5, 8), (37, 30)])
def test_the_nonuniform_fft_equals_its_sum(simd, dtype, shape):
    random = np.random.default_rng(0)
    image, steps = random.standard_normal(shape).astype(dtype), random.uniform(-0.1, 0.1, (9, 2))
    steps[:2] = [[0, 0.125], [-0.125, 0]]
    y, x = np.indices(shape) - np.array(shape)[:, None, None] // 2
    turns = steps[:, 0, None, None] * x + steps[:, 1, None, None] * y
    waves = np.exp(-2j * np.pi * np.arange(25)[:, None, None] * turns[:, None])
    radial = Radial(shape, steps, 25)
    lines, exact = radial.transform(image), np.sum(waves * image, axis=(2, 3))
    assert np.linalg.norm(lines - exact) < 2e-3 * np.linalg.norm(exact)
    assert abba.rre(radial.superpose(lines), 2 * np.tensordot(lines, waves.conj()).real) < 2e-3


@pytest.mark.parametrize("name", GEOMETRIES)
def test_they_agree_with_the_direct_projectors(name):
    geometry = GEOMETRIES[name]
    x, b = lopsided(geometry)
    for back, tolerance in (("pixel", 0.005), ("transpose", 0.02), ("filtered", 0.02)):
        (A, B), (Af, Bf) = (abba.projectors(geometry, back, e) for e in ("native", "fourier"))
        assert abba.rre(Af @ x, A @ x) < 0.005
        assert abba.rre(Bf @ b, B @ b) < tolerance, back


def test_the_transpose_is_exact():
    A, B = abba.projectors(GEOMETRIES["any angles"], "transpose", "fourier")
    assert max(abba.mismatch(A, B, samples=4), abba.mismatch(A, A.T, samples=4)) < 1e-12


def test_threads_and_pickles_change_nothing(threads):
    geometry = abba.ParallelBeam(views(400), 900)
    pair, x = abba.projectors(geometry, "filtered", "fourier", window="hann"), abba.shepp_logan(900)
    threads(1)
    expected = pair[1] @ (pair[0] @ x)
    threads(3)
    A, B = pickle.loads(pickle.dumps(pair))
    np.testing.assert_array_equal(B @ (A @ x), expected)


@pytest.mark.slow
def test_auto_goes_by_the_sizes():
    large = abba.ParallelBeam(views(360), 448)
    x, b = lopsided(large)
    fast, direct = (abba.reconstruct(b, large, engine=engine) for engine in ("auto", "native"))
    assert (fast.settings["engine"], direct.settings["engine"]) == ("fourier", "native")
    assert abba.rre(fast.x, x) < 1.05 * abba.rre(direct.x, x)
    np.testing.assert_array_equal(abba.fbp(b, large), abba.fbp(b, large, engine="fourier"))
    few = large.replace(angles=large.angles[::12])
    assert abba.reconstruct(b[::12], few).settings["engine"] == "native"
    assert abba.reconstruct(b, large, method="ab", maxiter=1).settings["engine"] == "native"


def fan(angles, columns=400, size=None, **options):
    return abba.FanBeam(angles, columns, size, **{"source_origin": 900.0} | options)


FANS = {
    "full turn": fan(views(600, 360)),
    "short scan": fan(views(450, 210), center=204.3),
    "offset detector": fan(views(700, 360), 260, 400, center=55.2),
    "uneven angles": fan(np.random.default_rng(2).uniform(-7, 7, 1200), angle_unit="rad"),
    "a missing wedge": fan(np.r_[views(200, 110), views(300, 170) + 2.6]),
    "backwards, and magnified": fan(-views(600, 360), origin_detector=500.0, detector_spacing=0.1),
    "small, and oblong": fan(views(240, 360), 120, (90, 110), source_origin=300.0),
}


@pytest.mark.parametrize("name", FANS)
@pytest.mark.matrix
def test_a_fans_agree_with_the_direct_projectors(name):
    geometry = FANS[name]
    x, b = lopsided(geometry)
    for back, tolerance in (("pixel", 0.01), ("transpose", 0.02), ("filtered", 0.035)):
        (A, B), (Af, Bf) = (
            abba.projectors(geometry, back, engine, window="hann")
            for engine in ("native", "fourier")
        )
        assert abba.rre(Af @ x, A @ x) < 0.005
        assert abba.rre(Bf @ b, B @ b) < tolerance, back
    assert abba.rre(Bf @ b, x) < 1.05 * abba.rre(B @ b, x)


@pytest.mark.parametrize("window", ["ram-lak", "shepp-logan"])
@pytest.mark.parametrize("name", ["full turn", "short scan", "offset detector"])
@pytest.mark.matrix
def test_a_fans_sharp_fbp_is_as_sharp_as_the_direct_one(name, window):
    geometry = FANS[name]
    x, b = abba.shepp_logan(geometry.image_shape, oversample=2), abba.shepp_logan_sinogram(geometry)
    inside = ndimage.binary_fill_holes(x > 0)
    direct, fast = (
        abba.rre(abba.fbp(b, geometry, window, engine=engine)[inside], x[inside])
        for engine in ("native", "fourier")
    )
    assert fast < 1.03 * direct


@pytest.mark.parametrize("count", [701, 1010, 1500])
def test_a_fans_filter_makes_no_rings_of_a_uniform_disc(count):
    geometry = fan(views(count, 360), 800, source_origin=1500.0)
    offsets = 1500 * np.sin(np.arctan((np.arange(800) - 399.5) / 1500))
    b = np.tile(2 * np.sqrt(np.maximum(380**2 - offsets**2, 0)), (count, 1)).astype("f4")
    image = abba.fbp(b, geometry, "hann", engine="fourier")
    assert abs(image[np.hypot(*np.indices(image.shape) - 399.5) < 350] - 1).max() < 0.003


@pytest.mark.parametrize("back", ["transpose", "pixel", "filtered"])
def test_a_fans_transposes_are_exact(back):
    geometry, random = fan(views(70, 215), 60, source_origin=150.0), np.random.default_rng(0)
    A, B = abba.projectors(geometry, back, "fourier")
    x, b = random.standard_normal(A.input_shape), random.standard_normal(A.output_shape)
    assert np.vdot(A @ x, b) == pytest.approx(np.vdot(x, A.T @ b), rel=1e-10)
    assert np.vdot(B @ b, x) == pytest.approx(np.vdot(b, B._adjoint @ x), rel=1e-10)


def test_a_fans_result_does_not_depend_on_the_threads(threads):
    A, B = abba.projectors(FANS["short scan"], "filtered", "fourier")
    x = abba.shepp_logan(400)
    threads(1)
    expected = B @ (A @ x)
    threads(3)
    np.testing.assert_array_equal(B @ (A @ x), expected)


def test_auto_takes_a_dense_fan_but_not_a_sparse_or_unsteady_one():
    dense = FANS["full turn"]
    vectors = dense.vectors.copy()
    vectors[::2, 2:4] += vectors[::2, 4:]
    unsteady = abba.Geometry(vectors, divergent=True, detectors=400, image_shape=400)
    engines = [fastest_engine(g) for g in (dense, fan(views(200, 360)), unsteady)]
    assert engines == ["fourier", "native", "native"]
    with pytest.raises(ValueError, match="a fan whose views differ in more than angle"):
        abba.projectors(unsteady, engine="fourier")


def test_a_cone_is_refused():
    with pytest.raises(ValueError, match="needs a 2D parallel or fan beam"):
        abba.projectors(abba.ConeBeam(views(9), (8, 20), source_origin=99.0), engine="fourier")
