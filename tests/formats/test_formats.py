"""Each file is read as its writer meant it, at a cost in step with its size."""

import json
import os
import shutil
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from scipy import io

import abba
import scan_files as files
from abba._formats import hdf5, npy, tiff
from problems import lopsided, views
from scan_files import ATTENUATION, COUNTS, DARK, DEGREES, FLAT, listing, saved
from systems import not_on_windows

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FAN = abba.FanBeam(
    views(60, 360), 48, detector_spacing=3.0, source_origin=100.0, origin_detector=200.0
)


def cil(path, attributes, fields):
    with h5py.File(path, "w") as file:
        entry = file.create_group("entry1/tomo_entry")
        entry["data/data"] = lopsided(FAN)[1]
        axes = {"dim0": "angle", "dim1": "horizontal", "pixel_size_h": 3.0}
        entry["data/data"].attrs.update(data_type="AcquisitionData", **axes, **attributes)
        for name, value in fields.items():
            entry[name] = np.array(value, float)
    return path


@pytest.mark.parametrize("layout", ["CONE", "cone", "old"])
def test_cil_fans(tmp_path, layout):
    attributes, fields = (
        {"geometry": layout},
        {
            "config/source/position": [0, -100],
            "config/detector/position": [0, 200],
            "config/detector/direction_x": [1, 0],
            "config/angles": -np.rad2deg(FAN.angles),
        },
    )
    if layout == "old":
        attributes = {
            "geom_type": "cone",
            "dist_source_center": 100.0,
            "dist_center_detector": 200.0,
        }
        fields = {"data/rotation_angle": FAN.angles}
    scan = abba.load_scan(cil(tmp_path / "a.nxs", attributes, fields))
    assert abba.rre(abba.reconstruct(scan).x, lopsided(FAN)[0]) < 0.12


@pytest.mark.parametrize(
    ("across", "down"), [(False, False), (True, False), (False, True), (True, True)]
)
@pytest.mark.parametrize("position", [1.7, 29.2])
@pytest.mark.slow
def test_files_that_nxtomo_wrote(tmp_path, across, down, position):
    nxtomo, units = (
        pytest.importorskip("nxtomo"),
        pytest.importorskip("pint").get_application_registry(),
    )
    entry = nxtomo.NXtomo()
    detector = entry.instrument.detector
    detector.data = np.flip(np.concatenate([[DARK, FLAT], COUNTS]), (1,) * down + (2,) * across)
    detector.image_key_control = [2, 1] + [0] * 45
    detector.x_pixel_size = detector.y_pixel_size = 6.5 * units.um
    detector.x_rotation_axis_pixel_position = position
    detector.set_transformation_from_lr_flipped(across)
    detector.set_transformation_from_ud_flipped(down)
    entry.sample.x_pixel_size = entry.sample.y_pixel_size = 0.65 * units.um
    entry.sample.rotation_angle = np.r_[0, 0, DEGREES] * units.degree
    entry.save(str(tmp_path / "a.nx"), data_path="entry")
    scan = abba.load_scan(tmp_path / "a.nx", unit="um", rows="1::3")
    np.testing.assert_allclose(scan.sinogram, ATTENUATION[:, 1::3], atol=5e-4)
    assert (scan.center, scan.geometry.pixel_size) == pytest.approx((29.2, 0.65))


def test_a_distant_source_magnifies_a_parallel_beam(tmp_path):
    with h5py.File(files.nxtomo(tmp_path / "a.nxs"), "r+") as file:
        for name, metres in (("source/distance", -50.0), ("detector/distance", 10.0)):
            file[f"entry0000/instrument/{name}"] = metres
            file[f"entry0000/instrument/{name}"].attrs["units"] = "m"
    geometry = abba.load_scan(tmp_path / "a.nxs", unit="um").geometry
    assert (geometry.divergent, geometry.pixel_size) == (False, pytest.approx(2 / 1.2))


@pytest.mark.parametrize("dataset", [None, "CtData.sinogramTotal"])
def test_a_heltomo_sinogram_under_another_name(tmp_path, dataset):
    lengths = {"distanceSourceOrigin": 100.0, "distanceSourceDetector": 300.0, "pixelSizePost": 3.0}
    parameters = lengths | {"angles": np.rad2deg(FAN.angles), "pixelSize": 0.05}
    struct = {"sinogramTotal": lopsided(FAN)[1], "parameters": parameters}
    scan = abba.load_scan(
        saved(tmp_path / "a.mat", io.savemat, {"CtData": struct}), dataset=dataset
    )
    assert (scan.geometry.magnification, scan.geometry.detector_spacing) == (3, 3)


