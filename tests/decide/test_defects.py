"""Defects of drawn strengths are corrected, or named with their cause and a flag."""

import json
from dataclasses import replace

import numpy as np
import pytest

import abba
from simulations import defects, harm
from simulations.clean_scans import CleanScan
from simulations.defects import MARK, with_depth
from simulations.solids import disc, project

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the tests read the findings
PARTS = [disc(0.03, 0, 0.6, 1), disc(0.2, 0.2, 0.12, -1), disc(-0.3, -0.1, 0.08, 1)]
ROD = with_depth(CleanScan(PARTS), 1.5)
BEADS = [
    replace(disc(x, y, 0.15, 1), heights=(z, z + 0.3))
    for x, y, z in [(0.4, 0.1, -0.6), (-0.3, 0.3, -0.2), (0.1, -0.5, 0.2)]
]
STACK = CleanScan([replace(PARTS[0], density=0.3, heights=(-0.8, 0.8)), *BEADS], 180, 60, 48, 24.3)
STACK = with_depth(replace(STACK, rows=48), 1.0)


def found(scan, code):
    return next((f for f in (*scan.findings, *scan.corrections.values()) if f.code == code), None)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    "kind",
    [kind for kind in defects.DEFECTS if kind is not defects.module_gaps],  # see the next test
    ids=lambda kind: kind.__name__,
)
def test_a_drawn_defect_is_corrected(tmp_path, kind, seed):
    most = 1.5 if kind is defects.gain_errors else 1.2  # as in benchmarks/rings_beside_algotom.py
    assert defects.measure(kind, seed, tmp_path).error < most


@pytest.mark.parametrize("seed", [1, 2, 4])
@pytest.mark.matrix
def test_drawn_gaps_between_modules_cost_no_more_than_interpolating_across_them(tmp_path, seed):
    """The gaps' rays are lost for good, so the clean scan's image is out of reach."""
    clean, defect = defects.draw(defects.module_gaps, seed)
    truth, columns, seen = clean.truth(clean.columns), np.arange(clean.columns), defect.flat != MARK

    def error_of(scan):
        return harm.error(abba.reconstruct(scan).x, truth)

    def error_with(counts):
        return error_of(clean.load(tmp_path, counts, center=clean.center, correct=False))

    logs = np.log(defect.counts[:, 0, seen])
    across = np.exp([[np.interp(columns, columns[seen], view)] for view in logs])
    most = 1.05 * error_with(across)
    assert error_of(clean.load(tmp_path, defect.counts, defect.flat)) < most
    as_air = np.where(seen, defect.counts, replace(clean, solids=[disc(0, 0, 1, 0)]).counts())
    assert error_with(as_air) > 2 * most  # so a gap that was not filled would be seen


def unlit(clean, left, right):
    lit = np.full(clean.columns, 1e-4)
    lit[left : clean.columns - right] = 1
    return clean.counts(lit), np.round(clean.photons * lit)


def test_unlit_margins_are_left_out_and_the_centre_counts_as_in_the_file(tmp_path):
    scan = ROD.load(tmp_path, *unlit(ROD, 12, 7))
    assert found(scan, "unlit-columns-cropped").values == {"first": 12, "stop": 153, "total": 160}
    assert scan.center == pytest.approx(ROD.center, abs=0.1)
    assert scan.geometry.center == pytest.approx(scan.center - 12)
    assert ROD.load(tmp_path, *unlit(ROD, 12, 7), columns=":").sinogram.shape[-1] == 160


def test_unlit_margins_are_found_without_flats(tmp_path):
    np.save(path := tmp_path / "bare.npy", unlit(ROD, 12, 7)[0])
    scan = abba.load_scan(path, arc=180)
    assert abba.rre(scan.sinogram, ROD.attenuation[:, 0, 12:153]) < 0.02


@pytest.mark.parametrize("cone", [False, True])
@pytest.mark.parametrize("given", [{}, {"center": 24.3}, {"center": 24.3, "bin": 2}], ids=str)
@pytest.mark.matrix
def test_columns_gives_the_scan_of_a_cropped_file(tmp_path, cone, given):
    clean = replace(STACK, rows=8, arc=360, cone=cone, source=150 if cone else None)
    scan = clean.load(tmp_path, columns="4:46", **given)
    sinogram, geometry = scan.sinogram, scan.geometry
    moved = given | ({"center": 20.3} if given else {})
    cropped = clean.load(tmp_path, clean.counts()[..., 4:46], **moved)
    np.testing.assert_array_equal(sinogram, cropped.sinogram)
    np.testing.assert_allclose(geometry.vectors, cropped.geometry.vectors, atol=1e-6)


@pytest.mark.parametrize("columns", ["200:300", "30:10", "0:160:2", "left"])
def test_columns_that_cannot_be_are_refused(tmp_path, columns):
    with pytest.raises(ValueError, match="columns"):
        ROD.load(tmp_path, columns=columns)


