"""Small inputs on both sides of what the measurements of the detector must tell apart."""

import numpy as np

from abba._diagnose.detector import unlit_columns
from abba._diagnose.detector.saturation import find_saturation
from abba._diagnose.detector.stray_frames import find_strays
from abba._diagnose.image_change import LARGE, image_change
from abba._per_row.hits import find_hits
from abba._per_row.sinograms import HostSinograms
from problems import photons, shadow


def test_clipped_readings_are_told_from_chance():
    def named(level, top, views=40, scale=1):
        mean = level * np.exp(-shadow(views) / 20)[:, None]
        return find_saturation(scale * np.minimum(photons(mean), top))

    assert named(1000, 990, views=20), "air that is clipped"
    assert named(1000, 1035), "a 200th of the readings"
    assert named(8200, 8181, scale=0.5), "clipped at 12 bits, as averages"
    assert not named(8000, 7901, scale=0.5), "averages at any other top are left"
    assert not named(1000, 1023, scale=1 / 8), "and those at a small power of two"
    assert not named(1000, 1075), "chance is no plateau"
    assert not named(1000, 910), "a blank scan is not saturated"
    assert not named(1000, 990, views=6), "six views show no zigzag"
    exact = np.round(1000 * np.exp(-shadow()))[:, None]
    assert not find_saturation(exact), "nor do exact data"


def test_unlit_margins_are_told_from_dim_ones():
    def first_lit(share, columns=48):
        return unlit_columns.lit_by_flats(np.where(np.arange(columns) < 8, share, 1.0)[None]).start

    def by_frames(beam, beside=1.0):
        lit = np.r_[np.zeros(4), np.full(5, beside), np.ones(55)]
        return unlit_columns.lit_by_frames(
            photons(1e4 * lit * np.exp(-shadow()))[:, None] * beam / 1e4
        )

    assert first_lit(0.03) == 8, "3% of the light is none"
    assert first_lit(0.1) == 0, "10% is some"
    assert first_lit(0.0, 20) == 0, "a tiny detector is kept whole"
    assert by_frames(100).start == 4, "a hundred are counts"
    assert by_frames(20).start == 0, "twenty may be attenuation"


def test_strays_and_hits_need_enough_views():
    def dark(views, blank):
        values, marked = shadow(views)[:, None], np.arange(views) < blank
        return len(find_strays(values, marked, np.linspace(0, np.pi, views)).no_beam)

    def hits(views, depth):
        values = shadow(views, swing=0)
        values[2, 5] -= depth
        return len(find_hits(HostSinograms(values[:, None])).view)

    assert dark(20, 1) == 1, "a blank frame among 20"
    assert dark(8, 1) == 0, "among 8, nothing is typical"
    assert dark(40, 20) == 20, "half may be blank"
    assert dark(40, 36) == 0, "but not nearly all"
    assert hits(10, 0.06) == 1, "a hit of 6% in ten views"
    assert hits(10, 0.015) == 0, "one of 1.5% draws no streak"
    assert hits(4, 0.5) == 0, "four views predict nothing"


def test_a_large_change_of_the_image_is_told_from_a_slight_one():
    rows = shadow()[:, None]
    assert image_change(1.2 * rows, rows) > LARGE, "a fifth is large"
    assert image_change(1.05 * rows, rows) < LARGE, "a twentieth is not"
