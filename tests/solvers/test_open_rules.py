"""A user's rule for λ, the projected problem that it sees, weighted GCV and the optimal λ."""

import pickle

import numpy as np
import pytest
from scipy.optimize import brentq

import abba
import scan_files
from problems import METHODS, assert_same_run, dense, lopsided, make_problem, views

pytestmark = pytest.mark.filterwarnings("ignore:(the solution has grown|B is far):RuntimeWarning")
HOMES = pytest.mark.parametrize("home", [abba, abba.reference], ids=["core", "reference"])
EXTRAS = {
    "plain": lambda small: {},
    "restart": lambda small: {"restart": 5, "x0": small.x[::-1] / 2},
    "L": lambda small: {"L": abba.gradient(small.x.shape)},
    "weights": lambda small: {"weights": 1 + np.arange(small.b.size).reshape(small.b.shape) % 3},
    "recycle": lambda small: {"restart": 4, "recycle": 3},
}
CASES = [(m, extra) for m in METHODS for extra in EXTRAS if extra != "recycle" or "gmres" in m]


def solve(problem, method="ab_gmres", home=abba, **options):
    options = {"stop": None, "maxiter": 12, "x_true": problem.x} | options
    return getattr(home, method)(problem.A, problem.B, problem.b, **options)


def a_tenth(projected):
    return 0.1 * np.mean(projected.singular_values)


@HOMES
@pytest.mark.parametrize(("method", "extra"), CASES)
def test_the_projected_problem_is_the_one_that_was_solved(small, home, method, extra):
    options, given, states = EXTRAS[extra](small), [], []

    def rule(projected):
        given.append(projected)
        return a_tenth(projected)

    def callback(state):
        assert state.projected is given[-1] and state.regparam == a_tenth(given[-1])
        assert state.projected.misfit(state.regparam) == pytest.approx(state.residual_norm)
        states.append(state.x)

    solve(small, method, home, regparam=rule, callback=callback, **options)
    assert len(given) == len(states) == 12
    if "L" in options:
        penalty = np.linalg.norm(options["L"] @ states[-1].ravel())
        assert given[-1].solution_norm(a_tenth(given[-1])) == pytest.approx(penalty)


@pytest.mark.parametrize("rule", [a_tenth, "wgcv", "optimal"])
@pytest.mark.parametrize(("method", "extra"), CASES)
@pytest.mark.matrix
def test_the_core_matches_the_reference(small, rule, method, extra):
    options = EXTRAS[extra](small) | {"regparam": rule}
    assert_same_run(*(solve(small, method, home, **options) for home in (abba, abba.reference)))


def test_its_norms_and_its_gcv_function_are_those_of_their_definitions(small):
    seen = []
    solve(small, regparam=None, callback=lambda state: seen.append(state.projected))
    problem = pickle.loads(pickle.dumps(seen[-1]))
    H, rhs = problem.hessenberg, problem.beta * np.eye(13)[0]
    assert H.shape == (13, 12) and not np.tril(H, -2).any()
    assert problem.beta == pytest.approx(np.linalg.norm(small.b))
    np.testing.assert_allclose(problem.singular_values, np.linalg.svd(H, compute_uv=False))
    lambdas = np.array([[0, 0.3], [7, 900]])
    for at in np.ndindex(2, 2):
        inverse = np.linalg.solve(H.T @ H + lambdas[at] ** 2 * np.eye(12), H.T)
        y = inverse @ rhs
        residual = np.linalg.norm(H @ y - rhs)
        np.testing.assert_allclose(problem.solution(lambdas)[at], y)
        assert problem.residual_norm(lambdas)[at] == pytest.approx(residual)
        assert problem.solution_norm(lambdas[at]) == pytest.approx(np.linalg.norm(y))
        freedom = np.trace(np.eye(13) - 0.7 * H @ inverse)
        assert problem.gcv(lambdas, 0.7)[at] == pytest.approx((residual / freedom) ** 2)


def test_a_constant_function_is_a_fixed_regparam_and_watching_changes_nothing(small):
    fixed = solve(small, regparam=2.0)
    for options in ({"regparam": lambda _: np.array([2])}, {"callback": lambda s: s.projected}):
        np.testing.assert_array_equal(solve(small, **{"regparam": 2.0} | options).x, fixed.x)


