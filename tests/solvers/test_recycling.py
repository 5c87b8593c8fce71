"""Restarts that keep a compressed space."""

import json

import numpy as np
import pytest
from scipy import ndimage

import abba
import scan_files as files
from problems import RULES, assert_same_run, make_problem, views

each_method = pytest.mark.parametrize("method", ["ab_gmres", "ba_gmres"])


@pytest.fixture(scope="module")
def scan():
    return make_problem(abba.ParallelBeam(views(40), 64), 0.02)


@each_method
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("extra", ["", "x0", "L", "weights"])
@pytest.mark.matrix
def test_it_matches_the_reference(small, method, rule, extra):
    extras = {"x0": small.x / 2, "L": abba.gradient(small.x.shape), "weights": 1 + abs(small.b)}
    options = {"restart": 3, "recycle": 2, "noise_norm": small.noise_norm, "x_true": small.x}
    options |= {extra: extras[extra]} if extra else {}
    problem = (small.A, small.B, small.b, rule, None, 13)
    expected = getattr(abba.reference, method)(*problem, **options)
    assert_same_run(getattr(abba, method)(*problem, **options), expected)


@each_method
@pytest.mark.parametrize("recycle", [3, 5])
def test_the_solutions_kept_for_the_automatic_rule_match_the_reference(small, method, recycle):
    problem, options = (small.A, small.B, small.b, "auto", None, 16), {"restart": 3}
    expected = getattr(abba.reference, method)(*problem, **options, recycle=recycle)
    assert_same_run(getattr(abba, method)(*problem, **options, recycle=recycle), expected)


@each_method
@pytest.mark.parametrize(("blur", "noise"), [(0, 0.001), (3, 0.08), (5, 0.06)])
def test_the_automatic_rule_holds_on_dense_scans(method, blur, noise):
    """With little noise λ must fall far. With much, the rule hangs on a percent of the variance."""
    geometry = abba.ParallelBeam(views(240), 80)
    fine = ndimage.gaussian_filter(abba.shepp_logan(240), 3 * blur)
    A = abba.projectors(geometry.replace(image_shape=240, pixel_size=1 / 3))[0]
    b, x = abba.add_noise(A @ fine, noise), fine.reshape(80, 3, 80, 3).mean(axis=(1, 3))
    full, recycled = (
        getattr(abba, method)(*abba.projectors(geometry), b, stop=None, maxiter=40, x_true=x, **way)
        for way in ({}, {"restart": 4, "recycle": 4})
    )
    assert recycled.history.error[-10:].max() < 1.05 * full.history.error[-10:].max()


@each_method
@pytest.mark.parametrize("rule", ["auto", 30.0])
def test_it_comes_close_to_the_full_basis(scan, method, rule):
    def solve(**options):
        return getattr(abba, method)(scan.A, scan.B, scan.b, rule, None, 40, **options).x

    full, recycled = solve(), solve(restart=4, recycle=4)
    assert abba.rre(recycled, scan.x) < 1.05 * abba.rre(full, scan.x)
    if rule != "auto":  # a plain restart regularizes only each cycle's correction
        assert abba.rre(recycled, full) < 0.5 * abba.rre(solve(restart=8), full)


@each_method
def test_a_small_basis_is_kept_whole(scan, method):
    solve = getattr(abba, method)
    result = solve(scan.A, scan.B, scan.b, restart="auto")
    assert (result.settings["restart"], result.settings["recycle"]) == (None, None)
    np.testing.assert_array_equal(result.x, solve(scan.A, scan.B, scan.b).x)


@each_method
def test_an_adaptive_restart_matches_the_reference(scan, method, monkeypatch):
    monkeypatch.setattr("abba._solvers.footprint._BASIS", 1_000_000)
    problem = (scan.A, scan.B, scan.b, 3.0, None, 50)
    result = getattr(abba, method)(*problem, restart="auto")
    assert result.settings["recycle"] >= 3
    # Near the end the last two solutions almost coincide, and their difference magnifies rounding.
    assert_same_run(result, getattr(abba.reference, method)(*problem, restart="auto"), 1e-3)
    assert abba.rre(result.x, getattr(abba, method)(*problem).x) < 0.01


def test_a_restart_that_memory_forces_recycles(scan):
    options = {"method": "ba", "stop": None, "maxiter": 40}
    result = abba.reconstruct(scan.b, scan.geometry, memory="3MB", **options)
    assert result.settings["restart"] and result.settings["recycle"]
    again = abba.reconstruct(scan.b, scan.geometry, **result.settings)
    np.testing.assert_array_equal(again.x, result.x)
    full = abba.reconstruct(scan.b, scan.geometry, **options)
    assert abba.rre(result.x, scan.x) < 1.05 * abba.rre(full.x, scan.x)


def test_the_flags(run):
    np.save("a.npy", files.ATTENUATION[:, 0])
    command = ("reconstruct", "a.npy", "--arc", 180, "--json", "--force", "-o", "x.npy")
    settings = json.loads(run(*command, "--restart", 4, "--recycle", 3))["settings"]
    assert (settings["method"], settings["restart"], settings["recycle"]) == ("ab", 4, 3)
    assert json.loads(run(*command, "--restart", "auto", "--method", "ba"))["finished"]


@pytest.mark.parametrize(
    ("solve", "options", "message"),
    [
        (abba.ab_gmres, {"recycle": 2}, "restart"),
        (abba.ab_gmres, {"restart": 4, "recycle": -1}, "recycle is -1"),
        (abba.ba_gmres, {"restart": "often"}, "restart is 'often'"),
        (abba.lsqr, {"restart": 4, "recycle": 2}, "recycle"),
    ],
)
def test_bad_options_are_refused(small, solve, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(small.A, small.B, small.b, **options)
