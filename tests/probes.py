"""Small inputs on both sides of the simple thresholds of `_diagnose`.

A probe yields statements, each with whether it holds.
"""

from functools import cache

import numpy as np
import pytest

import abba
import spheres
from abba._corrections.resampling import moved_back
from abba._diagnose import (
    angles,
    counts,
    coverage,
    effect,
    exposure,
    flats,
    fringes,
    gaps,
    helix,
    motion,
    unlit,
)
from abba._diagnose.alignment import Band, find_shifts
from abba._diagnose.defects import bad_values
from abba._diagnose.estimate import Estimate
from abba._diagnose.frames import find_strays
from abba._diagnose.hits import find_hits
from abba._diagnose.levels import is_intensity
from abba._diagnose.mistakes import find_mistakes, looks_transposed
from abba._diagnose.opposites import least_overlap, reach_to_opposites
from abba._diagnose.overhang import Overhang
from abba._diagnose.rebinning import ParallelViews, in_order


def shadow(views=60, columns=64, radius=0.6, swing=0.15):
    """(views, columns): the attenuation of a disc, with a peak of 1."""
    middle = swing * np.cos(np.linspace(0, np.pi, views, endpoint=False))[:, None]
    return np.sqrt(np.maximum(1 - ((np.linspace(-1, 1, columns) - middle) / radius) ** 2, 0))


def photons(mean):
    return np.random.default_rng(0).poisson(mean).astype("f4")


def angle_units():
    def unit(span, claimed):
        return angles.settle_unit(np.linspace(0, span, 100, endpoint=False), None, claimed, [])

    yield "60 marked as radians are degrees", unit(60, "rad") == "deg"
    yield "four turns in radians stay so", unit(8 * np.pi, "rad") == "rad"
    yield "3.2 marked as degrees are radians", unit(3.2, "deg") == "rad"
    yield "6 degrees stay so", unit(6, "deg") == "deg"


def agreement():
    yield "two deviations apart agree", Estimate(0, 1).agrees_with(Estimate(2, 0))
    yield "five apart do not", not Estimate(0, 1).agrees_with(Estimate(5, 0))


def large_changes():
    rows = shadow()[:, None]
    yield "a fifth is large", effect.image_change(1.2 * rows, rows) > effect.LARGE
    yield "a twentieth is not", effect.image_change(1.05 * rows, rows) < effect.LARGE


def what_is_left_open():
    def limited(degrees):
        return coverage.find_limited_angle(abba.ParallelBeam(np.deg2rad(np.arange(degrees)), 32))

    yield "120° are limited", limited(120)
    yield "170° are not", not limited(170)
    yield "half unexplained is much", coverage.find_large_residual(0.5)
    yield "15% is not", not coverage.find_large_residual(0.15)


def stuck_pixels():
    def stuck(views, width):
        values = photons(np.full((views, 30), 1e4))
        values[:, 10 : 10 + width] = 7
        return bad_values(values).any()

    yield "two constant columns are stuck", stuck(12, 2)
    yield "six are air", not stuck(12, 6)
    yield "four views prove nothing", not stuck(4, 1)


def marks():
    def marked(views, width, value):
        values = photons(np.full((views, 60), 1e4))
        values[:, 10 : 10 + width] = value
        return gaps.marked_columns(values).any()

    yield "a value beyond all others is a mark", marked(12, 8, 2e4)
    yield "one among them is not", not marked(12, 8, 1e4)
    yield "nor is one across half the detector", not marked(12, 30, 2e4)
    yield "four views prove nothing", not marked(4, 8, 2e4)


def saturation():
    def named(level, top, views=40, scale=1):
        mean = level * np.exp(-shadow(views) / 20)[:, None]
        return counts.find_saturation(scale * np.minimum(photons(mean), top))

    yield "air that is clipped", named(1000, 990, views=20)
    yield "a 200th of the readings", named(1000, 1035)
    yield "clipped at 12 bits, as averages", named(8200, 8181, scale=0.5)
    yield "averages at any other top are left", not named(8000, 7901, scale=0.5)
    yield "and those at a small power of two", not named(1000, 1023, scale=1 / 8)
    yield "chance is no plateau", not named(1000, 1075)
    yield "a blank scan is not saturated", not named(1000, 910)
    yield "six views show no zigzag", not named(1000, 990, views=6)
    exact = np.round(1000 * np.exp(-shadow()))[:, None]
    yield "nor do exact data", not counts.find_saturation(exact)


