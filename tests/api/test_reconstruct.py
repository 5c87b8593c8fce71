"""The defaults, the priors, stacks, volumes, and the mistakes that users make."""

import threading

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls

import abba
from abba._phantoms import integrate
from problems import dense, lopsided, make_problem, views

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module", params=[(40, 0.02), (180, 0.08)])
def noisy(request):
    problem = make_problem(
        abba.ParallelBeam(views(request.param[0]), 80), request.param[1], np.float32
    )
    runs = (
        abba.ab_gmres(problem.A, problem.B, problem.b, lam, None, 40, x_true=problem.x)
        for lam in np.geomspace(1, 3000, 25)
    )
    problem.best = min(run.history.error.min() for run in runs)
    return problem


def test_the_default_is_near_the_best_lambda_and_estimates_the_noise(noisy):
    result = abba.reconstruct(noisy.b, noisy.geometry)
    assert abba.rre(result.x, noisy.x) < 1.25 * noisy.best
    assert result.noise_norm == pytest.approx(noisy.noise_norm, rel=0.2)
    assert (result.stop_reason, result.warnings) == ("auto", ())
    np.testing.assert_array_equal(
        abba.reconstruct(noisy.b, noisy.geometry, **result.settings).x, result.x
    )


@pytest.mark.parametrize("solver", [abba.ab_gmres, abba.ba_gmres])
@pytest.mark.parametrize("restart", [None, 10])
@pytest.mark.slow
def test_running_longer_does_no_harm(noisy, solver, restart):
    error = solver(
        noisy.A, noisy.B, noisy.b, stop=None, maxiter=150, restart=restart, x_true=noisy.x
    ).history.error
    assert error[-1] < min(1.25 * noisy.best, 1.03 * error[39])


def test_noise_that_the_detector_has_blurred_is_held_back_too():
    problem = make_problem(abba.ParallelBeam(views(90), 80), 0.0, np.float32)
    b = problem.b + gaussian_filter1d(abba.add_noise(problem.b, 0.08) - problem.b, 0.8)
    plain, auto = (
        abba.ab_gmres(problem.A, problem.B, b, rule, None, x_true=problem.x).history.error
        for rule in (None, "auto")
    )
    assert auto[-1] < 1.25 * plain.min() < plain[-1] / 2


def test_tv_and_nonneg_beat_every_tikhonov_image(noisy):
    result = abba.reconstruct(noisy.b, noisy.geometry, prior="tv", nonneg=True)
    assert result.x.min() >= 0
    assert abba.rre(result.x, noisy.x) < 0.6 * noisy.best
    flatter = abba.reconstruct(noisy.b, noisy.geometry, prior="tv", regparam=10 * result.regparam)
    assert flatter.regparam == 10 * result.regparam
    assert flatter.relative_residual > result.relative_residual


def test_nonneg_is_solved_for_and_not_just_clipped():
    problem = make_problem(abba.ParallelBeam(views(24), 16, 12), 0.1, back="transpose")
    exact = nnls(dense(problem.A), problem.b.ravel())[0]
    solved, free = (
        abba.ba_gmres(problem.A, problem.B, problem.b, None, None, 400, nonneg=flag).x
        for flag in (True, False)
    )
    assert abba.rre(solved, exact) < 0.25 * abba.rre(np.maximum(free, 0), exact)


def stack_of(geometry, rows, dtype=np.float32):
    clean = lopsided(geometry)[1]
    return np.stack(
        [abba.add_noise(clean * (row + 1), 0.004 * (row % 9 + 1), seed=row) for row in range(rows)],
        axis=1,
    ).astype(dtype)


@pytest.mark.parametrize(
    "geometry",
    [
        abba.ParallelBeam(views(21), 37, (30, 35), center=17.2),
        abba.FanBeam(views(19, 360), 41, 33, source_origin=90.0),
    ],
    ids=["parallel", "fan"],
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "options",
    [
        {"denoise": None},
        {"back": "filtered", "maxiter": 5},
        {"method": "ba", "restart": 6},
        {"prior": "tv", "nonneg": True, "maxiter": 30},
    ],
)
@pytest.mark.slow
def test_a_stack_equals_its_slices(simd, geometry, dtype, options):
    data = stack_of(geometry, 35, dtype)
    data[:, 3] = 0
    stack = abba.reconstruct(data, geometry, **options)
    assert stack.x.shape == (35, *geometry.image_shape)
    assert (stack.stop_reason[3], stack.x[3].any()) == ("zero_residual", False)
    for row in (0, 8, 31, 34):
        single = abba.reconstruct(data[:, row], geometry, **options)
        assert stack.iterations[row] == single.iterations
        assert stack.regparam[row] == pytest.approx(single.regparam, rel=1e-2)
        assert abba.rre(stack.x[row], single.x) < (
            1e-6 if dtype == np.float64 else 5e-3 if "prior" in options else 1e-4
        )


def test_a_stack_does_not_depend_on_the_thread_count(threads, small):
    data = stack_of(small.geometry, 32)
    threads(1)
    expected = abba.reconstruct(data, small.geometry).x
    threads(3)
    np.testing.assert_array_equal(abba.reconstruct(data, small.geometry).x, expected)


def test_an_exception_in_one_slice_ends_the_stack(small):
    with pytest.raises(ZeroDivisionError):
        abba.reconstruct(
            stack_of(small.geometry, 32), small.geometry, callback=lambda s: 1 / (s.row - 5)
        )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "ba", "regparam": "gcv", "stop": "ncp"},
        {"method": "lsqr"},
        {"back": "filtered"},
        {"prior": "tv", "nonneg": True},
    ],
)
def test_cone_beam_volumes(options):
    problem = make_problem(
        abba.ConeBeam(views(40, 360), (30, 34), (26, 28, 30), source_origin=120.0), 0.01, np.float32
    )
    assert abba.rre(abba.reconstruct(problem.b, problem.geometry, **options).x, problem.x) < (
        0.1 if "prior" in options else 0.2
    )


