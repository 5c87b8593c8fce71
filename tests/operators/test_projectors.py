import numpy as np
import pytest
from scipy import ndimage

import abba
from abba._operators.native import NativeProjector
from problems import dense, lopsided, views

PARALLEL = abba.ParallelBeam(views(37) + 0.01, 141, (90, 120), 0.9, 1.1, center=66.3)
FAN = abba.FanBeam(
    views(41, 360), 150, (110, 97), 1.6, 1.0, 77.1, source_origin=210.0, origin_detector=120.0
)
CONE = abba.ConeBeam(
    views(19, 360),
    (52, 67),
    (40, 46, 50),
    (1.3, 1.4),
    1.0,
    31.5,
    source_origin=160.0,
    origin_detector=70.0,
    center_row=27.0,
)


def helix():
    vectors = CONE.vectors.copy()
    vectors[:, [2, 5]] += np.linspace(-8, 8, len(vectors))[:, None]
    tilt = np.array([[1, 0, 0], [0, np.cos(0.3), -np.sin(0.3)], [0, np.sin(0.3), np.cos(0.3)]])
    return abba.ConeBeam.from_vectors(
        (vectors.reshape(-1, 3) @ tilt).reshape(-1, 12), CONE.detectors, CONE.image_shape
    )


PARALLEL_3D = abba.Geometry(
    helix().vectors * np.repeat([1, 0, 0.8, 0.8], 3),
    divergent=False,
    detectors=(52, 67),
    image_shape=(40, 46, 50),
)


def leaning(roll, tilt):
    """A detector that is a little out of true, as on real scanners."""
    vectors = CONE.vectors.reshape(-1, 4, 3).copy()
    across, up = vectors[:, 2].copy(), vectors[:, 3].copy()
    vectors[:, 2] += roll * up
    vectors[:, 3] += tilt * np.cross(across, up) - roll * across
    return abba.ConeBeam.from_vectors(vectors.reshape(-1, 12), CONE.detectors, CONE.image_shape)


ALL = {
    "parallel": PARALLEL,
    "fan": FAN,
    "cone": CONE,
    "leaning": leaning(0.02, 0.03),
    "tilted helix": helix(),
    "parallel3d": PARALLEL_3D,
}
every_geometry = pytest.mark.parametrize("geometry", ALL.values(), ids=ALL)
precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@every_geometry
@precisions
def test_forward_matches_analytic_integrals(simd, geometry, dtype):
    image, exact = lopsided(geometry)
    data = abba.projectors(geometry)[0] @ image.astype(dtype)
    assert data.dtype == dtype
    assert abba.rre(data, exact) < (0.012 if geometry.ndim == 2 else 0.03)


@every_geometry
@precisions
def test_transpose_passes_the_dot_test(simd, geometry, dtype):
    A, At = abba.projectors(geometry, back="transpose")
    rng = np.random.default_rng(0)
    x, y = rng.random(A.input_shape, dtype), rng.random(A.output_shape, dtype)
    left, right = np.vdot((A @ x).astype(float), y), np.vdot(x, (At @ y).astype(float))
    assert left == pytest.approx(right, rel=1e-6 if dtype == np.float32 else 1e-12)


@every_geometry
def test_pixel_driven_back_projection_is_near_the_transpose_on_smooth_data(simd, geometry):
    data = lopsided(geometry)[1].astype(np.float32)
    assert (
        abba.rre(
            abba.projectors(geometry)[1] @ data, abba.projectors(geometry, "transpose")[1] @ data
        )
        < 0.04
    )


def test_pixel_driven_back_projection_interpolates_linearly(simd):
    data = np.random.default_rng(1).random(PARALLEL.sinogram_shape)
    y, x = (1.1 * (np.arange(n) - (n - 1) / 2) for n in PARALLEL.image_shape)
    expected = sum(
        np.interp(
            (x * np.cos(a) - y[:, None] * np.sin(a)) / 0.9 + 66.3,
            np.arange(-1, 142),
            np.pad(view, 1),
        )
        for a, view in zip(PARALLEL.angles, data, strict=True)
    )
    np.testing.assert_allclose(
        abba.projectors(PARALLEL)[1] @ data, expected * 1.1**2 / 0.9, rtol=1e-10
    )


@pytest.mark.parametrize("roll", [0, 0.004, -0.05, 0.3])
@pytest.mark.slow
def test_voxel_driven_back_projection_interpolates_bilinearly(simd, roll):
    geometry = leaning(roll, roll).replace(image_shape=(300, 9, 70), pixel_size=(0.2, 6, 1))
    data = np.random.default_rng(1).random(geometry.sinogram_shape)
    voxels = np.indices(geometry.image_shape)[::-1].reshape(3, -1).T
    expected = 0
    for origin, direction, view in zip(*geometry._voxel_rays(), data, strict=True):
        depth, *place = np.linalg.solve(direction.T, (voxels - origin[0]).T)
        at = np.array(place[::-1]) / depth
        expected += ndimage.map_coordinates(view, at, order=1, mode="grid-constant") / depth**2
    image = NativeProjector(geometry, "fbp") @ data
    np.testing.assert_allclose(image.ravel(), expected, rtol=1e-9, atol=1e-9)


