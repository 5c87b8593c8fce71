import numpy as np
import pytest

import abba
from abba import prepare
from problems import lopsided, views


@pytest.mark.parametrize(
    ("fan", "count", "arc", "center"),
    [
        (False, 90, 180, 55.3),
        (False, 30, 180, 66.8),
        (False, 91, 360, 70.1),
        (False, 180, 360, 9.4),
        (True, 90, 360, 57.6),
        (True, 100, 180, 64.2),
        (True, 100, 230, 61.9),
        (True, 180, 360, 110.5),
    ],
)
@pytest.mark.parametrize("order", ["ascending", "descending", "shuffled"])
def test_the_centre_is_found(fan, count, arc, center, order):
    angles = {
        "ascending": np.copy,
        "descending": np.negative,
        "shuffled": np.random.default_rng(0).permutation,
    }[order](1 + views(count, arc))
    geometry = (
        abba.FanBeam(angles, 120, 100, source_origin=250.0)
        if fan
        else abba.ParallelBeam(angles, 120, 100)
    )
    data = abba.add_noise(lopsided(geometry.replace(center=center))[1], 0.02)
    assert prepare.find_center(data, geometry) == pytest.approx(center, abs=0.3)


def test_a_scan_that_cannot_determine_its_centre_says_so():
    geometry = abba.ParallelBeam(views(60, 90), 64)
    with pytest.raises(ValueError, match="cover only 90°"):
        prepare.find_center(lopsided(geometry)[1], geometry)
    for arc in (180, 360):
        with pytest.raises(ValueError, match="cannot determine"):
            prepare.find_center(
                np.random.default_rng(0).random((60, 64)), geometry.replace(angles=views(60, arc))
            )


def test_counts_come_back_as_attenuation():
    rng = np.random.default_rng(0)
    attenuation, gain, dark = (
        rng.random((5, 3, 8)),
        1000 + 500 * rng.random((3, 8)),
        90 * rng.random((3, 8)),
    )
    counts = dark + gain * np.exp(-attenuation)
    corrected = prepare.flat_field(counts, [dark + gain - 5, dark + gain + 5], dark)
    np.testing.assert_allclose(prepare.to_attenuation(corrected), attenuation)


def test_the_attenuation_of_a_very_wide_object_is_not_taken_for_intensity():
    dome = np.tile(2 * np.sqrt(200.0**2 - np.arange(-64, 64) ** 2), (30, 1))
    assert not prepare.is_intensity(dome)
    assert prepare.is_intensity(3e4 * np.exp(-dome / 200))


def test_unsigned_counts_below_the_dark_do_not_wrap():
    assert prepare.flat_field(
        np.array([[5]], "u2"), np.array([110], "u2"), np.array([10], "u2")
    ) == pytest.approx(-0.05)


def test_bad_values_are_repaired_and_counted():
    clean = np.add.outer(np.arange(10.0), 2 * np.arange(12.0))
    broken = clean.copy()
    broken[2, 3], broken[4, 5], broken[:, 8] = np.nan, np.inf, 0
    repaired, count = prepare.repair(broken)
    np.testing.assert_allclose(repaired, clean)
    assert count == 12
    broken = np.ma.masked_array(clean, np.arange(120).reshape(10, 12) // 12 == 6)
    np.testing.assert_allclose(prepare.repair(broken)[0], clean)


def test_ring_removal_brings_the_image_closer():
    geometry = abba.ParallelBeam(views(120), 96)
    data = lopsided(geometry)[1]
    truth = abba.fbp(data, geometry)
    data[:, [30, 41, 60]] += [3, -4, 3]
    assert abba.rre(abba.fbp(prepare.remove_rings(data), geometry), truth) < 0.5 * abba.rre(
        abba.fbp(data, geometry), truth
    )


def test_rings_are_removed_row_by_row():
    data = np.random.default_rng(0).random((9, 3, 30))
    np.testing.assert_array_equal(
        prepare.remove_rings(data)[:, 1], prepare.remove_rings(data[:, 1])
    )