def opaque_rays():
    yield "an attenuation of 6 is opaque", counts.has_opaque_rays(6 * shadow())
    yield "one of 2 is not", not counts.has_opaque_rays(2 * shadow())
    read = np.array([[[1.0, 4, 1e3]]])
    weak = counts.unreliable(read, read / 1e3, np.array(1e-3), 1e9).ravel().tolist()
    yield "one count is unreliable, and four are not", weak == [True, False, False]


def zeros():
    def starved(around, side, least):
        transmission = np.full((20, 20), around)
        transmission[5 : 5 + side, 5 : 5 + side], transmission[-1, -1] = 0, least
        return counts.starved(transmission, None)[0].any()

    yield "a zero among a few photons is starved", starved(1e-3, 1, 1e-4)
    yield "one among hundreds is dead", not starved(0.02, 3, 1e-4)
    yield "a wide patch there is starved", starved(0.02, 5, 1e-4)
    yield "but not in bright light", not starved(0.06, 5, 1e-4)


def kinds_of_values():
    light, edge_on_object = np.exp(-shadow()), np.exp(-shadow()[:, :40])
    yield "intensities a little below zero", is_intensity(light - 0.38)
    yield "attenuation with a dark margin", not is_intensity(1.01 - shadow(swing=0)[:, :32])
    yield "values far below zero", not is_intensity(light - 0.43)
    yield "intensities with a dim margin", is_intensity(1e3 * np.exp(-3 * shadow()[:, :32]))
    yield "air near 1, on one side", is_intensity(1.1 * edge_on_object)
    yield "but not near 1.3", not is_intensity(1.3 * edge_on_object)
    yield "hundreds are counts", is_intensity(200 * edge_on_object)
    yield "fifty may be attenuation", not is_intensity(50 * edge_on_object)


def open_beams():
    def codes(raw, flat=None):
        found = exposure.assess_exposure(raw[:, None], flat, 0.0, "intensity", False)
        return {finding.code for finding in found.findings}

    light = 1e4 * np.exp(-shadow())
    yield "a flat of zeros is blank", codes(light, np.zeros((1, 1, 64))) == {"blank-flats"}
    yield "one that is half dark is not", not codes(light, 1e4 * (np.arange(64) < 32)[None, None])
    yield "margins near zero are attenuation", "looks-like-attenuation" in codes(shadow() + 0.005)
    yield "dim ones are not", "looks-like-attenuation" not in codes(shadow() + 0.02)
    yield "noise is no brighter object", not codes(photons(light / 400))


def white_levels():
    def fits(brightest, white, dtype="u2"):
        raw = brightest * np.exp(-shadow())[:, None]
        return not exposure.find_other_scale(raw, white, np.dtype(dtype))

    yield "8 bits cannot hold 4000", not fits(230, 4000, "u1")
    yield "8-bit values in 16 bits are converted", not fits(230, 58500)
    yield "a dense part may pass 1% of the beam", fits(585, 58500)
    yield "a source may grow by half", fits(6000, 4000)
    yield "but not fourfold", not fits(16000, 4000)


def changed_flats():
    def series(level, change, flicker=0.0):
        beam = np.array([1, 1 + flicker, 1 + flicker + change, 1 + flicker + change])
        return flats.second_series(photons(level * beam[:, None, None] * np.ones((4, 128))))

    yield "a change of 0.6% matters", series(1e8, 0.006) == 2
    yield "one of 0.15% does not", series(1e8, 0.0015) is None
    yield "five times the flicker is a change", series(1e8, 0.05, 0.01) == 2
    yield "twice the flicker is not", series(1e8, 0.02, 0.01) is None


