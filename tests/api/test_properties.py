"""Any geometry and any options give a right answer or a clear error, and never a crash."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abba
from abba import _core
from abba._statistics import median
from problems import METHODS, RULES, STOPS

pytestmark = pytest.mark.filterwarnings(
    "ignore:angles run from", "ignore:(the solution has grown|B is|λ is at):RuntimeWarning"
)
seeded = settings(max_examples=250, derandomize=True, deadline=None, database=None)
sizes = st.integers(1, 21)
WILD = [0.0, -1.0, 1e-300, 1e-9, 1e9, 1e300, np.inf, np.nan]


def mostly(low, high):
    return st.integers(0, 11).flatmap(
        lambda k: st.sampled_from(WILD) if k == 11 else st.floats(low, high)
    )


@st.composite
def geometry_arguments(draw):
    kind = draw(st.sampled_from([abba.ParallelBeam, abba.FanBeam, abba.ConeBeam]))
    volume = kind is abba.ConeBeam
    axis_aligned = st.sampled_from(list(np.arange(8) * np.pi / 4))
    options = {
        "angles": draw(st.lists(mostly(-3, 3) | axis_aligned, min_size=1, max_size=4)),
        "detectors": draw(st.tuples(sizes, sizes) if volume else st.integers(1, 70)),
        "image_shape": draw(st.tuples(*[sizes] * (2 + volume))),
        "detector_spacing": draw(mostly(0.05, 9)),
        "pixel_size": draw(mostly(0.2, 3)),
        "center": draw(st.none() | mostly(-40, 90)),
    }
    if kind is not abba.ParallelBeam:
        options |= {"source_origin": draw(mostly(3, 200)), "origin_detector": draw(mostly(0, 100))}
    return kind, options


def joseph(geometry, image):
    """Ray by ray. Also says which rays are so near a diagonal that either axis may be stepped."""
    from scipy.ndimage import map_coordinates

    volume = image.reshape((1, *image.shape)[-3:]).T
    rows, columns = np.indices((1, *geometry.sinogram_shape[1:])[-2:]).reshape(2, -1)
    origins, directions = (
        (np.stack([1 + 0 * rows, columns, rows], axis=1) @ field).reshape(-1, 3)
        for field in geometry._voxel_rays()
    )
    sums, ties = [], []
    for origin, direction in zip(origins, directions, strict=True):
        axis = abs(direction).argmax()
        step = direction / direction[axis]
        points = origin + (np.arange(volume.shape[axis]) - origin[axis])[:, None] * step
        samples = map_coordinates(volume, np.clip(points.T, -5, 1e6), order=1, mode="grid-constant")
        sums.append(samples.sum() * np.linalg.norm(step * geometry._spacing()))
        ties.append(np.sort(abs(step))[1] > 1 - 1e-6)
    return np.array(sums), np.array(ties)


@seeded
@given(
    geometry_arguments(),
    st.sampled_from(_core.simd_levels()),
    st.sampled_from([np.float32, np.float64]),
)
@pytest.mark.slow
def test_any_geometry(arguments, level, dtype):
    kind, options = arguments
    try:
        geometry = kind(**options)
    except ValueError as error:
        assert any(word in str(error) for word in (*options, "degenerate", "vectors"))
        return
    rng = np.random.default_rng(0)
    x, y = rng.random(geometry.image_shape), rng.random(geometry.sinogram_shape)
    A, B = abba.projectors(geometry)
    abba.set_simd("baseline")
    plain_back = B @ y
    abba.set_simd(level)
    try:
        forward, back, transposed = A @ x.astype(dtype), B @ y.astype(dtype), A.T @ y.astype(dtype)
    finally:
        abba.set_simd()
    assert all(np.isfinite(result).all() for result in (forward, back, transposed))
    if set(WILD[2:]) & {options[name] for name in options if np.ndim(options[name]) == 0}:
        return  # positions are beyond what floating point resolves
    tolerance = 2e-3 if dtype == np.float32 else 1e-9
    expected, ties = joseph(geometry, x)
    np.testing.assert_allclose(
        forward.ravel()[~ties], expected[~ties], atol=tolerance * max(expected.max(), 1)
    )
    np.testing.assert_allclose(back, plain_back, atol=tolerance * max(plain_back.max(), 1))
    assert np.vdot(forward, y) == pytest.approx(
        np.vdot(x, transposed), rel=tolerance, abs=tolerance
    )


@seeded
@given(
    st.tuples(st.integers(1, 12), st.integers(1, 12), st.integers(0, 12)),
    st.sampled_from(METHODS),
    st.fixed_dictionaries(
        {
            "regparam": st.sampled_from(RULES) | mostly(0, 5),
            "stop": st.sampled_from(STOPS),
            "maxiter": st.integers(1, 25),
            "restart": st.none() | st.integers(1, 30),
            "noise_norm": mostly(0, 5),
            "tol": mostly(0, 0.5),
            "prior": st.sampled_from([None, None, "tv"]),
            "nonneg": st.booleans(),
        }
    ),
    st.sampled_from([np.float32, np.float64]),
)
def test_any_options_on_any_small_system(dimensions, method, options, dtype):
    m, n, rank = dimensions
    rng = np.random.default_rng(dimensions)
    A = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    B, b = A.T + 0.05 * rng.standard_normal((n, m)), rng.standard_normal(m).astype(dtype)
    try:
        result = getattr(abba, method)(A, B, b, image_shape=(n,), **options)
    except ValueError as error:
        # With A = 0 and B != 0, a prior's system has no solution at all.
        hopeless = rank == 0 or any(value in (1e9, 1e300) for value in options.values())
        assert any(name in str(error) for name in options) or (hopeless and "NaN" in str(error))
        return
    assert result.iterations <= options["maxiter"]
    assert result.x.min() >= 0 or not options["nonneg"]
    rounding = (
        100 * np.finfo(dtype).eps * np.linalg.norm(A) * np.linalg.norm(result.x.astype(float))
    )
    claimed = result.relative_residual * np.linalg.norm(b)
    assert claimed == pytest.approx(
        np.linalg.norm(b - A @ result.x.ravel()), rel=0.02, abs=1e-3 + rounding
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8])
@pytest.mark.parametrize("shape", [(1,), (8,), (5, 6), (6, 5), (3, 4, 5)])
def test_the_median_by_sorting_is_that_of_numpy(shape, dtype):
    values = (255 * np.random.default_rng(0).random(shape)).astype(dtype)
    with_a_gap = np.where(values == values.max(), np.nan, values)
    for array, axis in itertools.product((values, with_a_gap), (None, *range(len(shape)))):
        before = array.copy()
        np.testing.assert_array_equal(median(array, axis), np.median(array, axis), strict=True)
        np.testing.assert_array_equal(array, before)
