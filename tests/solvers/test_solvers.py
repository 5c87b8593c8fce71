"""The compiled solvers against the reference, closed forms and SciPy."""

import numpy as np
import pytest
from scipy.sparse import linalg

import abba
from problems import (
    MATRIX,
    METHODS,
    RULES,
    STOPS,
    assert_same_run,
    dense,
    lopsided,
    make_problem,
    views,
)

# Many of these runs are ill-advised on purpose. test_any_operator.py checks the warnings.
pytestmark = pytest.mark.filterwarnings("ignore:(the solution has grown|B is far):RuntimeWarning")


@pytest.mark.parametrize(
    ("method", "rule", "restart"), [*MATRIX, ("ab_gmres", "gcv", 1), ("ba_gmres", "auto", 7)]
)
@pytest.mark.slow
def test_core_matches_the_reference(small, method, rule, restart):
    for stop in STOPS:
        options = {"regparam": rule, "stop": stop, "restart": restart, "maxiter": 18}
        options |= {"noise_norm": small.noise_norm, "x_true": small.x}
        runs = [
            getattr(home, method)(small.A, small.B, small.b, **options)
            for home in (abba, abba.reference)
        ]
        assert_same_run(*runs)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("restart", [None, 5])
@pytest.mark.parametrize("extra", ["x0", "L", "tv", "nonneg", "tv and nonneg"])
@pytest.mark.slow
def test_starts_penalties_and_priors_match_the_reference(small, method, restart, extra):
    options = {"restart": restart, "maxiter": 40, "x_true": small.x, "nonneg": "nonneg" in extra}
    options |= {"prior": "tv"} if "tv" in extra else {}
    options |= {"x0": {"x0": small.x[::-1]}, "L": {"L": abba.gradient(small.x.shape)}}.get(
        extra, {}
    )
    assert_same_run(
        *(
            getattr(home, method)(small.A, small.B, small.b, **options)
            for home in (abba, abba.reference)
        )
    )


@pytest.mark.parametrize("method", ["ab_gmres", "ba_gmres"])
@pytest.mark.parametrize("rule", ["gcv", "auto"])
@pytest.mark.slow
def test_long_runs_match_the_reference_at_every_simd_level(simd, method, rule):
    # A symmetric geometry has double eigenvalues, which rounding errors alone bring into the space.
    problem = make_problem(abba.ParallelBeam(views(20, 171) + 0.1, 40, (36, 33), center=20.3))
    runs = [
        getattr(home, method)(problem.A, problem.B, problem.b, rule, None, 70)
        for home in (abba, abba.reference)
    ]
    assert abba.rre(runs[0].x, runs[1].x) < 1e-5
    single = getattr(abba, method)(problem.A, problem.B, problem.b.astype("f4"), rule, None, 70)
    assert single.x.dtype == np.float32
    assert abba.rre(single.x, runs[1].x) < 2e-3


@pytest.mark.parametrize("method", ["ba_gmres", "lsqr", "lsmr"])
@pytest.mark.parametrize("back", ["pixel", "filtered"])
@pytest.mark.parametrize("penalized", [False, True])
@pytest.mark.slow
def test_a_leaning_basis_loses_no_accuracy(method, back, penalized):
    """The pixel-driven B leaves most vectors leaning, and the filtered one only some."""
    geometry = abba.ParallelBeam(views(20, 171) + 0.1, 40, (36, 33), center=20.3)
    problem = make_problem(geometry, back=back)
    options = {"regparam": None, "stop": None, "maxiter": 90}
    if penalized:
        options |= {"regparam": 0.05, "L": abba.gradient(problem.x.shape)}
    expected = getattr(abba.reference, method)(problem.A, problem.B, problem.b, **options)
    for dtype, tolerance in (("f8", 1e-9), ("f4", 1e-4)):
        result = getattr(abba, method)(problem.A, problem.B, problem.b.astype(dtype), **options)
        assert_same_run(result, expected, tolerance)


def random_pair(m, n):
    rng = np.random.default_rng(m)
    A = rng.standard_normal((m, n))
    return A, A.T + 0.3 * rng.standard_normal((n, m)), rng.standard_normal(m)


@pytest.mark.parametrize("home", [abba, abba.reference])
@pytest.mark.parametrize("lam", [0.0, 1.5])
def test_full_dimension_reaches_the_closed_form_limits(home, lam):
    def tikhonov(M, rhs):
        return np.linalg.solve(M.T @ M + lam**2 * np.eye(len(M)), M.T @ rhs)

    A, B, b = random_pair(30, 20)
    result = home.ba_gmres(A, B, b, lam, None)
    assert (result.iterations, result.stop_reason) == (20, "invariant_subspace")
    np.testing.assert_allclose(result.x, tikhonov(B @ A, B @ b), atol=1e-9)
    A, B, b = random_pair(20, 30)
    np.testing.assert_allclose(
        home.ab_gmres(A, B, b, lam, None).x, B @ tikhonov(A @ B, b), atol=1e-9
    )


