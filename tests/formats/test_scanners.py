"""Folders of laboratory scanners: real headers, scaled down, with simulated frames."""

import re

import mrcfile
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import abba
from abba._phantoms import draw, integrate
from problems import LOPSIDED, measured, views
from scan_files import ATTENUATION, COUNTS, DARK, DEGREES, FLAT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROWS, COLUMNS = 40, 56


def header(name, folder, values, encoding="cp1252", commas=False):
    text = measured(f"vendor/{name}").read_bytes().decode("cp1252")
    for key, value in values.items():
        text, count = re.subn(
            rf"(?m)^{re.escape(key)}=.*?(?=\r?$)", f"{key}={value}", text, count=1
        )
        assert count, key
    if commas:
        text = re.sub(r"(?<=\d)\.(?=\d)", ",", text)
    (folder / name.partition("/")[2]).write_bytes(text.encode(encoding))


def write_frames(folder, pattern, degrees, white, first=1, shifts=0, **cone):
    """Returns the true volume. A preview and a slice lie beside the frames."""
    geometry = abba.ConeBeam(np.deg2rad(degrees), (ROWS, COLUMNS), angle_unit="rad", **cone)
    table = LOPSIDED * [1, 0.9, 0.9, 0.8, 1, 1, 1, 1]
    b = integrate(table, geometry)
    counts = np.random.default_rng(0).poisson(white * np.exp(-b / b.max())).astype("u2")
    for index, (frame, shift) in enumerate(np.broadcast(np.arange(len(b)), shifts), first):
        moved = ndimage.shift(counts[frame], (0, shift), order=0, mode="nearest")
        tifffile.imwrite(folder / pattern.format(index), moved)
    for name in (pattern.replace("{", "_rec{").format(7), "preview.tif"):
        tifffile.imwrite(folder / name, np.zeros((9, 9), "u2"))
    return draw(table, geometry.image_shape, 2) / b.max()


@pytest.mark.parametrize("direction", [-1, 1])
@pytest.mark.parametrize("saved_as", [{}, {"encoding": "utf-16", "commas": True}])
@pytest.mark.slow
def test_nikon(tmp_path, direction, saved_as):
    values = {"DetectorPixelsX": COLUMNS, "DetectorPixelsY": ROWS, "Projections": 90}
    values |= {"DetectorPixelSizeX": 4.5, "DetectorPixelSizeY": 4.5, "AngularStep": 4.0}
    header("nikon/part.xtekct", tmp_path, values | {"ObjectOffsetX": -0.45}, **saved_as)
    center = 27.5 - 0.45 * 679.5143 / 33.97571 / 4.5
    truth = write_frames(
        tmp_path,
        "part_{:04d}.tif",
        direction * (40.20631 + 4.0 * np.arange(91)),
        58500,
        detector_spacing=4.5,
        center=center,
        source_origin=33.97571,
        origin_detector=645.5386,
    )
    scan = abba.load_scan(tmp_path)
    assert (scan.shape, scan.unit, scan.warnings) == ((90, ROWS, COLUMNS), "mm", ())
    assert (scan.center, scan.steps["roll"][:7]) == (pytest.approx(center), "-0.0766")
    assert abba.rre(abba.reconstruct(scan).x, truth) < 0.15


def small_nikon(folder, direction=-1, **values):
    values |= {"DetectorPixelsX": COLUMNS, "DetectorPixelsY": ROWS, "Projections": 90}
    values |= {"DetectorPixelSizeX": 4.5, "DetectorPixelSizeY": 4.5, "AngularStep": 4.0}
    header("nikon/part.xtekct", folder, values)
    cone = {"detector_spacing": 4.5, "source_origin": 33.97571, "origin_detector": 645.5386}
    write_frames(folder, "part_{:04d}.tif", direction * 4.0 * np.arange(90), 58500, **cone)
    return folder


@pytest.mark.parametrize("direction", [-1, 1])
def test_an_arc_keeps_the_direction_that_is_found(tmp_path, direction):
    scan = abba.load_scan(small_nikon(tmp_path, direction), arc=360)
    assert (np.sign(scan.angles[1]), scan.warnings) == (direction, ())


def test_nikons_own_corrections_are_named_with_the_flags_that_apply_them(tmp_path):
    presets = {"CoefX1": 0.75, "CoefX2": 0.25, "Scale": 1.32, "Scattering": 2}
    scan = abba.load_scan(small_nikon(tmp_path, **presets))
    (finding,) = scan.findings
    assert all(f"{key}={value}" in finding.message for key, value in presets.items())
    assert finding.values["flags"] == "--scatter 0.02 --hardening 0.99,0.33"
    applied, p = scan.replace(scatter=0.02, hardening=[0.99, 0.33]), scan.sinogram
    p = -np.log((np.exp(-p) - 0.02) / 0.98)
    np.testing.assert_allclose(applied.sinogram, 1.32 * (0.75 * p + 0.25 * p**2), atol=1e-5)
    assert not applied.findings


