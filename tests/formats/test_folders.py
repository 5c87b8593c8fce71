"""A scanner's folder is read rightly, or else what is wrong with it is named."""

import os
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile

import abba
import lab_folders as lab
import scan_files
from lab_folders import DEGREES, UNEVEN, VENDORS, VIEWS
from problems import lopsided

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]


def said(scan):
    return {finding.code: finding.message for finding in scan.findings}


def degrees(scan):
    return abs(np.rad2deg(scan.angles))


def frames():
    return [path for path in sorted(Path("a").glob("*.tif")) if path.name[:2] not in ("io", "di")]


@pytest.mark.parametrize("vendor", VENDORS)
@pytest.mark.matrix
def test_an_intact_folder_draws_no_word(vendor):
    header = vendor("a")
    scan = abba.load_scan("a")
    assert (scan.path.name, said(scan), scan.unit) == (header.name, {}, "mm")
    assert scan.geometry.pixel_size == pytest.approx(0.1)
    truth = lopsided(lab.geometry(DEGREES))[0] / 4
    assert abba.rre(abba.reconstruct(scan).x[3, ::-1], truth) < 0.15


def test_a_cones_slice_is_the_fans_upside_down_and_the_scan_says_so():
    lab.nikon("a")
    cone, fan = (abba.load_scan("a", rows=3, beam=beam) for beam in ("cone", None))
    of_cone, of_fan = (abba.reconstruct(scan, method="fbp").x for scan in (cone, fan))
    assert abba.rre(of_cone[0, ::-1], of_fan) < 0.03 < 0.3 < abba.rre(of_cone[0], of_fan)
    assert [scan.steps["orientation"][:7] for scan in (cone, fan)] == ["y rises", "y falls"]


@pytest.mark.parametrize("vendor", VENDORS)
@pytest.mark.parametrize("missing", [[24], [0], [7, 8, 30, VIEWS - 1]], ids=str)
@pytest.mark.matrix
def test_frames_keep_their_angles_when_others_are_missing(vendor, missing):
    vendor("a")
    whole, paths = abba.load_scan("a", correct=False), frames()
    sinogram = whole.sinogram
    for index in missing:
        paths[index].unlink()
    scan = abba.load_scan("a", correct=False)
    np.testing.assert_allclose(scan.angles, np.delete(whole.angles, missing))
    np.testing.assert_array_equal(scan.sinogram, np.delete(sinogram, missing, axis=0))
    number = int(paths[missing[0]].stem[-4:])
    assert (list(said(scan)), scan.findings[0].values["numbers"][0]) == (["frames-missing"], number)


def test_angles_that_the_user_gives_skip_the_missing_frames_too():
    lab.nikon("a")
    frames()[24].unlink()
    for given in ({"arc": 360}, {"angles": DEGREES}, {"angles": np.delete(DEGREES, [24, VIEWS])}):
        np.testing.assert_allclose(
            degrees(abba.load_scan("a", **given)), np.delete(DEGREES, [24, VIEWS])
        )
    scan_files.folder(Path("tiffs"))
    os.remove("tiffs/dark_chocolate_7.tif")
    np.testing.assert_allclose(degrees(abba.load_scan("tiffs")), np.delete(scan_files.DEGREES, 7))


@pytest.mark.parametrize(("vendor", "shift"), [(lab.nikon, -1), (lab.skyscan, 1), (lab.nikon, 700)])
@pytest.mark.matrix
def test_frames_that_are_numbered_from_elsewhere_are_not_missing(vendor, shift):
    vendor("a")
    whole = abba.load_scan("a").sinogram
    for path in frames()[:: -1 if shift > 0 else 1]:
        path.rename(path.with_stem(f"{path.stem[:-4]}{int(path.stem[-4:]) + shift:04d}"))
    scan = abba.load_scan("a")
    assert said(scan) == {}
    np.testing.assert_array_equal(scan.sinogram, whole)