@pytest.mark.parametrize("exposure", [0.3, 0.95, 1.05, 3])
@pytest.mark.parametrize("depth", [0.1, 1.5])
def test_flats_at_another_exposure_are_levelled(tmp_path, exposure, depth):
    clean = with_depth(replace(ROD, photons=1e6), depth)
    scan = clean.load(tmp_path, flat=exposure * clean.photons)
    assert abba.rre(scan.sinogram, clean.attenuation[:, 0]) < 0.03


def test_a_large_correction_says_so_with_its_flag(tmp_path):
    large, small = (ROD.load(tmp_path, flat=ROD.photons * k) for k in (0.5, 0.98))
    assert "--no-level-beam" in found(large, "large-correction").message
    assert found(small, "beam-levelled") and not found(small, "large-correction")
    asked = ROD.load(tmp_path, flat=ROD.photons / 2, level_beam=True)
    assert not found(asked, "large-correction")


@pytest.mark.parametrize("mark", [MARK, 0, -1])
def test_gaps_between_modules_are_filled(tmp_path, mark):
    counts, flat = ROD.counts(), np.full(ROD.columns, ROD.photons)
    counts[..., 60:64] = flat[60:64] = mark
    scan = ROD.load(tmp_path, counts, flat)
    assert abba.rre(scan.sinogram, ROD.attenuation[:, 0]) < 0.02
    assert not found(scan, "saturated")


def test_gaps_between_rows_of_modules_are_filled_whatever_the_slabs(tmp_path):
    counts, flat = STACK.counts(), np.full((48, 48), STACK.photons)
    counts[:, 20:23] = flat[20:23] = MARK
    scan = STACK.load(tmp_path, counts, flat)
    assert found(scan, "gap-rows-filled")
    assert abba.rre(scan.sinogram[:, 20:23], STACK.attenuation[:, 20:23]) < 0.15
    whole = scan.sinogram
    np.testing.assert_array_equal(
        STACK.load(tmp_path, counts, flat, rows=21, center=scan.center).sinogram, whole[:, 21]
    )


@pytest.mark.parametrize(("density", "code"), [(3, "bad-views-skipped"), (0.3, "views-obstructed")])
def test_views_behind_a_post_are_left_out_or_named(tmp_path, density, code):
    posts = [disc(side * 9, side * 4, 1.3, density) for side in (-1, 1)]
    shadow = project(posts, ROD.degrees, ROD.columns, ROD.center)
    scan = ROD.load(tmp_path, ROD.counts(np.exp(-shadow)))
    assert "--skip-views" in found(scan, code).remedy
    if code == "bad-views-skipped":
        blocked = np.count_nonzero(shadow.max(axis=(1, 2)) > 0.05)
        assert len(scan.angles) == pytest.approx(ROD.views - blocked, abs=2)


def test_a_horizontal_axis_is_named_with_the_flag_that_mends_it(tmp_path):
    sideways = STACK.counts().swapaxes(1, 2)
    named = found(STACK.load(tmp_path, sideways), "axis-horizontal")
    assert "--axes angles,columns,rows" in named.message
    assert not found(STACK.load(tmp_path, sideways, axes="angles,columns,rows"), "axis-horizontal")
    assert not found(STACK.load(tmp_path), "axis-horizontal")


@pytest.mark.parametrize("source", [None, 500])
@pytest.mark.parametrize("arc", [359.5, 360, 360.5])
def test_half_a_degree_more_or_less_than_a_turn_is_named(tmp_path, source, arc):
    scan = replace(ROD, arc=arc, views=360, source=source, photons=2e5).load(tmp_path, arc=360)
    named = found(scan, "wrong-arc")
    assert (named is None) == (arc == 360)
    assert named is None or named.values["fitting"] == pytest.approx(arc, abs=0.15)


def test_check_labels_each_picture_with_the_row_that_it_shows(run, tmp_path, monkeypatch):
    from abba._cli import sheet

    rows = []
    monkeypatch.setattr(sheet, "save_page", lambda file, drawn, lines: rows.extend(drawn))
    clean = replace(STACK, photons=1e6)
    clean.load(tmp_path)
    arguments = "scan.npz", "--arc", 180, "--axes", "arc", "--rows", "8:24:3", "--center", 24.3
    row = json.loads(run("check", *arguments, "-o", "sheet.png", "--json"))["row"]
    assert row in range(8, 24, 3)
    panels = {each.title: each for line in rows if not isinstance(line, str) for each in line}
    shown = panels[f"row {row}, uncorrected"].values
    assert abba.rre(np.asarray(shown), clean.attenuation[:, row]) < 0.01
    assert abba.rre(np.asarray(shown), clean.attenuation[:, 8]) > 0.1
    stored = panels["view 0, as it is stored"]
    assert stored.rows == stored.columns == range(48)
    assert rows[4].startswith("row 17, slice 3")