def test_a_long_object_in_a_cone_has_no_bright_end_slices():
    geometry = abba.ConeBeam(views(40, 360), (16, 32), source_origin=60.0)
    rod = integrate(np.array([[1, 0.7, 0.7, 50, 0, 0, 0, 0]]), geometry)
    image = abba.reconstruct(rod, geometry).x
    assert image.shape == geometry.image_shape
    np.testing.assert_allclose(image[:, 12:20, 12:20].mean(axis=(1, 2)), 1, atol=0.1)


def test_a_memory_limit_picks_a_restart_or_refuses():
    problem = make_problem(abba.ParallelBeam(views(200), 128), 0.02, np.float32)
    result = abba.reconstruct(problem.b, problem.geometry, memory="6MB")
    assert 3 <= result.settings["restart"] < 20
    assert abba.rre(result.x, problem.x) < 1.1 * abba.rre(
        abba.reconstruct(problem.b, problem.geometry).x, problem.x
    )
    with pytest.raises(MemoryError, match=r"restart=\d+ would fit"):
        abba.reconstruct(problem.b, problem.geometry, memory="6MB", restart=50)
    with pytest.raises(MemoryError, match=r"needs .* MB .* limit is 1 MB"):
        abba.reconstruct(problem.b, problem.geometry, memory="1MB")


@pytest.mark.parametrize("width", [1.2, 1.8])
def test_an_object_wider_than_the_detector_has_no_bright_rim(width):
    geometry = abba.ParallelBeam(views(90), 64)
    data = integrate(np.array([[1, width, 0.85 * width, 1, 0.05, 0, 0, 20]]), geometry)
    truth = np.ones((64, 64))
    result = abba.reconstruct(data, geometry, x_true=truth)
    assert "padded" in result.warnings[0]
    np.testing.assert_allclose([result.x[32, 1:-1], result.x[1:-1, 32]], 1, atol=0.3)
    assert result.history.error[-1] == pytest.approx(abba.rre(result.x, truth))
    assert abba.reconstruct(data, geometry, pad=0).x.max() > 1.5 * result.x.max()


def test_padding_on_request_is_no_cause_for_a_warning(small):
    result = abba.reconstruct(small.b, small.geometry, pad=5)
    assert (result.settings["pad"], result.warnings) == ((5, 5), ())


def test_an_object_that_just_fills_the_image_is_not_padded():
    geometry = abba.ParallelBeam(views(60), 64)
    assert abba.reconstruct(abba.projectors(geometry)[0] @ np.ones((64, 64)), geometry).settings[
        "pad"
    ] == (0, 0)


HALF_TURN = abba.ParallelBeam(views(64), 64)
FAN = abba.FanBeam(views(90, 360), 64, source_origin=130.0)


@pytest.mark.parametrize(
    ("data", "geometry", "message"),
    [
        (np.exp(-lopsided(HALF_TURN)[1] / 30), HALF_TURN, "intensities"),
        (-lopsided(HALF_TURN)[1], HALF_TURN, "minus sign"),
        (lopsided(HALF_TURN)[1].T, HALF_TURN, "transposed"),
        (lopsided(HALF_TURN.replace(angles=views(64, 360)))[1], HALF_TURN, "looks like 360°"),
        (lopsided(HALF_TURN)[1], HALF_TURN.replace(angles=views(64, 360)), "looks like 180°"),
        (lopsided(HALF_TURN.replace(center=36.0))[1], HALF_TURN, "opposite rays meet at 36"),
        (lopsided(FAN)[1], FAN.replace(angles=-FAN.angles), "rotation reversed"),
        (lopsided(HALF_TURN)[1][:1], HALF_TURN.replace(angles=[0.0]), "one view"),
    ],
)
def test_common_mistakes_are_named(data, geometry, message):
    with pytest.warns(UserWarning, match=message):
        assert (
            message in abba.reconstruct(abba.add_noise(data, 0.01), geometry, maxiter=3).warnings[0]
        )


def test_wrong_shapes_are_named():
    data = lopsided(FAN)[1]
    with pytest.raises(ValueError, match=r"pass sinogram\.T"):
        abba.reconstruct(data.T, FAN)
    with pytest.raises(ValueError, match="one angle per view"):
        abba.reconstruct(data[1:], FAN)
    with pytest.raises(ValueError, match=r"transpose\(1, 0, 2\)"):
        abba.reconstruct(np.stack([data] * 3), FAN)
    assert abba.reconstruct(data[:, None], FAN).x.shape == (1, 64, 64)


@pytest.mark.parametrize("method", ["ab", "fa"])
def test_a_stacks_callback_may_read_the_image_under_a_lock(small, method):
    data = np.stack([small.b * (1 + row) for row in range(32)], axis=1)
    lock, last = threading.Lock(), {}

    def keep(state):
        with lock:
            last[state.row] = state.x

    options = {"method": method, "stop": None, "maxiter": 3, "pad": 1}
    result = abba.reconstruct(data, small.geometry, callback=keep, **options)
    assert abba.rre(np.array([last[row] for row in range(32)]), result.x) < 1e-6
    tracked = abba.reconstruct(data, small.geometry, x_true=result.x, **options)
    assert max(history.error[-1] for history in tracked.history) < 1e-6