@pytest.mark.parametrize("vendor", VENDORS)
@pytest.mark.parametrize("change", [str.upper, str.title])
@pytest.mark.matrix
def test_names_may_be_in_another_case(vendor, change):
    vendor("a", **{"degrees": UNEVEN} if vendor in VENDORS[:2] else {})
    before = abba.load_scan("a")
    for path in [*Path("a").iterdir()]:
        if path.suffix != ".pca":
            path.rename(path.with_name(change(path.name)))
    after = abba.load_scan("a")
    assert (after.geometry, said(after), after.steps["flat"]) == (
        before.geometry,
        {},
        before.steps["flat"],
    )


def test_a_tilt_series_finds_its_angles_in_another_case():
    mrcfile.write("Series_ALI.mrc", scan_files.ATTENUATION.astype(">f4"))
    np.savetxt("series.TLT", scan_files.DEGREES)
    scan = abba.load_scan("Series_ALI.mrc")
    np.testing.assert_allclose(degrees(scan), scan_files.DEGREES)
    np.testing.assert_allclose(scan.sinogram, scan_files.ATTENUATION, atol=1e-6)


DAMAGES = {
    "cut short": lambda lines: lines[:30],
    "empty": lambda lines: [],
    "a line lost": lambda lines: lines[:20] + lines[21:],
    "twice as long": lambda lines: lines + [b"%d\t1\t0\t0" % n for n in range(62, 120)],
    "a value garbled": lambda lines: [*lines[:20], lines[20].replace(b".", b"x"), *lines[21:]],
    "zeros": lambda lines: [bytes(500)],
    "only times": lambda lines: [
        line.replace(b"Angle(deg)", b"Clock").replace(b"RotPos", b"Clock") for line in lines
    ],
}


@pytest.mark.parametrize(("vendor", "log"), [(lab.nikon, "_ctdata.txt"), (lab.waygate, "part.pcp")])
@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.matrix
def test_a_damaged_log_is_named(vendor, log, damage):
    vendor("a", UNEVEN)
    np.testing.assert_allclose(degrees(abba.load_scan("a")), UNEVEN[:-1], atol=1e-3)
    lines = Path("a", log).read_bytes().splitlines()
    Path("a", log).write_bytes(b"\r\n".join(DAMAGES[damage](lines)))
    scan = abba.load_scan("a")
    assert log in said(scan)["side-file-unusable"]
    np.testing.assert_allclose(degrees(scan), DEGREES[:-1])


def test_two_logs_that_disagree_are_named():
    lab.waygate("a")
    for angles, codes in ((DEGREES, []), (UNEVEN, ["side-file-unusable"])):
        lines = [f"{k + 1}\t0\t{angle}" for k, angle in enumerate(angles)]
        Path("a/part.pcj").write_text("\n".join(["[Data]", ";ImgNr\tXS\t\tRS", *lines]))
        assert list(said(abba.load_scan("a"))) == codes


@pytest.mark.parametrize(
    "title", ["Projection Time (s) Angle (deg)", "Nr;Zeit [s];Winkel [°]", "Nr,Time,Angle", ""]
)
@pytest.mark.matrix
def test_times_in_a_log_are_not_its_angles(title):
    lab.nikon("a", UNEVEN)
    mark = next((each for each in ";," if each in title), " ")
    lines = [mark.join(map(str, (k + 1, 0.7 * k, angle))) for k, angle in enumerate(UNEVEN)]
    Path("a/_ctdata.txt").write_text("\n".join([title, *lines]), "utf-8")
    np.testing.assert_allclose(degrees(abba.load_scan("a")), UNEVEN[:-1])
    Path("a/_ctdata.txt").write_text("\n".join(line.rpartition(mark)[0] for line in lines))
    assert "side-file-unusable" in said(abba.load_scan("a"))


@pytest.mark.parametrize(
    ("vendor", "key"),
    [
        (lab.nikon, "AngularStep"),
        (lab.nikon, "SrcToDetector"),
        (lab.nikon, "ObjectTilt"),
        (lab.waygate, "RotationSector"),
        (lab.waygate, "NumberImages"),
        (lab.skyscan, "Rotation Step (deg)"),
        (lab.flexray, "Last angle"),
    ],
)
def test_an_absurd_value_is_named(run, vendor, key):
    vendor("a", **{key: "1e200"})
    assert key in run("reconstruct", "a", "-o", "x.tif", status=1)