def singular_product(m, n):
    """A has full rank and condition 10, and B has another null space than its transpose."""
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((size, min(m, n))))[0] for size in (m, n))
    A = U * np.geomspace(1, 0.1, min(m, n)) @ V.T
    B = A.T @ (np.eye(m) + 0.2 * rng.standard_normal((m, m)) / m**0.5)
    return A, B, A @ rng.standard_normal(n) + 0.1 * rng.standard_normal(m)


@pytest.mark.parametrize("home", [abba, abba.reference])
def test_ba_on_an_underdetermined_system_ends_at_the_least_norm_solution(home):
    """Rounding makes the space seem to grow on, into directions that A annihilates."""
    A, B, b = singular_product(80, 300)
    result = home.ba_gmres(A, B, b, None, None)
    assert (result.iterations, result.stop_reason) == (80, "invariant_subspace")
    assert abba.rre(result.x, np.linalg.lstsq(A, b)[0]) < 1e-10


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [(300, 80), (60, 20)])
def test_ab_on_an_overdetermined_system_stops_before_rounding_spoils_the_image(size, dtype):
    A, B, b = singular_product(*size)
    result = abba.ab_gmres(A, B, b.astype(dtype), None, None)
    residual = np.linalg.norm(b - A @ result.x)
    assert result.stop_reason == "invariant_subspace"
    assert result.history.residual_norm[-1] == pytest.approx(residual, rel=1e-3)
    assert residual < 1.01 * np.linalg.norm(b - A @ np.linalg.lstsq(A, b)[0])


def test_a_penalty_operator_reaches_general_form_tikhonov():
    A, _, b = random_pair(30, 20)
    L = abba.gradient((4, 5)).toarray()
    expected = np.linalg.solve(A.T @ A + 4 * L.T @ L, A.T @ b)
    np.testing.assert_allclose(abba.lsqr(A, A.T, b, 2.0, None, L=L).x, expected, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("home", [abba, abba.reference])
def test_ab_on_an_overdetermined_system_ends_at_the_least_squares_solution(home, dtype):
    A, _, b = random_pair(200, 40)
    result = home.ab_gmres(A, A.T, b.astype(dtype), None, None)
    assert abba.rre(result.x, np.linalg.lstsq(A, b)[0]) < (1e-3 if dtype == np.float32 else 1e-6)


@pytest.fixture(scope="module")
def matched():
    problem = make_problem(back="transpose")
    problem.run = lambda method, lam: getattr(abba, method)(
        problem.A, problem.B, problem.b, lam, None, 6
    ).x.ravel()
    return problem


class TestMatchedPair:
    @pytest.mark.parametrize("lam", [0.0, 3.0])
    def test_lsqr_is_scipys(self, matched, lam):
        theirs = linalg.lsqr(dense(matched.A), matched.b.ravel(), lam, 0, 0, iter_lim=6)[0]
        assert abba.rre(matched.run("lsqr", lam), theirs) < 1e-9

    def test_lsmr_is_scipys(self, matched):
        theirs = linalg.lsmr(
            linalg.aslinearoperator(matched.A), matched.b.ravel(), 0, 0, 0, maxiter=6
        )[0]
        assert abba.rre(matched.run("lsmr", None), theirs) < 1e-9

    def test_gmres_equals_lsqr_and_lsmr(self, matched):
        assert abba.rre(matched.run("ab_gmres", None), matched.run("lsqr", None)) < 1e-10
        assert abba.rre(matched.run("ba_gmres", None), matched.run("lsmr", None)) < 1e-10

    def test_hybrid_ba_equals_hybrid_lsmr_as_the_paper_states_it(self, matched):
        A, b = dense(matched.A), matched.b.ravel()
        V = (A.T @ b)[:, None]
        for _ in range(5):
            V = np.linalg.qr(np.column_stack([V, A.T @ A @ V[:, -1]]))[0]
        y = np.linalg.lstsq(
            np.vstack([A.T @ A @ V, 9 * np.eye(6)]), np.append(A.T @ b, np.zeros(6))
        )[0]
        assert abba.rre(matched.run("lsmr", 9.0), V @ y) < 1e-9
        assert abba.rre(matched.run("ba_gmres", 9.0), V @ y) < 1e-9

    def test_hybrid_ab_differs_from_hybrid_lsqr_for_every_lambda(self, matched):
        x = matched.run("ab_gmres", 30.0)
        assert (
            min(abba.rre(matched.run("lsqr", lam), x) for lam in np.geomspace(0.1, 100, 60)) > 0.01
        )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("restart", [None, 4])
def test_an_iteration_costs_one_a_and_one_b(small, method, rule, restart):
    calls = []

    def counted(operator):
        return lambda v: calls.append(operator) or operator @ v

    getattr(abba, method)(
        counted(small.A),
        counted(small.B),
        small.b,
        rule,
        "ncp" if rule == "gcv" else None,
        12,
        restart,
        noise_norm=small.noise_norm,
        x_true=small.x,
        callback=lambda state: calls.append("step"),
    )
    steps = calls.count("step")
    cycles, runs = -(-steps // (restart or steps)), 2 if rule == "auto" else 1
    for operator in (small.A, small.B):
        assert runs * steps <= calls.count(operator) <= runs * (steps + 2 * cycles)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{"restart": 3}, {"prior": "tv", "nonneg": True}])