def dark_margins():
    def first_lit(share, columns=48):
        return unlit.lit_by_flats(np.where(np.arange(columns) < 8, share, 1.0)[None]).start

    def by_frames(beam, beside=1.0):
        lit = np.r_[np.zeros(4), np.full(5, beside), np.ones(55)]
        return unlit.lit_by_frames(photons(1e4 * lit * np.exp(-shadow()))[:, None] * beam / 1e4)

    yield "3% of the light is none", first_lit(0.03) == 8
    yield "10% is some", first_lit(0.1) == 0
    yield "a tiny detector is kept whole", first_lit(0.0, 20) == 0
    yield "a hundred are counts", by_frames(100).start == 4
    yield "twenty may be attenuation", by_frames(20).start == 0


def opposite_rays():
    step = np.deg2rad(5)
    yield "a half turn without its end has some", reach_to_opposites(np.pi - 2 * step, step)
    yield "one that lacks five steps has none", not reach_to_opposites(np.pi - 5 * step, step)
    yield "fine steps may lack 3°", reach_to_opposites(np.deg2rad(177), step / 50)
    yield "but not 8°", not reach_to_opposites(np.deg2rad(172), step / 50)
    yield "a full turn needs little overlap", 3 <= least_overlap(2 * np.pi, 100) <= 6
    yield "a half turn needs much", least_overlap(np.pi, 100) > 20
    yield "rounding repeats an angle", len(in_order(np.array([0, 1, 1 + 5e-7, 2]))[0]) == 3
    yield "the finest step does not", len(in_order(np.array([0, 1, 1 + 2e-6, 2]))[0]) == 4
    degrees = np.r_[0:40, 41:80, 85:180]
    rays = ParallelViews(shadow(len(degrees)), np.deg2rad(degrees), 0.0)
    known = rays.at(np.deg2rad([40, 82]), None)[1].all(axis=1).tolist()
    yield "one missing view is bridged, and five are not", known == [True, False]


def few_frames():
    def dark(views, blank):
        values, marked = shadow(views)[:, None], np.arange(views) < blank
        return len(find_strays(values, marked, np.linspace(0, np.pi, views)).no_beam)

    def hits(views, depth):
        values = shadow(views, swing=0)
        values[2, 5] -= depth
        return len(find_hits(values)[0])

    yield "a blank frame among 20", dark(20, 1) == 1
    yield "among 8, nothing is typical", dark(8, 1) == 0
    yield "half may be blank", dark(40, 20) == 20
    yield "but not nearly all", dark(40, 36) == 0
    yield "a hit of 6% in ten views", hits(10, 0.06) == 1
    yield "one of 1.5% draws no streak", hits(10, 0.015) == 0
    yield "four views predict nothing", hits(4, 0.5) == 0


def wrong_values():
    def codes(values):
        geometry = abba.ParallelBeam(np.linspace(0, np.pi, len(values), endpoint=False), 64)
        return {f.code for f in find_mistakes(values[:, None].astype("f4"), geometry)}

    yield "mostly negative", "negative-data" in codes(0.2 - shadow() * 1.2)
    yield "as much as positive", "negative-data" not in codes(0.4 - shadow())
    yield "eight views show no pattern", not codes(-shadow(8))
    views = (shadow() + 0.15) * (1 + 0.12 * np.cos(np.arange(60)))[:, None]
    yield "faint ends, and much the same mass", looks_transposed(views.T)
    yield "ends that are not faint", not looks_transposed(shadow().T + 1)
    yield "masses that differ", not looks_transposed(shadow().T * np.linspace(0.5, 1.5, 60))


@cache
def discs(arc, jitter=0.0, drift=0.0, views=96):
    """A noisy (views, 1, columns) sinogram, its geometry, and its horizontal shifts."""
    degrees, random = np.arange(views) * arc / views, np.random.default_rng(0)
    shifts = jitter * random.standard_normal(views) + drift * np.linspace(-0.5, 0.5, views)
    balls = spheres.scattered(1, 6, 26, 1, (4, 9), 0.03) * [1, 1, 0, 1, 1]
    rows = spheres.frames(balls, degrees, (1, 96), shifts=np.outer(shifts, [1, 0]))
    rows += 0.005 * random.standard_normal(rows.shape)
    return rows.astype("f4"), abba.ParallelBeam(np.deg2rad(degrees), 96), shifts


