"""The solvers on operators that are not CT, and the warnings of a result."""

import warnings

import numpy as np
import pytest

import abba
from problems import METHODS, make_problem, views
from simulations import first_kind


def said(solve, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return " ".join(solve(*arguments, **options).warnings)


@pytest.mark.parametrize("seeds", [6, pytest.param(75, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("method", "matched"), [*((m, True) for m in METHODS), ("ab_gmres", False), ("ba_gmres", False)]
)
@pytest.mark.filterwarnings("error")
def test_the_defaults_are_safe_on_integral_equations(method, matched, seeds):
    ratios = []
    for problem in first_kind.PROBLEMS:
        for A, x, b, best in first_kind.trials(problem, 160, range(seeds)):
            B = A.T if matched else first_kind.unmatched(A)
            error = abba.rre(getattr(abba, method)(A, B, b).x, x)
            assert error < 0.5 or best > 0.25, problem.__name__
            ratios.append(error / best)
    assert np.median(ratios) < 1.5


@pytest.fixture(scope="module")
def gravity():
    A, _, b, _ = next(first_kind.trials(first_kind.gravity, 160, [2]))
    return A, A.T, b


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("regparam", [None, 1e-12])
def test_a_solution_that_grows_is_named(gravity, method, regparam):
    with pytest.warns(RuntimeWarning, match="amplified noise"):
        result = getattr(abba, method)(*gravity, regparam, None, 40)
    assert "amplified noise" in result.warnings[0]


@pytest.mark.parametrize("method", METHODS)
def test_lambda_at_either_end_is_named(gravity, method):
    solve, (A, B, b) = getattr(abba, method), gravity
    assert "lower end" in said(solve, A, B, b, "dp", None, 12, noise_norm=1e-9)
    assert "upper end" in said(solve, A, B, b, "dp", None, 12, noise_norm=2 * np.linalg.norm(b))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("regparam", [None, "gcv", "auto"])
def test_an_early_limit_is_named_and_a_good_run_is_quiet(method, regparam):
    p = make_problem(abba.ParallelBeam(views(60), 48), 0.02, back="transpose")
    assert "iteration limit" in said(getattr(abba, method), p.A, p.B, p.b, regparam, maxiter=3)
    assert not said(getattr(abba, method), p.A, p.B, p.b, regparam)


def test_restarts_alone_raise_no_alarm():
    p = make_problem(abba.ParallelBeam(views(60), 48), 0.05)
    assert "upper end" not in said(abba.ab_gmres, p.A, p.B, p.b, "gcv", None, 40, restart=13)


@pytest.mark.parametrize("solve", [abba.lsqr, abba.lsmr, abba.reference.lsqr])
@pytest.mark.parametrize("scale", [10, 0.01, 1.5, -1])
def test_a_multiple_of_the_transpose_gives_the_same_image(solve, scale):
    p = make_problem(back="transpose")
    result = solve(p.A, lambda v: scale * (p.B @ v), p.b)
    assert abba.rre(result.x, solve(p.A, p.B, p.b).x) < 1e-6
    assert f"{scale:g} times" in " ".join(result.warnings)


@pytest.mark.parametrize("solve", [abba.lsqr, abba.lsmr])
def test_a_b_far_from_the_transpose_points_to_gmres(solve):
    geometry = abba.ParallelBeam(views(60), 48)
    far, near = make_problem(geometry, back="filtered"), make_problem(geometry, back="pixel")
    with pytest.warns(RuntimeWarning, match="ab_gmres and ba_gmres"):
        solve(far.A, far.B, far.b)
    assert not said(solve, near.A, near.B, near.b)
