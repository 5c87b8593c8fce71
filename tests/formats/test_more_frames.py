"""BMP, EDF, DICOM and colour frames, SerialEM's notes, the ALS's files, and FleX-ray's headers."""

import sys
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
from PIL import Image

import abba
import lab_folders
from scan_files import COUNTS, DARK, DEGREES, FLAT

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]
BYTES = (COUNTS // 128).astype("u1")
AS_STORED = {"arc": 180, "data": "attenuation", "correct": False, "center": 29}


def dicom(path, frame, number, **tags):
    from pydicom import Dataset, uid

    dataset = Dataset()
    dataset.SOPClassUID, dataset.InstanceNumber = uid.SecondaryCaptureImageStorage, number + 1
    dataset.set_pixel_data(frame, "MONOCHROME2", 16)
    dataset.update(tags)
    dataset.save_as(path, enforce_file_format=True)


def edf(path, frame, number):
    from fabio.edfimage import EdfImage

    EdfImage(data=frame).write(str(path))


def picture(path, frame, number):
    Image.fromarray(frame).save(path)


def folder(suffix, write, frames, name=lambda number: f"p_{number:03d}"):
    Path("scan").mkdir()
    for number, frame in enumerate(frames):
        write(Path("scan", name(number) + suffix), frame, number)
    return "scan"


@pytest.mark.parametrize(
    ("suffix", "write", "frames"),
    [(".bmp", picture, BYTES), (".edf", edf, COUNTS), (".dcm", dicom, COUNTS)],
)
def test_a_folder_of_frames_gives_their_values(suffix, write, frames):
    scan = abba.load_scan(folder(suffix, write, frames), **AS_STORED)
    np.testing.assert_array_equal(scan.sinogram, frames)


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".tif"])
def test_colour_frames_give_their_mean_with_a_warning(suffix):
    colours = np.stack([BYTES - 2, BYTES - 1, BYTES + 3], axis=-1)
    scan = abba.load_scan(folder(suffix, picture, colours), **AS_STORED)
    np.testing.assert_array_equal(scan.sinogram, BYTES)
    assert "colour-frames" in [finding.code for finding in scan.findings]


def test_dicom_frames_are_in_the_order_of_their_numbers():
    scan = folder(".dcm", dicom, COUNTS, lambda number: f"p_{number * 7 % 45:03d}")
    np.testing.assert_array_equal(abba.load_scan(scan, **AS_STORED).sinogram, COUNTS)


def test_dicom_slices_are_named_as_such():
    def write(path, frame, number):
        dicom(path, frame, number, ImagePositionPatient=[0, 0, number / 2])

    with pytest.raises(ValueError, match="reconstructed slices, and not projections"):
        abba.load_scan(folder(".dcm", write, COUNTS), arc=180)


@pytest.mark.parametrize(
    ("suffix", "write", "module", "extra"),
    [(".edf", edf, "fabio.edfimage", "edf"), (".dcm", dicom, "pydicom", "dicom")],
)
def test_a_missing_library_names_its_extra(run, monkeypatch, suffix, write, module, extra):
    scan = folder(suffix, write, COUNTS)
    monkeypatch.setitem(sys.modules, module, None)
    assert f".[{extra}]" in run("info", scan, "--arc", 180, status=1)


def test_serialems_notes_give_the_angles_in_the_order_of_the_frames():
    mrcfile.write("a.mrc", COUNTS.astype("f4"))
    views = [f"[ZValue = {z}]\nTiltAngle = {angle - 90}\n" for z, angle in enumerate(DEGREES)]
    Path("a.mrc.mdoc").write_text("\n".join(["DataMode = 2\n", *views[::-1]]), newline="\r\n")
    np.testing.assert_allclose(np.rad2deg(abba.load_scan("a.mrc").angles), DEGREES - 90)


def test_the_als_has_a_dataset_for_each_frame():
    with h5py.File("a.h5", "w") as file:
        group = file.create_group("rod")
        group.attrs.update(nangles="45", arange=str(DEGREES[-1]), pxsize="0.002")
        group.update({f"rod_0000_{n:04d}.tif": frame[None] for n, frame in enumerate(COUNTS)})
        group.update({"rodbak_0000_0044.tif": FLAT[None], "roddrk_0000_0044.tif": DARK[None]})
    scan = abba.load_scan("a.h5", correct=False)
    np.testing.assert_allclose(np.rad2deg(scan.angles), DEGREES)
    expected = -np.log((COUNTS - DARK) / (FLAT - DARK))
    np.testing.assert_allclose(scan.sinogram, expected, atol=1e-5)
    assert (scan.geometry.pixel_size, scan.unit) == (0.002, "mm")


def flexray(**changes):
    Path("scan").mkdir()
    return Path(lab_folders.flexray("scan", **changes))


def test_a_flexray_folder_has_its_angles_in_the_second_file():
    header = flexray()
    expected = abba.load_scan("scan").angles
    lines = header.read_bytes().splitlines(keepends=True)
    header.write_bytes(b"".join(x for x in lines if b"angle" not in x and b"# proj" not in x))
    keys = {"number projections": lab_folders.VIEWS + 1, "Start angle": 0, "Last angle": 360}
    script = "".join(f'{key} = "{value}"\n' for key, value in keys.items())
    Path("scan/data settings XRE.txt").write_text("[CT-parameters IN]\n" + script)
    np.testing.assert_array_equal(abba.load_scan("scan").angles, expected)


@pytest.mark.parametrize(
    ("row", "column", "expected"),
    [(2.5, lab_folders.COLUMNS / 2, 2.5), (5.5, lab_folders.COLUMNS, 2.5), (0, 0, 3.5)],
)
def test_a_flexray_header_says_which_row_is_level_with_the_source(row, column, expected):
    left, right = 972 - lab_folders.COLUMNS, 971 + lab_folders.COLUMNS
    corners = f"{left},760,{right},{759 + 2 * lab_folders.ROWS}"
    flexray(**{"VC": row, "HC": column, "ROI (LTRB)": corners})
    assert abba.load_scan("scan")._decided.placement.center_row == expected


def test_only_a_file_that_is_cut_short_should_be_copied_again(run):
    np.save("cut.npy", COUNTS)
    with h5py.File("cut.h5", "w") as file:
        file["exchange/data"] = COUNTS
    for path in map(Path, ("cut.npy", "cut.h5")):
        path.write_bytes(path.read_bytes()[:-4000])
        assert "copy it again" in run("info", path, "--arc", 180, status=1)
    Path("other.tif").write_bytes(b"GIF89a" + bytes(4000))
    with h5py.File("other.h5", "w") as file:
        file["note"] = "no scan"
    for name in ("other.tif", "other.h5"):
        assert "copy it" not in run("info", name, "--arc", 180, status=1)
