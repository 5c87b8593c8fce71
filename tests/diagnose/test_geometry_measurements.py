"""Small inputs on both sides of what the measurements of the geometry must tell apart."""

from functools import cache

import numpy as np
import pytest

import abba
from abba._corrections.resampling import moved_back
from abba._diagnose.estimate import Estimate
from abba._diagnose.geometry import motion
from abba._diagnose.geometry.alignment import Band, find_shifts
from abba._diagnose.geometry.angle_unit import settle_unit
from abba._diagnose.geometry.mistakes import find_mistakes, looks_transposed
from abba._diagnose.geometry.opposite_rays import least_overlap, reach_to_opposites
from abba._diagnose.geometry.parallel_views import ParallelViews, in_order
from abba._samples import fullest_turn
from problems import shadow
from simulations import spheres


def test_a_unit_is_overruled_only_where_the_angles_cannot_be_in_it():
    def unit(span, claimed):
        return settle_unit(np.linspace(0, span, 100, endpoint=False), None, claimed, [])

    assert unit(60, "rad") == "deg", "60 marked as radians are degrees"
    assert unit(8 * np.pi, "rad") == "rad", "four turns in radians stay so"
    assert unit(3.2, "deg") == "rad", "3.2 marked as degrees are radians"
    assert unit(6, "deg") == "deg", "6 degrees stay so"


def test_estimates_agree_within_their_uncertainties():
    assert Estimate(0, 1).agrees_with(Estimate(2, 0)), "two deviations apart agree"
    assert not Estimate(0, 1).agrees_with(Estimate(5, 0)), "five apart do not"


def test_opposite_rays_are_bridged_only_over_small_gaps():
    step = np.deg2rad(5)
    assert reach_to_opposites(np.pi - 2 * step, step), "a half turn without its end has some"
    assert not reach_to_opposites(np.pi - 5 * step, step), "one that lacks five steps has none"
    assert reach_to_opposites(np.deg2rad(177), step / 50), "fine steps may lack 3°"
    assert not reach_to_opposites(np.deg2rad(172), step / 50), "but not 8°"
    assert 3 <= least_overlap(2 * np.pi, 100) <= 6, "a full turn needs little overlap"
    assert least_overlap(np.pi, 100) > 20, "a half turn needs much"
    assert len(in_order(np.array([0, 1, 1 + 5e-7, 2]))[0]) == 3, "rounding repeats an angle"
    assert len(in_order(np.array([0, 1, 1 + 2e-6, 2]))[0]) == 4, "the finest step does not"
    degrees = np.r_[0:40, 41:80, 85:180]
    rays = ParallelViews(shadow(len(degrees)), np.deg2rad(degrees), 0.0)
    known = rays.at(np.deg2rad([40, 82]), None)[1].all(axis=1).tolist()
    assert known == [True, False], "one missing view is bridged, and five are not"


def test_negated_and_transposed_data_are_told_from_right_ones():
    def codes(values):
        geometry = abba.ParallelBeam(np.linspace(0, np.pi, len(values), endpoint=False), 64)
        return {f.code for f in find_mistakes(values[:, None].astype("f4"), geometry)}

    assert "negative-data" in codes(0.2 - shadow() * 1.2), "mostly negative"
    assert "negative-data" not in codes(0.4 - shadow()), "as much as positive"
    assert not codes(-shadow(8)), "eight views show no pattern"
    views = (shadow() + 0.15) * (1 + 0.12 * np.cos(np.arange(60)))[:, None]
    assert looks_transposed(views.T), "faint ends, and much the same mass"
    assert not looks_transposed(shadow().T + 1), "ends that are not faint"
    assert not looks_transposed(shadow().T * np.linspace(0.5, 1.5, 60)), "masses that differ"


@cache
def discs(arc, jitter=0.0, drift=0.0, views=96):
    """A noisy (views, 1, columns) sinogram, its geometry, and its horizontal shifts."""
    degrees, random = np.arange(views) * arc / views, np.random.default_rng(0)
    shifts = jitter * random.standard_normal(views) + drift * np.linspace(-0.5, 0.5, views)
    balls = spheres.scattered(1, 6, 26, 1, (4, 9), 0.03) * [1, 1, 0, 1, 1]
    rows = spheres.frames(balls, degrees, (1, 96), shifts=np.outer(shifts, [1, 0]))
    rows += 0.005 * random.standard_normal(rows.shape)
    return rows.astype("f4"), abba.ParallelBeam(np.deg2rad(degrees), 96), shifts


def test_motion_is_named_only_where_it_harms():
    def jitter(pixels, **more):
        rows, geometry, _ = discs(180, pixels, **more)
        return motion.jitter_in(rows, geometry.angles)

    def rise(rows, edge=0.0):
        shifts = np.outer(np.linspace(0, rows, 4), [0, 1])
        frames = spheres.frames([[0, 0, 0, 12, 0.05]], np.zeros(4), (60, 40), shifts=shifts)
        return motion.rise_in(frames + edge)

    assert jitter(1.0) == pytest.approx(1, rel=0.4), "a jitter of a column shows"
    assert jitter(0.2) is None, "one of a fifth does no harm"
    assert jitter(1.0, views=20) is None, "twenty views are too few"
    assert motion.drift_in(*discs(360, drift=8)[:2]), "a drift of eight columns shows"
    assert not motion.drift_in(*discs(360, drift=1.5)[:2]), "one of a column does no harm"
    assert not motion.drift_in(*discs(220, drift=8)[:2]), "a half turn has no opposite views"
    assert rise(3, edge=0.015) == 3, "a rise of three rows shows"
    assert rise(3, edge=0.1) is None, "unless the object is cut off"


def test_shifts_are_undone_only_where_they_harm():
    def left(jitter, drift=0.0):
        rows, geometry, true = discs(180, jitter, drift)
        found = find_shifts(Band(rows, (1, 1), None, 1.0), geometry, moved_back)[:, 0]
        return np.diff(found - true).std() if found.any() else None

    assert (left(3.0) or 9) < 0.15, "a jitter of three columns is undone"
    assert (left(0.5) or 9) < 0.15, "and one of half a column"
    assert left(0.16) is None, "one of a sixth is left"
    assert (left(0.0, 12.0) or 9) < 0.15, "a drift is undone"


def test_the_sampled_turn_of_a_helix_has_the_object():
    def lines(views):
        return np.array([shadow()[0] * (800 < view < 920) for view in views])

    assert 860 in fullest_turn(np.arange(1200) * np.pi / 50, lines), "it has the object"
