"""The automatic decisions leave a clean scan as it is, however much it looks like a defect."""

from dataclasses import replace

import numpy as np
import pytest

import abba
from simulations import clean_scans, harm
from simulations.clean_scans import CleanScan
from simulations.defects import with_depth
from simulations.solids import box, disc, tube

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the tests read the findings
PORES = [disc(0.3, 0.2, 0.15, -1), disc(-0.4, -0.1, 0.1, 0.8), disc(0.1, -0.6, 0.2, -1)]
FOILS = [box(0, y, 0.65, 0.02, 1) for y in np.linspace(-0.36, 0.36, 7)]

# Each has the name of the defect that it resembles.
LOOKALIKES = {
    "a changing beam: a wide core": CleanScan([disc(0.15, 0, 1.5, 1), *PORES], 260, source=500),
    "a changing beam: a wide slab": CleanScan([box(0, 0, 2, 0.3, 1), PORES[1]], 360),
    "a weak beam: gel": CleanScan([disc(0, 0, 1.6, 0.03), *tube(0.1, 0, 0.3, 0.1, 1)]),
    "a wrong sign: in water": CleanScan([disc(0.1, 0, 0.5, -0.3), disc(0.2, 0.1, 0.1, 0.45)]),
    "a weak flat: in water, with an offset detector": CleanScan(
        [disc(0, 0, 0.8, -1)], 360, center=135.4, photons=2000
    ),
    "stripes: a can on the axis": CleanScan(tube(0, 0, 0.5, 0.015, 1)),
    "stripes: a can near the axis": CleanScan(tube(0.012, 0.005, 0.6, 0.02, 1)),
    "stripes: a thin plate": CleanScan([box(0, 0.06, 0.6, 0.012, 1)]),
    "gain errors: nested shells": CleanScan(
        [part for radius in np.arange(0.1, 0.8, 0.07) for part in tube(0, 0, radius, 0.025, 1)]
    ),
    "a stray frame: foils": CleanScan(FOILS, views=30),
    "a post: a wire in the corner": CleanScan([disc(0, 0, 0.6, 1), disc(0.85, 0.85, 0.04, 6)]),
    "a wrong arc: a round rod": CleanScan([disc(0, 0, 0.6, 1)], 360),
}


@pytest.mark.parametrize("name", LOOKALIKES)
@pytest.mark.matrix
def test_an_object_that_looks_like_a_defect_is_left_alone(tmp_path, name):
    clean = with_depth(LOOKALIKES[name], 1.0)
    scan = clean.load(tmp_path)
    np.testing.assert_array_equal(scan.sinogram, clean.load(tmp_path, correct=False).sinogram)
    assert scan.center == pytest.approx(clean.center, abs=0.3)
    assert [f.code for f in scan.findings if not harm.is_true(f, clean)] == []


def on_a_stage():
    """A rod on a stage that is wider than the detector, and fills the last three of twelve rows."""
    stage = replace(disc(0, 0, 1.5, 0.3), heights=(3 / 80, 6 / 80))
    return with_depth(CleanScan([disc(0.1, 0, 0.4, 1), stage], rows=12), 0.3)


def test_a_stage_in_a_few_rows_is_no_weak_beam(tmp_path):
    assert "beam" not in on_a_stage().load(tmp_path).corrections


def test_a_flicker_is_measured_without_bias_beside_a_stage(tmp_path):
    clean = on_a_stage()
    light = np.random.default_rng(0).normal(1, 0.02, (clean.views, 1, 1))
    scan = clean.load(tmp_path, clean.counts(light))
    assert "beam" in scan.corrections
    assert abs(np.mean(scan.sinogram - clean.attenuation)) < 5e-4


@pytest.mark.parametrize("seed", [10247, 10500, 10959])
def test_a_rim_at_the_detectors_edge_is_no_stripe(tmp_path, seed):
    clean = clean_scans.draw(seed)
    plain = clean.load(tmp_path, correct=False)
    np.testing.assert_array_equal(clean.load(tmp_path).sinogram, plain.sinogram)


@pytest.mark.parametrize("seed", range(2 * len(clean_scans.OBJECTS)))
@pytest.mark.matrix
def test_a_drawn_scan_is_unchanged_and_its_centre_right_or_doubted(tmp_path, seed):
    clean = clean_scans.draw(seed)
    scan, plain = clean.load(tmp_path), clean.load(tmp_path, correct=False)
    assert abba.rre(scan.sinogram, plain.sinogram) < 0.02
    doubted = harm.CENTER_DOUBTS & {finding.code for finding in scan.findings}
    assert doubted or abs(scan.center - clean.center) < 1
    assert [f.code for f in scan.findings if not harm.is_true(f, clean)] == []


@pytest.mark.parametrize("seed", [*range(12), 40])
@pytest.mark.matrix
def test_a_drawn_scan_of_a_special_kind_is_unchanged_and_its_centre_right(tmp_path, seed):
    clean = clean_scans.draw_special(seed)
    scan, plain = clean.load(tmp_path), clean.load(tmp_path, correct=False, center=clean.center)
    assert scan.center == pytest.approx(clean.center, abs=0.15)
    assert abba.rre(clean.load(tmp_path, center=clean.center).sinogram, plain.sinogram) < 0.01
    assert scan.warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(clean_scans.OBJECTS)))
def test_the_corrections_do_not_harm_the_image_of_a_drawn_scan(tmp_path, seed):
    clean = clean_scans.draw(1000 + seed)
    found = harm.measure(clean, tmp_path, center=clean.center)
    assert found.error < 1.1
    assert found.mean < 0.02


def test_the_measure_of_harm_sees_what_the_old_decisions_did(tmp_path):
    clean = with_depth(LOOKALIKES["a changing beam: a wide slab"], 1.0)
    assert harm.measure(clean, tmp_path, decide_as="0.2.0").error > 1.5
    assert harm.measure(clean, tmp_path).error < 1.1


def test_the_generator_repeats_itself_and_covers_its_kinds():
    drawn = [clean_scans.draw(seed) for seed in range(40)]
    np.testing.assert_array_equal(drawn[7].counts(), clean_scans.draw(7).counts())
    assert not np.array_equal(drawn[7].counts(), replace(drawn[7], seed=8).counts())
    beams = {(scan.source is not None, scan.cone) for scan in drawn}
    assert beams == {(False, False), (True, False), (True, True)}
    assert {180, 360} < {scan.arc for scan in drawn} and min(scan.arc for scan in drawn) < 165