def test_absurd_angles_are_refused_whoever_gives_them():
    lab.nikon("a")
    with pytest.raises(ValueError, match="far too many"):
        abba.load_scan("a", angles=1e200 * DEGREES[:-1])


@pytest.mark.parametrize("vendor", VENDORS)
def test_a_header_that_is_cut_short_is_named(vendor):
    header = vendor("a")
    os.truncate(header, 45)
    with pytest.raises(ValueError, match=header.name):
        abba.load_scan("a", arc=360)


@pytest.mark.parametrize("content", [b"", bytes(900)], ids=["empty", "zeros"])
def test_a_blank_log_of_skyscans_is_named_and_another_programs_log_is_not(content):
    lab.skyscan("a").write_bytes(content)
    assert "part.log" in said(abba.load_scan("a", arc=360))["side-file-unusable"]
    Path("a/part.log").write_text("The shutter opened.")
    assert "side-file-unusable" not in said(abba.load_scan("a", arc=360))


def test_inches_are_converted_and_an_unknown_unit_is_named():
    lab.nikon("a", Units="inch")
    assert abba.load_scan("a").geometry.pixel_size == pytest.approx(2.54)
    lab.nikon("a", Units="cubits")
    assert "cubits" in said(abba.load_scan("a"))["unit-unknown"]


@pytest.mark.parametrize("vendor", VENDORS[:3])
@pytest.mark.parametrize(("dtype", "factor"), [("u1", 1 / 90), ("f4", 1 / lab.WHITE), ("u4", 16)])
@pytest.mark.matrix
def test_frames_of_another_scale_do_not_use_the_white_level(vendor, dtype, factor):
    vendor("a")
    before = abba.load_scan("a").sinogram
    for path in frames():
        tifffile.imwrite(path, (tifffile.imread(path) * float(factor)).astype(dtype))
    scan = abba.load_scan("a")
    assert "white-level-unfit" in said(scan)
    assert abba.rre(scan.sinogram, before) < 0.02


@pytest.mark.parametrize(
    ("vendor", "key"),
    [(lab.nikon, "DetectorPixelsY"), (lab.waygate, "DimY"), (lab.skyscan, "Number Of Rows")],
)
def test_fewer_rows_than_the_header_says_are_named(vendor, key):
    vendor("a", **{key: 8})
    assert "6 rows" in said(abba.load_scan("a"))["rows-differ-from-header"]


def test_binned_frames_are_not():
    lab.nikon(
        "a", DetectorPixelsX=80, DetectorPixelsY=12, DetectorPixelSizeX=0.2, DetectorPixelSizeY=0.2
    )
    scan = abba.load_scan("a")
    assert (said(scan), scan.geometry.pixel_size) == ({}, pytest.approx(0.1))


def test_one_part_of_a_connected_scan_is_taken_with_a_word():
    for part in (0, 1):
        numbers = {"Number of connected scans": 2, "Current scan number": part + 1}
        lab.skyscan("a", f"part~{part:02d}", **numbers)
    for path, words in (("a", "part 1 (part~00.log)"), ("a/part~01.log", "part 2 (part~01.log)")):
        assert words in said(abba.load_scan(path))["connected-scan-part"]


@pytest.mark.parametrize("output", ["slices/", "out.tif", "out.h5"])
@pytest.mark.matrix
def test_abbas_own_results_in_the_folder_are_no_part_of_the_scan(run, output):
    scan_files.folder(Path("tiffs"))
    Path("one").mkdir()
    scan_files.tall(Path("one/scan.npz"), 50)
    for folder in ("tiffs", "one"):
        before = abba.load_scan(folder)
        run("reconstruct", folder, "-o", f"{folder}/{output}", "--method", "fbp")
        after = abba.load_scan(folder)
        assert (after.path, after.shape, after.warnings) == (
            before.path,
            before.shape,
            before.warnings,
        )