@pytest.mark.parametrize("large", ["array", "struct"])
@pytest.mark.slow
def test_a_large_unrelated_variable_is_not_loaded(tmp_path, large):
    zeros = np.zeros((3000, 3000))
    arrays = {"junk": zeros if large == "array" else {"a": zeros}, "sinogram": ATTENUATION[:, 0]}
    io.savemat(tmp_path / "a.mat", arrays, do_compression=True)
    abba.load_scan(saved(tmp_path / "b.npy", np.save, ATTENUATION), arc=180)  # loads the libraries
    tracemalloc.start()
    abba.load_scan(tmp_path / "a.mat", arc=180)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < zeros.nbytes / 4


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize(
    "name", ["v_{a:.1f}.tif", "v_{a:+07.2f}_{i:03d}.tif", "{i}_{a:.0f}deg.tif"]
)
def test_frames_are_paired_with_the_angles_in_their_names(tmp_path, listed, name):
    order = np.random.default_rng(0).permutation(45)
    for index, view in enumerate(order):
        tifffile.imwrite(tmp_path / name.format(a=DEGREES[view] - 88, i=index), ATTENUATION[view])
    if listed:
        np.savetxt(tmp_path / "angles.txt", DEGREES[order] - 88)
    scan = abba.load_scan(tmp_path)
    np.testing.assert_allclose(scan.sinogram[np.argsort(scan.angles)], ATTENUATION, atol=1e-6)
    assert ["files' names" in warning for warning in scan.warnings] == [True] * (not listed)


def test_brackets_and_a_folder_for_both_flats_and_darks(tmp_path):
    (both := files.folder(tmp_path / "run [1]") / "flat_df").mkdir()
    (both.parent / "dark_chocolate_Flat.TIFF").rename(both / "flat_0.tif")
    (both.parent / "dark_chocolate_df.tif").rename(both / "df_0.tif")
    for options in ({}, {"flats": both / "fl*.tif"}):
        np.testing.assert_allclose(
            abba.load_scan(both.parent, **options).sinogram, ATTENUATION, atol=5e-4
        )
    (both / "flat_0.tif").rename(both / "0.tif")
    with pytest.raises(ValueError, match="could be a flat or a dark"):
        abba.load_scan(both.parent)


@pytest.mark.parametrize("kind", ["attenuation", "intensity"])
def test_the_output_of_radon_is_transposed(tmp_path, kind):
    from skimage.transform import radon

    data = radon(abba.shepp_logan(65), np.arange(90) * 2.0) / 10
    stored = data if kind == "attenuation" else 900 * np.exp(-data)
    scan = abba.load_scan(saved(tmp_path / "a.npy", np.save, stored), arc=180)
    np.testing.assert_allclose(scan.sinogram, data.T, atol=1e-4)


@not_on_windows("it allows no such file name")
def test_control_characters_do_not_reach_the_terminal(run, capfd):
    name = "a\x1b[2J\x07\u202e"
    with h5py.File(f"{name}.h5", "w") as file:
        file[name] = file["other"] = ATTENUATION
    said = run("info", f"{name}.h5", status=1) + run("info", f"{name}.h5", "--dataset", name)
    said += run("reconstruct", f"{name}.h5", "--dataset", name, "--arc", 180, "-o", f"{name}.tif")
    assert said.replace("\n", "").isprintable()
    assert said.count("a\\x1b[2J\\x07\\u202e") >= 4


TALL = np.tile(COUNTS, (1, 8, 1))


def compressed(kind):
    if kind == "hdf5":
        with h5py.File("a.h5", "w") as file:
            file.create_dataset("data", data=TALL, chunks=(1, 40, 56), compression="gzip")
        return "a.h5", hdf5.Dataset, "_read"
    if kind in ("npz", "fortran"):
        np.savez_compressed("a.npz", data=np.asfortranarray(TALL) if kind == "fortran" else TALL)
        return "a.npz", npy._Member, "_open"
    if kind == "tiff":
        tifffile.imwrite("a.tif", TALL, compression="zlib", photometric="minisblack")
        return "a.tif", tiff._Pages, "_read"
    os.mkdir("tiffs")
    for index, frame in enumerate(TALL):
        tifffile.imwrite(f"tiffs/{index}.tif", frame, compression="lzw")
    return "tiffs", tiff.Files, "_read"


@pytest.mark.parametrize("kind", ["hdf5", "npz", "fortran", "tiff", "folder"])
@pytest.mark.slow
def test_a_compressed_scan_is_decoded_once(run, monkeypatch, kind):
    path, reader, method = compressed(kind)
    original, calls = getattr(reader, method), []
    monkeypatch.setattr(reader, method, lambda *a: calls.append(1) or original(*a))
    scan = abba.load_scan(path, arc=180, flats=np.tile(FLAT, (8, 1)), rows="3::2")
    assert len(calls) == 1
    report = abba.reconstruct_file(scan, "out.npy", slab_rows=2)
    assert (len(calls) <= 3, report["slabs"]) == (True, 10)
    np.testing.assert_array_equal(
        np.load("out.npy"), abba.reconstruct(scan, slab_rows=2, scratch=None).x
    )
    assert listing() == sorted([path, "out.npy", "out.json", "out.png"])


@pytest.mark.slow
def test_the_scratch_file_is_placed_checked_and_removed(run, monkeypatch):
    flags = (
        "reconstruct",
        compressed("hdf5")[0],
        "--arc",
        180,
        "--slab-rows",
        4,
        "-q",
        "-o",
        "o.npy",
    )
    assert "no folder" in run(*flags, "--scratch", "room", status=1)
    os.mkdir("room")
    Path("room/.abba-scratch-of-a-killed-run").touch()
    with monkeypatch.context() as patch:
        usage = shutil.disk_usage(".")._replace(free=1000)
        patch.setattr(shutil, "disk_usage", lambda _: usage)
        assert "room has 1 kB free" in run(*flags, "--scratch", "room", status=1)
        assert json.loads(run(*flags, "--scratch", "none", "--json"))["finished"]
    assert os.listdir("room") == []