def test_the_history_is_true_and_watching_changes_nothing(small, method, options):
    solve = getattr(abba, method)
    images = []
    options = {"stop": None, "maxiter": 14, **options}
    watched = solve(
        small.A, small.B, small.b, x_true=small.x, callback=lambda s: images.append(s.x), **options
    )
    np.testing.assert_array_equal(watched.x, solve(small.A, small.B, small.b, **options).x)
    images[-1] = watched.x
    np.testing.assert_allclose(
        watched.history.residual_norm, [np.linalg.norm(small.b - small.A @ x) for x in images]
    )
    np.testing.assert_allclose(watched.history.error, [abba.rre(x, small.x) for x in images])


@pytest.mark.parametrize("method", ["ab_gmres", "ba_gmres"])
@pytest.mark.parametrize("options", [{"stop": "rns"}, {"stop": None, "restart": 10, "maxiter": 30}])
def test_the_lcurve_is_not_caught_by_the_bend_at_the_largest_singular_value(method, options):
    A, B = abba.projectors(abba.ParallelBeam(views(50), 96))
    x = abba.shepp_logan(96, oversample=3)
    assert (
        abba.rre(
            getattr(abba, method)(A, B, abba.add_noise(A @ x, 0.025), "lcurve", **options).x, x
        )
        < 0.3
    )


@pytest.mark.parametrize("method", ["ab_gmres", "ba_gmres"])
def test_the_discrepancy_principle_meets_its_bound(small, method):
    result = getattr(abba, method)(
        small.A, small.B, small.b, "dp", "dp", noise_norm=small.noise_norm
    )
    assert result.stop_reason == "dp"
    assert result.history.residual_norm[-1] == pytest.approx(1.02 * small.noise_norm, rel=1e-6)
    assert result.history.residual_norm[-2] > 1.02 * small.noise_norm


@pytest.mark.parametrize("method", ["ab_gmres", "ba_gmres"])
@pytest.mark.parametrize(
    "options",
    [{"regparam": r} for r in ("lcurve", "gcv", "dp", "auto")] + [{"prior": "tv", "nonneg": True}],
)
@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.matrix
def test_scaling_changes_the_image_only_by_the_scale(small, method, options, scale, dtype):
    def solve(a, c, d):
        return getattr(abba, method)(
            lambda v: a * (small.A @ v),
            lambda v: c * (small.B @ v),
            (d * small.b).astype(dtype),
            stop=None,
            maxiter=14,
            noise_norm=d * small.noise_norm,
            image_shape=small.x.shape,
            **options,
        ).x * (a / d)

    for factors in 1 + (scale - 1) * np.eye(3):
        assert abba.rre(solve(*map(float, factors)), solve(1, 1, 1)) < (
            1e-3 if dtype == np.float32 else 1e-6
        )


@pytest.mark.parametrize("pixel_size", [0.1, 0.25])
@pytest.mark.parametrize("fan", [False, True])
def test_a_disc_comes_back_in_physical_units(pixel_size, fan):
    kind, distances = (abba.FanBeam, {"source_origin": 50.0}) if fan else (abba.ParallelBeam, {})
    geometry = kind(views(120, 360), 100, detector_spacing=0.15, pixel_size=pixel_size, **distances)
    offset = (np.arange(100) - 49.5) * 0.15
    offset = offset / np.hypot(1, offset / 50) if fan else offset
    image = abba.reconstruct(
        np.tile(0.04 * np.sqrt(np.maximum(25 - offset**2, 0)), (120, 1)), geometry
    ).x
    middle = slice(len(image) * 2 // 5, len(image) * 3 // 5)
    assert image[middle, middle].mean() == pytest.approx(0.02, rel=0.01)


@pytest.mark.parametrize("home", [abba, abba.reference])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.slow
def test_degenerate_problems_give_a_result_and_a_reason(small, home, method, rule):
    def solve(A, B, b, **options):
        result = getattr(home, method)(A, B, b, rule, noise_norm=1e-3, **options)
        assert np.isfinite(result.x).all()
        assert len(result.history.residual_norm) == result.iterations
        return result

    zero = solve(small.A, small.B, 0 * small.b)
    assert (zero.stop_reason, zero.x.any()) == ("zero_residual", False)
    b = np.random.default_rng(0).standard_normal(12)
    identity = solve(np.eye(12), np.eye(12), b, stop=None)
    assert (identity.iterations, identity.stop_reason) == (1, "invariant_subspace")
    if rule in (None, "gcv", "auto"):
        np.testing.assert_allclose(identity.x, b, rtol=1e-6)
    assert not solve(np.eye(12), np.zeros((12, 12)), b).x.any()
    for geometry in (
        abba.ParallelBeam([0.3], 9),
        abba.ParallelBeam(views(9), 1, 4),
        abba.ParallelBeam([0.0], 1),
    ):
        for stop in STOPS:
            assert (
                solve(*abba.projectors(geometry), 1 + lopsided(geometry)[1], stop=stop).iterations
                > 0
            )
