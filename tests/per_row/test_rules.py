"""Small inputs on both sides of what the rules for each row must tell apart."""

import numpy as np
import pytest

import abba
from abba._diagnose.noise.opaque_rays import has_opaque_rays
from abba._per_row import starvation
from abba._per_row.dead_values import bad_values
from abba._per_row.marks import marked_columns
from abba._per_row.overhang import Overhang
from problems import photons, shadow


def test_a_stuck_pixel_is_told_from_air():
    def stuck(views, width):
        values = photons(np.full((views, 30), 1e4))
        values[:, 10 : 10 + width] = 7
        return bad_values(values).any()

    assert stuck(12, 2), "two constant columns are stuck"
    assert not stuck(12, 6), "six are air"
    assert not stuck(4, 1), "four views prove nothing"


def test_a_mark_is_told_from_a_constant_reading():
    def marked(views, width, value):
        values = photons(np.full((views, 60), 1e4))
        values[:, 10 : 10 + width] = value
        return marked_columns(values).any()

    assert marked(12, 8, 2e4), "a value beyond all others is a mark"
    assert not marked(12, 8, 1e4), "one among them is not"
    assert not marked(12, 30, 2e4), "nor is one across half the detector"
    assert not marked(4, 8, 2e4), "four views prove nothing"


def test_rays_count_as_opaque_only_with_few_photons():
    assert has_opaque_rays(6 * shadow()), "an attenuation of 6 is opaque"
    assert not has_opaque_rays(2 * shadow()), "one of 2 is not"
    read = np.array([[[1.0, 4, 1e3]]])
    weak = starvation.unreliable(read, read / 1e3, np.array(1e-3), 1e9).ravel().tolist()
    assert weak == [True, False, False], "one count is unreliable, and four are not"


def test_a_starved_ray_is_told_from_a_dead_pixel():
    def starved(around, side, least):
        transmission = np.full((20, 20), around)
        transmission[5 : 5 + side, 5 : 5 + side], transmission[-1, -1] = 0, least
        return starvation.starved(transmission, None)[0].any()

    assert starved(1e-3, 1, 1e-4), "a zero among a few photons is starved"
    assert not starved(0.02, 3, 1e-4), "one among hundreds is dead"
    assert starved(0.02, 5, 1e-4), "a wide patch there is starved"
    assert not starved(0.06, 5, 1e-4), "but not in bright light"


@pytest.mark.slow
def test_a_part_at_the_edge_is_told_from_noise():
    overhang = Overhang(abba.ParallelBeam(np.arange(8000) * np.pi / 8000, 200), peak=1.0)
    edges = 0.02 * np.random.default_rng(0).standard_normal((8000, 600, 2 * overhang.width), "f4")
    assert not overhang.may_show(edges, in_corners=True), "noise in many rows and views is none"
    edges[700:706, 0, : overhang.width] += 0.12
    assert overhang.may_show(edges, in_corners=True), "a wire at six times the noise is one"
