"""The centre is right, or comes with a doubt, and its uncertainty is of the size of its error."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import abba
from simulations.clean_scans import CleanScan
from simulations.defects import with_depth
from simulations.harm import CENTER_DOUBTS
from simulations.solids import box, disc

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the tests read the findings
ROD = CleanScan([disc(0.05, 0, 0.6, 1), disc(0.2, 0.2, 0.12, -1), disc(-0.3, -0.1, 0.08, 1)])
ROD = with_depth(ROD, 1.2)


def doubts(scan):
    return CENTER_DOUBTS & {finding.code for finding in scan.findings}


def test_the_uncertainty_is_of_the_size_of_the_error(tmp_path):
    scans = [replace(ROD, photons=100, seed=seed).load(tmp_path) for seed in range(12)]
    errors = np.array([scan.center - ROD.center for scan in scans])
    stated = np.array([scan.center_uncertainty for scan in scans])
    assert abs(errors).max() < 0.6
    assert 0.3 < np.sqrt(np.mean((errors / stated) ** 2)) < 2


def test_a_good_scan_has_a_sure_centre_that_was_checked(tmp_path):
    scan = ROD.load(tmp_path)
    assert abs(scan.center - ROD.center) < 0.05 and scan.center_uncertainty < 0.1
    assert "opposite rays and the centre of mass" in scan.steps["center"]
    assert not doubts(scan)
    assert abba.reconstruct_file(scan, tmp_path / "a.npy")["center_uncertainty"] < 0.1
    assert ROD.load(tmp_path, center=80).center_uncertainty is None


def test_a_wide_object_is_checked_by_the_sharpness_of_its_image(tmp_path):
    wide = replace(ROD, solids=[*ROD.solids, disc(0, 0, 1.6, 0.3)], photons=3000)
    scan = wide.load(tmp_path)
    assert "sharpness" in scan.steps["center"]
    assert scan.center == pytest.approx(ROD.center, abs=0.3)


@pytest.mark.parametrize("arc", [180, 360])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.matrix
def test_wide_rings_on_a_noisy_block_do_not_mislead_it(tmp_path, seed, arc):
    random = np.random.default_rng(seed)
    parts = [box(0.05, 0.1, 0.45, 0.3, 1, 0.4), disc(0.1, 0.1, 0.08, -1)]
    block = with_depth(CleanScan(parts, arc, 200, 300, 158.2, photons=150, seed=seed), 0.8)
    rings = gaussian_filter1d(random.standard_normal(300), 5)
    scan = block.load(tmp_path, block.counts(1 + 0.04 * rings / rings.std()))
    assert abs(scan.center - block.center) < (3 * scan.center_uncertainty if doubts(scan) else 1)
    assert scan.center_uncertainty < 0.015 * block.columns


@pytest.mark.parametrize(("arc", "source"), [(180, None), (220, 400)])
def test_a_featureless_slab_has_its_centre_or_a_doubt(tmp_path, arc, source):
    slab = with_depth(CleanScan([box(0, 0.1, 2.5, 0.3, 1)], arc, source=source), 2)
    scan = slab.load(tmp_path)
    assert abs(scan.center - slab.center) < (4 if doubts(scan) else 1)
    assert "wrong-center" not in {f.code for f in slab.load(tmp_path, center=81.3).findings}


def test_a_limited_arc_gets_the_centre_of_mass_and_a_doubt(tmp_path):
    scan = replace(ROD, arc=140, center=85.0).load(tmp_path)
    assert doubts(scan) == {"center-uncertain"}
    assert scan.center == pytest.approx(85, abs=0.3)
