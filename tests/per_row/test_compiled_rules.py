"""The core's share of the corrections, against the same formulas in NumPy and SciPy."""

import numpy as np
import pytest
from scipy import linalg, ndimage

import abba
from abba import _core
from abba._corrections.attenuation import TakeLog
from abba._corrections.block import Block
from abba._corrections.calibration import FirstSteps
from abba._corrections.flat_field import FlatField
from abba._corrections.gaps import MarkGaps
from abba._corrections.repair import Repair
from abba._corrections.views import SkipViews
from abba._per_row.hits import find_hits
from abba._per_row.sinograms import HostSinograms
from abba._per_row.stripes.bands import Steps
from abba._per_row.stripes.columns import Row
from abba._per_row.stripes.erratic import Suspects
from problems import shadow


def test_the_log_is_good_to_its_last_places_over_all_of_float32(simd):
    values = np.r_[np.geomspace(1e-44, 3e38, 100_000), 1 + np.linspace(-0.5, 1, 100_001)]
    given = values.astype("f4")[None, None]
    out = np.empty_like(given)
    _core.calibrate(given, None, True, out)
    np.testing.assert_allclose(out, -np.log(given.astype(float)), rtol=3e-7, atol=0)


@pytest.mark.parametrize("value", [0, -1, -0.0, np.inf, np.nan])
def test_a_reading_without_a_log_marks_its_row(simd, value):
    given = 1 + np.random.default_rng(0).random((9, 3, 70), np.float32)
    given[4, 1, 69] = value
    assert _core.calibrate(given, None, True, given).tolist() == [False, True, False]
    assert np.isnan(given[4, 1, 69]) and np.isnan(given).sum() == 1


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4"])
@pytest.mark.parametrize("series", [(), ((0, -0.5), (2, 39.5))])
def test_one_pass_gives_what_the_steps_do_one_by_one(dtype, series):
    random, rows = np.random.default_rng(0), range(3, 9)
    counts = random.poisson(10 + 150 * np.exp(-shadow(40, 50))[:, None].repeat(6, 1)).astype(dtype)
    counts[:, 1, 20], counts[:, 2, 30:32], counts[7, 3, 5] = 90, 255, 0  # stuck, a mark, a zero
    flats = random.poisson([[[160]], [[160]], [[150]]], (3, 6, 50)).astype("f4")
    kept = np.delete(np.arange(40), 11)
    steps = (MarkGaps(), FlatField(series), SkipViews(kept), TakeLog(), Repair())

    def block(values):
        return Block(values, np.arange(40), rows, rows, flats=flats, darks=10.0)

    at_once, in_turn = FirstSteps(steps).apply(block(counts)), block(counts.astype("f4"))
    for step in steps:
        step.apply(in_turn)
    np.testing.assert_array_equal(at_once.values, in_turn.values)
    assert at_once.total() == in_turn.total() == {"repaired": (2 + (not series)) * 39 + 1}
    ends = [flats[:2].mean(axis=0), flats[2]] if series else [flats.mean(axis=0)] * 2
    plain = abba.prepare.interpolated_flat_field(counts, ends, [-0.5, 39.5], 10)
    np.testing.assert_allclose(at_once.values[:, 0], -np.log(plain[kept, 0]), atol=1e-6)


def test_hits_are_found_alike_in_any_rows_and_for_any_threads(simd, threads):
    random = np.random.default_rng(0)
    values = shadow(300, 200)[:, None] + random.normal(0, [[0.003], [0.01], [0.03]], (300, 3, 200))
    places = {(0, 0, 1), (299, 0, 198), (255, 1, 63), (256, 1, 128), (17, 2, 3), (90, 2, 192)}
    for place in places:
        values[place] -= 2
    for count in (1, 3):
        threads(count)
        hits = find_hits(HostSinograms(values.astype("f4")))
        assert set(zip(hits.view, hits.row, hits.column, strict=True)) == places
    alone = find_hits(HostSinograms(values[:, 1:2]))
    np.testing.assert_array_equal(alone.repaired, hits.repaired[hits.row == 1])