@every_geometry
@pytest.mark.parametrize("back", ["pixel", "transpose", "filtered"])
def test_the_thread_count_never_shows(threads, geometry, back):
    A, B = abba.projectors(geometry, back)
    image = np.random.default_rng(0).random(A.input_shape, np.float32)
    results = []
    for count in (1, 2, 7):
        threads(count)
        results.append(B @ (A @ image))
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])


def test_forward_matches_astra_linear(simd, astra):
    image = lopsided(PARALLEL)[0].astype(np.float32)
    theirs = abba.projectors(PARALLEL, engine="astra")[0] @ image
    assert abba.rre(abba.projectors(PARALLEL)[0] @ image, theirs) < 1e-3


@pytest.mark.parametrize("kind", ["parallel", "fanflat", "parallel_vec", "fanflat_vec"])
def test_astra_geometries_keep_their_orientation(astra, kind):
    distances = (200, 100) if "fan" in kind else ()
    proj = astra.create_proj_geom(kind.removesuffix("_vec"), 1.2, 110, views(20, 300), *distances)
    proj = astra.geom_postalignment(proj, 4.5) if "vec" in kind else proj
    vol = astra.create_vol_geom(60, 80, -35, 45, -32, 28)
    geometry = abba.from_astra(proj, vol)
    image = lopsided(geometry)[0].astype(np.float32)
    projector = astra.create_projector("line_fanflat" if distances else "linear", proj, vol)
    theirs = astra.projector.direct_FP(projector, image, out=np.zeros((20, 110), np.float32))
    astra.projector.delete(projector)
    assert abba.rre(abba.projectors(geometry)[0] @ image, theirs) < 0.01
    assert abba.from_astra(*geometry.to_astra()) == geometry


@pytest.mark.parametrize("kind", ["cone", "parallel3d"])
def test_3d_vectors_are_astras(astra, kind):
    proj = astra.create_proj_geom(
        kind, 1.2, 0.7, 9, 11, views(5, 300), *((200, 100) if kind == "cone" else ())
    )
    geometry = abba.from_astra(proj, astra.create_vol_geom(6, 7, 8))
    assert (geometry.image_shape, geometry.sinogram_shape) == ((8, 6, 7), (5, 9, 11))
    np.testing.assert_allclose(geometry.vectors, astra.geom_2vec(proj)["Vectors"], atol=1e-12)
    same = abba.from_astra(astra.geom_2vec(proj), astra.create_vol_geom(6, 7, 8))
    np.testing.assert_allclose(same.vectors, geometry.vectors, atol=1e-12)


def test_the_central_plane_of_a_cone_is_a_fan():
    options = {"source_origin": 120.0, "origin_detector": 40.0}
    fan = abba.FanBeam(views(23, 360), 64, 48, **options)
    cone = abba.ConeBeam(fan.angles, (5, 64), (5, 48, 48), **options)
    image = lopsided(fan)[0]
    volume = np.broadcast_to(image[::-1], cone.image_shape)  # ASTRA's 2D rows run against y
    assert (
        abba.rre((abba.projectors(cone)[0] @ volume)[:, 2], abba.projectors(fan)[0] @ image) < 1e-10
    )


def test_shaped_in_shaped_out_and_flat_in_flat_out(small):
    assert (small.A @ small.x).shape == small.b.shape
    np.testing.assert_array_equal(small.B @ small.b.ravel(), (small.B @ small.b).ravel())
    np.testing.assert_array_equal(
        small.A @ np.asfortranarray(small.x).astype(">f8"), small.A @ small.x
    )
    with pytest.raises(
        ValueError, match=r"shape \(24, 14\) .* 14 angles and 24 detectors; pass sinogram.T"
    ):
        small.B @ small.b.T


@pytest.mark.parametrize("back", ["pixel", "transpose", "filtered"])
def test_mismatch_estimates_the_distance_from_a_multiple_of_the_transpose(small, back):
    A, B = abba.projectors(small.geometry, back)
    At, M = dense(A).T, dense(B)
    exact = np.linalg.norm(M - np.vdot(M, At) / np.vdot(At, At) * At) / np.linalg.norm(M)
    assert abba.mismatch(A, B) == pytest.approx(exact, rel=0.12, abs=1e-12)
    assert abba.mismatch(lambda v: A @ v, lambda v: 1e6 * (B @ v), shape=A.shape) == pytest.approx(
        abba.mismatch(A, B), abs=1e-12
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: abba.ParallelBeam(np.arange(180.0), 64), "looks like degrees"),
        (lambda: abba.ParallelBeam([0, np.nan], 64), "NaN"),
        (lambda: abba.ParallelBeam([], 64), "one or more angles"),
        (lambda: abba.ParallelBeam([0], 64, pixel_size=0), "pixel_size"),
        (lambda: abba.FanBeam([0], 64, source_origin=10.0), "source is inside the image"),
        (lambda: abba.projectors(PARALLEL, back="pixels"), "did you mean 'pixel'"),
        (lambda: abba.projectors(PARALLEL, device="gpu"), "must be 'cpu', 'cuda'"),
        (lambda: abba.set_simd("sse9"), "baseline"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.filterwarnings("error")
def test_large_radians_are_not_taken_for_degrees():
    assert abba.ParallelBeam(100 * np.pi + views(90), 8).angles[0] == 100 * np.pi
    assert abba.ParallelBeam(np.arange(180.0), 8, angle_unit="deg").angles[90] == np.pi / 2
