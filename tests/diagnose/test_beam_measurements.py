"""Small inputs on both sides of what the measurements of the beam must tell apart."""

from functools import cache

import numpy as np
import pytest

import abba
from abba._diagnose.beam import exposure, flat_series, fringes
from abba._diagnose.beam.margins import is_intensity
from abba._diagnose.beam.metal import find_metal
from abba._diagnose.overview import Overview
from problems import photons, shadow
from simulations import spheres


def test_intensities_are_told_from_attenuation():
    light, edge_on_object = np.exp(-shadow()), np.exp(-shadow()[:, :40])
    assert is_intensity(light - 0.38), "intensities a little below zero"
    assert not is_intensity(1.01 - shadow(swing=0)[:, :32]), "attenuation with a dark margin"
    assert not is_intensity(light - 0.43), "values far below zero"
    assert is_intensity(1e3 * np.exp(-3 * shadow()[:, :32])), "intensities with a dim margin"
    assert is_intensity(1.1 * edge_on_object), "air near 1, on one side"
    assert not is_intensity(1.3 * edge_on_object), "but not near 1.3"
    assert is_intensity(200 * edge_on_object), "hundreds are counts"
    assert not is_intensity(50 * edge_on_object), "fifty may be attenuation"


def test_flats_and_margins_are_doubted_only_with_cause():
    def codes(raw, flat=None):
        found = exposure.assess_exposure(raw[:, None], flat, 0.0, "intensity", False)
        return {finding.code for finding in found.findings}

    light = 1e4 * np.exp(-shadow())
    assert codes(light, np.zeros((1, 1, 64))) == {"blank-flats"}, "a flat of zeros is blank"
    assert not codes(light, 1e4 * (np.arange(64) < 32)[None, None]), "one that is half dark is not"
    assert "looks-like-attenuation" in codes(shadow() + 0.005), "margins near zero are attenuation"
    assert "looks-like-attenuation" not in codes(shadow() + 0.02), "dim ones are not"
    assert not codes(photons(light / 400)), "noise is no brighter object"


def test_a_white_level_is_believed_unless_the_frames_contradict_it():
    def fits(brightest, white, dtype="u2"):
        raw = brightest * np.exp(-shadow())[:, None]
        return not exposure.find_other_scale(raw, white, np.dtype(dtype))

    assert not fits(230, 4000, "u1"), "8 bits cannot hold 4000"
    assert not fits(230, 58500), "8-bit values in 16 bits are converted"
    assert fits(585, 58500), "a dense part may pass 1% of the beam"
    assert fits(6000, 4000), "a source may grow by half"
    assert not fits(16000, 4000), "but not fourfold"


def test_a_second_series_of_flats_is_told_from_flicker():
    def series(level, change, flicker=0.0):
        beam = np.array([1, 1 + flicker, 1 + flicker + change, 1 + flicker + change])
        return flat_series.second_series(photons(level * beam[:, None, None] * np.ones((4, 128))))

    assert series(1e8, 0.006) == 2, "a change of 0.6% matters"
    assert series(1e8, 0.0015) is None, "one of 0.15% does not"
    assert series(1e8, 0.05, 0.01) == 2, "five times the flicker is a change"
    assert series(1e8, 0.02, 0.01) is None, "twice the flicker is not"


@cache
def fringed(delta_beta):
    return spheres.fresnel([[1, 0, 0, 17, 1e-3]], [0, 90], (4, 64), delta_beta, 0.93).repeat(12, 0)


def test_fringes_give_the_length_of_their_filter():
    def length(rows, noise):
        noisy = rows + noise * np.random.default_rng(0).standard_normal(rows.shape)
        return fringes.fringe_length(noisy, lambda: None)

    assert length(fringed(150), 0.003) == pytest.approx(3.3, rel=0.5), "δ/β = 150 needs 3.3 columns"
    assert length(fringed(40), 0.001) == pytest.approx(1.7, rel=0.5), "δ/β = 40 needs 1.7"
    assert length(fringed(0), 0.003) is None, "absorption alone has none"


@pytest.mark.parametrize(("contrast", "is_found"), [(0, False), (0.4, False), (6, True)])
def test_the_first_look_for_metal_sees_a_wire_of_one_pixel(contrast, is_found):
    fan = abba.FanBeam(np.linspace(0, 2 * np.pi, 180, endpoint=False), 256, source_origin=900.0)
    image = 0.01 * (np.hypot(*np.ogrid[-128:128, -120:136]) < 90)
    image[101, 141] *= 1 + contrast
    rows = abba.add_noise(abba.projectors(fan)[0] @ image, 0.003)[:, None].astype("f4")
    assert (find_metal(Overview.of_rows(rows, fan), np.ones(1, bool)) is not None) == is_found