def test_nikon_takes_logged_angles_of_another_pattern_and_a_tilt(tmp_path):
    values = {"DetectorPixelsX": COLUMNS, "Projections": 20, "AngularStep": 18, "ObjectTilt": 2}
    header("nikon/part.xtekct", tmp_path, values | {"InitialAngle": 0})
    degrees = np.arange(20) * 137.5 % 360
    write_frames(tmp_path, "part_{:04d}.tif", -degrees, 58500, source_origin=200.0)
    lines = [f"{k + 1}:\t{angle:08.4f}" for k, angle in enumerate(degrees)]
    (tmp_path / "part.ang").write_text("\n".join(["Proj\tAngle(deg)", *lines]))
    scan = abba.load_scan(tmp_path)
    np.testing.assert_allclose(abs(np.rad2deg(scan.angles)), degrees, atol=1e-3)
    np.testing.assert_allclose(scan.geometry.vectors[:, 2], 33.97571 * np.sin(np.deg2rad(2)))
    for path in sorted(tmp_path.glob("part_001*.tif")):
        path.unlink()
    with pytest.raises(ValueError, match=r"describes 20 views, but .* has 10 frames"):
        abba.load_scan(tmp_path)


@pytest.mark.parametrize("sign", [0, 1, -1])
@pytest.mark.slow
def test_waygate_with_the_shifts_undone_or_not(tmp_path, sign):
    values = {"NumberImages": 90, "DimX": COLUMNS, "DimY": ROWS, "cx": 27.5, "cy": 19.5}
    header(
        "ge/part.pca",
        tmp_path,
        values | {"VoxelSizeX": 0.3, "VoxelSizeY": 0.3, "PixelsizeX": 4.1993},
    )
    shifts = np.random.default_rng(1).integers(-2, 3, 91)
    log = measured("vendor/ge/part.pcp").read_text("cp1252").splitlines()[:2]
    log += [
        f"{k + 1}\t{4 * k}.000\t1\t1\t1\t1\t0\t1\t0\t{s}\t2023-05-30 11:12:37"
        for k, s in enumerate(shifts)
    ]
    (tmp_path / "part.pcp").write_text("\r\n".join(log))
    truth = write_frames(
        tmp_path,
        "part{:05d}.tif",
        4.0 * np.arange(91),
        4037,
        shifts=sign * shifts,
        detector_spacing=4.1993,
        center=28.6,
        source_origin=57.6625,
        origin_detector=749.4728,
    )
    scan = abba.load_scan(tmp_path)
    assert ("moved" in scan.steps["shifts"], scan.center) == (
        sign != 0,
        pytest.approx(28.6, abs=0.2),
    )
    assert abba.rre(abba.reconstruct(scan).x, truth) < 0.15


def test_skyscan(tmp_path):
    values = {"Number Of Files": 100, "Number Of Rows": ROWS, "Number Of Columns": COLUMNS}
    values |= {"Rotation Step (deg)": 2.0, "Image Pixel Size (um)": 500, "Optical Axis (line)": 20}
    header("skyscan/part~00.log", tmp_path, values)
    (tmp_path / "part~00_rec.log").write_bytes((tmp_path / "part~00.log").read_bytes())
    truth = write_frames(
        tmp_path,
        "part~00{:08d}.tif",
        -2.0 * np.arange(100),
        57000,
        first=0,
        detector_spacing=0.675078,
        center=26.8,
        source_origin=200.709,
        origin_detector=70.27933,
    )
    scan = abba.load_scan(tmp_path)
    assert scan.geometry.pixel_size == pytest.approx(0.5)
    assert abba.rre(abba.reconstruct(scan).x, truth) < 0.15


def test_the_zeiss_file():
    scan = abba.load_scan(measured("vendor/zeiss"), unit="um", rows="100:104")
    assert (scan.shape, scan.geometry.divergent) == ((7, 4, 256), False)
    assert scan.geometry.pixel_size == pytest.approx(0.1558, abs=1e-4)
    assert scan.steps["data"].startswith("intensity")  # although its margins are dark
    assert abs(np.rad2deg(scan.angles[[0, -1]])) == pytest.approx([45, 45], abs=0.1)
    whole = abba.load_scan(scan.path, flats=scan._recipe.flats, correct=False)
    part = abba.load_scan(scan.path, flats=scan._recipe.flats, correct=False, rows="100:104")
    np.testing.assert_array_equal(part.sinogram, whole.sinogram[:, 100:104])


def test_mrc(tmp_path):
    with mrcfile.new(tmp_path / "series.mrc") as file:
        file.set_data(ATTENUATION.astype("f4"))
        file.voxel_size = 13.0
    np.savetxt(tmp_path / "series.rawtlt", DEGREES)
    scan = abba.load_scan(tmp_path, unit="nm")
    np.testing.assert_allclose(scan.sinogram, ATTENUATION, atol=1e-6)
    np.testing.assert_allclose(scan.angles, views(45))
    assert scan.geometry.pixel_size == pytest.approx(1.3)


def test_a_folder_of_fits_frames(tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    frames = {f"tomo_{k:04d}": frame for k, frame in enumerate(COUNTS)}
    for name, frame in (frames | {"ob_1": FLAT, "dc_1": DARK}).items():
        fits.writeto(tmp_path / f"{name}.fits", frame)
    np.testing.assert_allclose(abba.load_scan(tmp_path, arc=180).sinogram, ATTENUATION, atol=5e-4)