def moving_views():
    def jitter(pixels, **more):
        rows, geometry, _ = discs(180, pixels, **more)
        return motion.jitter_in(rows, geometry.angles)

    def rise(rows, edge=0.0):
        shifts = np.outer(np.linspace(0, rows, 4), [0, 1])
        frames = spheres.frames([[0, 0, 0, 12, 0.05]], np.zeros(4), (60, 40), shifts=shifts)
        return motion.rise_in(frames + edge)

    yield "a jitter of a column shows", jitter(1.0) == pytest.approx(1, rel=0.4)
    yield "one of a fifth does no harm", jitter(0.2) is None
    yield "twenty views are too few", jitter(1.0, views=20) is None
    yield "a drift of eight columns shows", motion.drift_in(*discs(360, drift=8)[:2])
    yield "one of a column does no harm", not motion.drift_in(*discs(360, drift=1.5)[:2])
    yield "a half turn has no opposite views", not motion.drift_in(*discs(220, drift=8)[:2])
    yield "a rise of three rows shows", rise(3, edge=0.015) == 3
    yield "unless the object is cut off", rise(3, edge=0.1) is None


def matched_views():
    def left(jitter, drift=0.0):
        rows, geometry, true = discs(180, jitter, drift)
        found = find_shifts(Band(rows, (1, 1), None, 1.0), geometry, moved_back)[:, 0]
        return np.diff(found - true).std() if found.any() else None

    yield "a jitter of three columns is undone", (left(3.0) or 9) < 0.15
    yield "and one of half a column", (left(0.5) or 9) < 0.15
    yield "one of a sixth is left", left(0.16) is None
    yield "a drift is undone", (left(0.0, 12.0) or 9) < 0.15


@cache
def fringed(delta_beta):
    return spheres.fresnel([[1, 0, 0, 17, 1e-3]], [0, 90], (4, 64), delta_beta, 0.93).repeat(12, 0)


def fringes_at_edges():
    def length(rows, noise):
        noisy = rows + noise * np.random.default_rng(0).standard_normal(rows.shape)
        return fringes.fringe_length(noisy, lambda: None)

    yield "δ/β = 150 needs 3.3 columns", length(fringed(150), 0.003) == pytest.approx(3.3, rel=0.5)
    yield "δ/β = 40 needs 1.7", length(fringed(40), 0.001) == pytest.approx(1.7, rel=0.5)
    yield "absorption alone has none", length(fringed(0), 0.003) is None


def the_fullest_turn():
    def lines(views):
        return np.array([shadow()[0] * (800 < view < 920) for view in views])

    yield "it has the object", 860 in helix.fullest_turn(np.arange(1200) * np.pi / 50, lines)


def parts_at_the_edge():
    overhang = Overhang(abba.ParallelBeam(np.arange(8000) * np.pi / 8000, 200), peak=1.0)
    edges = 0.02 * np.random.default_rng(0).standard_normal((8000, 600, 2 * overhang.width), "f4")
    yield "noise in many rows and views is none", not overhang.may_show(edges, in_corners=True)
    edges[700:706, 0, : overhang.width] += 0.12
    yield "a wire at six times the noise is one", overhang.may_show(edges, in_corners=True)


PROBES = [angle_units, agreement, large_changes, what_is_left_open, stuck_pixels, marks]
PROBES += [saturation, opaque_rays, zeros, kinds_of_values, open_beams, changed_flats]
PROBES += [dark_margins, opposite_rays, few_frames, wrong_values, white_levels]
PROBES += [moving_views, matched_views, fringes_at_edges, the_fullest_turn, parts_at_the_edge]


def false_statements(name):
    probe = next(each for each in PROBES if each.__name__ == name)
    return frozenset(statement for statement, holds in probe() if not holds)