def test_weighted_gcv_takes_the_mean_of_the_weights_that_make_it_stationary(small):
    weights = []

    def by_the_paper(projected):
        least = projected.singular_values[-1] * np.array([0.9999, 1.0001])

        def slope(weight):
            return np.diff(projected.gcv(least, weight))[0]

        weights.append(1 if slope(1) > 0 else brentq(slope, 0, 1))
        lambdas = projected.singular_values[0] * np.geomspace(1e-7, 100, 20_000)
        return lambdas[projected.gcv(lambdas, np.mean(weights)).argmin()]

    own, built_in = (solve(small, regparam=rule, maxiter=30) for rule in (by_the_paper, "wgcv"))
    assert np.mean(weights) < 0.9
    np.testing.assert_allclose(built_in.history.regparam, own.history.regparam, rtol=2e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.matrix
def test_no_regparam_has_less_error_than_the_optimal_one(method, dtype):
    problem = make_problem(noise=0.1, dtype=dtype)
    options = {"maxiter": 25, "x0": problem.x.T.mean() + 0 * problem.x}
    best = solve(problem, method, regparam="optimal", **options)
    others = [*best.regparam * np.array([0, 0.5, 0.95, 1.05, 2]), "gcv", "wgcv", "lcurve", "auto"]
    for other in others:
        errors = solve(problem, method, regparam=other, **options).history.error
        assert (best.history.error <= errors * (1 + 1e-5)).all() and best.history.error[
            -1
        ] < errors[-1]


@HOMES
def test_an_exception_in_the_rule_reaches_the_caller(small, home):
    with pytest.raises(ZeroDivisionError):
        solve(small, home=home, regparam=lambda p: 1 / (p.hessenberg.shape[1] - 3) ** 2)


@HOMES
@pytest.mark.parametrize("wrong", [-1e-9, np.nan, np.inf, None, "1", True, 1j, [1.0], np.ones(2)])
def test_a_wrong_regparam_from_the_rule_is_named(small, home, wrong):
    error = ValueError if isinstance(wrong, float) else TypeError
    with pytest.raises(error, match=r"regparam returned .* in step 1 but"):
        solve(small, home=home, regparam=lambda _: wrong)


@pytest.mark.parametrize("rule", [a_tenth, "wgcv", "optimal"])
@pytest.mark.parametrize("method", METHODS)
def test_degenerate_problems_end_well_and_nan_is_blamed_on_the_operator(rule, method):
    b, solver = np.arange(1.0, 6), getattr(abba, method)
    for A in (np.eye(5), np.diag([1.0, 2, 0, 0, 0]), np.eye(5, k=1)):
        assert np.isfinite(solver(A, A.T, b, rule, None, x_true=b).x).all()
    with pytest.raises(ValueError, match="NaN"):
        solver(lambda x: np.nan * x, np.eye(5), b, rule, None, x_true=b)


def test_the_optimal_rule_needs_the_true_image(small, run):
    with pytest.raises(ValueError, match="needs the true image"):
        solve(small, regparam="optimal", x_true=None)
    scan = scan_files.exchange("a.h5")
    assert "x_true" in run("reconstruct", scan, "-o", "a.npy", "--regparam", "optimal", status=1)
    assert scan_files.listing() == ["a.h5"]
    assert "AB-GMRES" in run("reconstruct", scan, "-o", "a.npy", "--regparam", "wgcv")
    with pytest.raises(TypeError, match="cannot record a function"):
        abba.reconstruct_file(scan, "b.npy", regparam=a_tenth)


def test_the_problem_is_formed_on_demand_and_only_where_there_is_one(small):
    states, kinds = [], []
    solve(small, callback=states.append)
    with pytest.raises(RuntimeError, match=r"state\.projected .* inside the callback"):
        states[0].projected  # noqa: B018
    note = lambda state: kinds.append(state.projected is None)  # noqa: E731
    solve(small, prior="tv", regparam=a_tenth, maxiter=30, callback=note)
    assert kinds == sorted(kinds) and not kinds[0] and kinds[-1]
    kinds.clear()
    abba.reconstruct(small.b, small.geometry, method="fa", callback=note)
    assert kinds and all(kinds)


def test_reconstruct_gives_each_slice_to_the_rule_and_one_regparam_to_a_cones_slabs(small):
    options = {"regparam": a_tenth, "stop": None, "maxiter": 6}
    stack = np.stack([small.b, small.b[::-1]], axis=1)
    result = abba.reconstruct(stack, small.geometry, method="ab", pad=0, **options)
    assert abba.rre(result.x[0], solve(small, **options).x) < 1e-4
    with pytest.raises(ZeroDivisionError):
        abba.reconstruct(stack, small.geometry, regparam=lambda _: 1 / 0)

    cone = abba.ConeBeam(views(20, 360), (12, 16), source_origin=100.0)
    (truth, b), seen = lopsided(cone), set()
    abba.reconstruct(b, cone, slab_rows=4, callback=lambda s: seen.add(s.regparam), **options)
    assert len(seen) == 1
    best = abba.reconstruct(b, cone, regparam="optimal", x_true=truth, maxiter=8, slab_rows=4)
    assert abba.rre(best.x, truth) < 0.5


@HOMES
def test_a_start_that_meets_a_fixed_regparam_draws_a_hint(small, home):
    def codes(result):
        return [(each.code, each.severity) for each in result.findings if "penalized" in each.code]

    start, A = small.x[::-1], dense(small.A)
    result = home.lsqr(A, A.T, small.b.ravel(), 3.0, None, 200, x0=start.ravel())
    change = np.linalg.solve(
        A.T @ A + 9 * np.eye(A.shape[1]), A.T @ (small.b.ravel() - A @ start.ravel())
    )
    assert abba.rre(result.x, start.ravel() + change) < 1e-8
    assert codes(result) == [("penalized-from-start", "hint")] and "x - x0" in result.warnings[-1]
    assert codes(abba.reconstruct(small.b, small.geometry, regparam=3.0, x0=start)) == codes(result)
    for quiet in (
        {"x0": None},
        {"x0": 0 * start},
        {"regparam": None},
        {"regparam": "gcv"},
        {"prior": "tv"},
    ):
        assert codes(solve(small, home=home, **{"regparam": 3.0, "x0": start} | quiet)) == []
