"""What passes the detector's edge: in all views, in a few rows, or in the image's corners."""

from dataclasses import replace

import numpy as np
import pytest

import abba
from simulations.clean_scans import CleanScan
from simulations.defects import with_depth
from simulations.harm import cropped, error
from simulations.solids import box, disc

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the tests read the findings
PARTS = [disc(0.03, 0, 0.6, 1), disc(0.2, 0.2, 0.12, -1)]
SMALL = CleanScan(PARTS, views=120, columns=80, center=39.5, rows=24)


def codes(result):
    return {finding.code for finding in result.findings}


def in_row(solid, row, clean=SMALL):
    return replace(solid, heights=tuple((row + np.array([0, 1]) - clean.rows / 2) / 40))


@pytest.mark.parametrize("row", [0, 9, 23])
@pytest.mark.matrix
def test_a_stage_in_one_row_is_treated_as_if_that_row_were_alone(tmp_path, row):
    clean = replace(SMALL, solids=[*PARTS, in_row(disc(0, 0, 1.5, 0.4), row)])
    result, truth = abba.reconstruct(clean.load(tmp_path), denoise=None), clean.truth(80)
    alone = abba.reconstruct(clean.load(tmp_path, rows=row, center=39.5), denoise=None)
    assert error(result.x[row], truth[[row]]) < 1.2 * error(alone.x, truth[[row]])
    assert "wide-rows" in codes(result)
    without = abba.reconstruct(SMALL.load(tmp_path), denoise=None)
    assert error(result.x[15], truth[[15]]) < 1.05 * error(without.x[15], truth[[15]])


@pytest.mark.parametrize("row", [4, 9], ids=["sampled", "not sampled"])
def test_a_wire_in_the_corner_is_seen_as_well_as_by_fbp(tmp_path, row):
    clean = replace(SMALL, solids=[*PARTS, in_row(disc(0.85, 0.85, 0.05, 6), row)])
    scan, truth = clean.load(tmp_path), clean.truth(80)
    wire = truth[row] > 0.9 * truth.max()
    result, fbp = abba.reconstruct(scan, denoise=None), abba.reconstruct(scan, method="fbp")
    seen, by_fbp = (cropped(each.x, 80)[row][wire].mean() for each in (result, fbp))
    assert seen > 0.9 * by_fbp > 0.2 * truth.max()
    assert row == 4 or "object-in-corners" in codes(result)  # the survey's own rows need no word
    in_slabs = abba.reconstruct(scan, denoise=None, slab_rows=5)
    np.testing.assert_allclose(in_slabs.x, result.x, atol=1e-4 * truth.max())


def test_empty_corners_stay_zero_without_a_word(tmp_path):
    result = abba.reconstruct(SMALL.load(tmp_path), denoise=None)
    assert not result.x[:, :4, :4].any()
    assert codes(result) == set()


@pytest.mark.parametrize("source", [None, 400])
@pytest.mark.parametrize("radius", [1.2, 1.5, 2])
@pytest.mark.matrix
def test_fbp_extends_the_views_of_a_wide_object_or_says_that_it_did_not(tmp_path, radius, source):
    solids = [disc(0, 0, radius, 1), PARTS[1]]
    clean = with_depth(CleanScan(solids, 360, center=79.5, source=source), 2)
    scan, truth = clean.load(tmp_path), clean.truth(100)
    extended, plain = (abba.reconstruct(scan, method="fbp", pad=pad) for pad in ("auto", 0))
    assert cropped(extended.x, 100).mean() == pytest.approx(truth.mean(), rel=0.05)
    assert cropped(plain.x, 100).mean() > 1.05 * truth.mean()
    assert "wide-object-views-extended" in codes(extended)
    assert "wide-object-not-extended" in codes(plain)
    np.testing.assert_array_equal(abba.reconstruct(scan, **extended.settings).x, extended.x)
    with pytest.warns(UserWarning, match="wider than the detector"):
        abba.fbp(scan.sinogram, scan.geometry)


def test_fbp_of_an_object_that_fits_is_the_plain_one(tmp_path):
    scan = replace(SMALL, rows=1).load(tmp_path)
    result = abba.reconstruct(scan, method="fbp")
    assert codes(result) == set()
    np.testing.assert_array_equal(result.x, abba.reconstruct(scan, method="fbp", pad=0).x)


def test_a_thin_slab_across_the_detector_counts_as_wide(tmp_path):
    clean = with_depth(CleanScan([box(0, 0, 2.5, 0.15, 1)], 360, center=79.5), 1)
    assert codes(abba.reconstruct(clean.load(tmp_path))) == {"wide-object-views-extended"}


def test_a_ball_that_grazes_the_detectors_edge_is_not_in_the_corners():
    from abba._per_row.overhang import Overhang
    from simulations import spheres

    degrees = np.arange(120) * 3.0
    geometry = abba.FanBeam(np.deg2rad(degrees), 56, source_origin=120)

    def passing(x):
        data = spheres.frames(np.array([[x, 0, 0, 20, 0.03]]), degrees, (1, 56), 120)
        return len(Overhang(geometry, 1.2)._passed(data)[0])

    assert (passing(6.2), passing(9)) == (0, 1)