def middle_mean(values):
    return np.sort(values, axis=0)[len(values) // 4 : len(values) - len(values) // 4].mean(axis=0)


@pytest.mark.parametrize("shape", [(24, 24), (25, 65), (67, 130), (128, 200)])
def test_each_columns_figures_are_numpys(simd, shape):
    groups, bends = np.random.default_rng(0).standard_normal((2, *shape), np.float32)
    found, near = Suspects(*_core.suspect_columns(groups, bends)), {"atol": 1e-6}
    assert found.peak == pytest.approx(np.ptp(np.percentile(groups[::4], [1, 99])))
    np.testing.assert_allclose(found.zigzag, middle_mean(abs(bends)), **near)
    np.testing.assert_allclose(found.profile, np.median(groups, axis=0), **near)
    periods = np.array([part.mean(axis=0) for part in np.array_split(groups, 24)])
    np.testing.assert_allclose(found.changes, periods - np.median(periods, axis=0), **near)
    halves = [middle_mean(half) for half in np.array_split(np.diff(groups), 2)]
    np.testing.assert_allclose(_core.typical_slopes(groups), halves, **near)


def deviation(values):
    return 1.483 * np.median(abs(values))


def rough_slopes(seed, columns):
    """Each half's slopes, with errors of gain and with a thin tube about the axis."""
    random, center = np.random.default_rng(seed), 0.52 * columns
    tube = 0.2 * np.exp(-((abs(np.arange(columns) - center) - columns / 5) ** 2) / 4)
    profile = shadow(1, columns)[0] + tube + random.normal(0, 0.02, columns)
    return np.diff(profile + random.normal(0, 0.002, (2, columns))), center


@pytest.mark.parametrize("columns", [64, 301])
def test_steps_are_those_of_scipys_filters(columns):
    halves, center = rough_slopes(0, columns)
    steps, slope = Steps.of(halves, Row(1.0, center, True)), halves.mean(axis=0)
    sizes = slope - ndimage.median_filter(slope, 7, mode="mirror")
    np.testing.assert_allclose(steps.sizes, sizes, atol=1e-15)
    assert steps.noise == pytest.approx(deviation(np.diff(slope)) / np.sqrt(2))
    between, near = np.arange(columns - 1) + 0.5, ndimage.maximum_filter1d(abs(sizes), 5)
    twins = np.interp(2 * center - between, between, near, left=0, right=0)
    np.testing.assert_array_equal(steps.mirrored, twins >= 0.35 * abs(sizes))


@pytest.mark.parametrize("columns", [200, 701])
def test_gain_errors_are_what_scipys_smoother_leaves(columns):
    halves, center = rough_slopes(1, columns)
    first, second = np.cumsum(np.pad(halves, [(0, 0), (1, 0)]), axis=1)
    profile, apart, blur = (first + second) / 2, (first - second) / 2, ndimage.gaussian_filter1d
    rough, chance = (deviation(np.pad(np.diff(each, 2), 1)) for each in (profile, apart))
    spread = np.sqrt((rough**2 - chance**2) / 6)

    fine = blur(profile - blur(profile, 3, mode="nearest"), 0.7)
    twin = ndimage.map_coordinates(fine, [2 * center - np.arange(columns)], order=3)
    is_real = (fine * twin > 0) & (np.minimum(abs(fine), abs(twin)) > 2 * spread)
    assert is_real.any()
    weights = np.where(ndimage.maximum_filter1d(is_real, 5), 1e4, 1.0)
    usual = max(deviation(np.diff(blur(apart, 1.5), 2)), spread / 40)
    bend, allowed = np.diff(np.eye(columns), 2, axis=0), np.full(columns - 2, usual)
    for _ in range(8):
        matrix = np.diag(weights) + bend.T * (spread / allowed) ** 2 @ bend
        curve = linalg.solve(matrix, weights * profile, assume_a="pos")
        allowed = np.sqrt(usual**2 + 1.2 * blur(np.diff(curve, 2) ** 2, 1))

    offsets, found, _ = _core.suspect_gain_errors(halves, center)
    assert found == pytest.approx(spread)
    np.testing.assert_allclose(offsets, profile - curve, atol=1e-9)
