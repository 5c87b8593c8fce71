"""Frames as pictures, as bare bytes, and in FITS and MRC files."""

from pathlib import Path

import imagecodecs
import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image

import abba
import scan_files
from abba._formats.frame_files import open_files
from abba._formats.stored import Frames
from problems import peak_bytes
from scan_files import ATTENUATION, COUNTS, DARK, DEGREES, FLAT

pytestmark = pytest.mark.usefixtures("empty_folder")
NAMED = {f"view_{k}": frame for k, frame in enumerate(COUNTS)} | {"flat": FLAT, "dark": DARK}
BYTES = np.rint(240 * np.exp(-ATTENUATION)).astype("u1")


def codes(scan):
    return [finding.code for finding in scan.findings]


@pytest.mark.parametrize("channels", [1, 3])
def test_a_png_keeps_its_16_bits(channels):
    for name, frame in NAMED.items():
        imagecodecs.imwrite(f"{name}.png", np.dstack([frame] * channels).squeeze())
    scan = abba.load_scan(".", arc=180)
    assert (scan.steps["format"], codes(scan)) == ("PNG folder", [])
    np.testing.assert_allclose(scan.sinogram, ATTENUATION, atol=5e-4)


@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGB", "RGBA"])
def test_grey_is_grey_in_any_mode(mode):
    for k, frame in enumerate(BYTES):
        Image.fromarray(frame).convert(mode).save(f"{k}.PNG")
    scan = abba.load_scan(".", arc=180, flats=240, correct=False)
    np.testing.assert_allclose(scan.sinogram, -np.log(BYTES / 240), atol=1e-5)


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_jpeg_is_read_with_a_word_on_its_loss(mode):
    for k, frame in enumerate(BYTES):
        Image.fromarray(frame).convert(mode).save(f"{k}.jpg", quality=95)
    scan = abba.load_scan(".", arc=180)
    assert "lossy-frames" in codes(scan)
    assert abba.rre(scan.sinogram, ATTENUATION) < 0.05


def test_mixed_depths_and_truncation_are_named():
    for k, frame in enumerate(BYTES):
        Image.fromarray(frame).save(f"{k}.png")
    whole = Path("7.png").read_bytes()
    for data, cause in (
        (imagecodecs.png_encode(COUNTS[7]), "uint16"),
        (whole[: len(whole) // 2], "damaged"),
    ):
        Path("7.png").write_bytes(data)
        with pytest.raises(ValueError, match=rf"7\.png.*{cause}"):
            abba.load_scan(".", arc=180)


def test_pictures_beside_a_scan_are_not_its_frames():
    for folder in ("stack", "file"):
        Path(folder).mkdir()
    scan_files.folder(Path("tiffs"))
    tifffile.imwrite("stack/scan.tif", COUNTS)
    scan_files.exchange("file/scan.h5")
    for folder in ("tiffs", "stack", "file"):
        for k in range(60):
            Image.new("L", (9, 9)).save(f"{folder}/slice_{k}.png")
        assert abba.load_scan(folder, arc=180).shape == COUNTS.shape


@pytest.mark.parametrize(
    ("dtype", "given"), [("<u2", "uint16"), (">u2", ">u2"), ("<f4", np.float32)]
)
def test_raw_frames_in_a_folder_and_in_one_file(dtype, given):
    Path("frames").mkdir()
    for name, frame in NAMED.items():
        frame.astype(dtype).tofile(f"frames/{name}.raw")
    np.savetxt("frames/angles.dat", DEGREES)
    COUNTS.astype(dtype).tofile("stack.anything")
    beside = {"flats": "frames/flat.raw", "darks": "frames/dark*", "arc": 180}
    for path, options in (
        ("frames", {"raw_shape": (5, 56)}),
        ("stack.anything", {"raw_shape": "45x5x56"} | beside),
    ):
        scan = abba.load_scan(path, raw_dtype=given, **options)
        assert codes(scan) == []
        np.testing.assert_allclose(scan.sinogram, ATTENUATION, atol=5e-4)
        assert abba.load_scan(path, **scan.options).shape == scan.shape


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.raw", "--raw-shape"),
        ("frames", "--raw-shape"),
        ("a.raw --raw-shape 5x56", "both"),
        ("a.raw --raw-shape 5x57 --raw-dtype uint16", "no multiple"),
        ("a.raw --raw-shape 40x5x56 --raw-dtype uint16", "holds 45 frames"),
        ("a.raw --raw-shape 56 --raw-dtype uint16", "ROWSxCOLUMNS"),
        ("a.raw --raw-shape 5x56 --raw-dtype word", "such as uint16"),
        ("frames --raw-shape 5x56 --raw-dtype uint8", "1 frame"),
        ("a.npy --raw-shape 5x56 --raw-dtype uint16", "is NumPy"),
    ],
)
def test_raw_frames_that_are_described_wrongly(run, arguments, cause):
    COUNTS.tofile("a.raw")
    np.save("a.npy", COUNTS)
    Path("frames").mkdir()
    for k, frame in enumerate(COUNTS):
        frame.tofile(f"frames/{k}.raw")
    assert cause in run("info", *arguments.split(), "--arc", 180, status=1)


@pytest.mark.parametrize("dtype", ["u2", "f4", "scaled", "compressed"])
@pytest.mark.matrix
def test_a_fits_cube_has_astropys_values_and_is_read_by_rows(dtype):
    fits = pytest.importorskip("astropy.io.fits")
    cube = np.tile(COUNTS, (1, 200, 1)).astype(
        {"scaled": "f4", "compressed": "u2"}.get(dtype, dtype)
    )
    unit = fits.CompImageHDU(cube) if dtype == "compressed" else fits.PrimaryHDU(cube.copy())
    if dtype == "scaled":
        unit.scale("int16", bscale=0.5, bzero=15000)
    unit.writeto("a.fits")
    stored = abba._formats.open_array("a.fits", Path())
    index, rows = np.s_[:, 3:900:100, :], []
    peak = peak_bytes(lambda: rows.append(stored.read(index)))
    np.testing.assert_array_equal(rows[0], fits.getdata("a.fits")[index])
    assert dtype == "compressed" or peak < cube.nbytes / 5


@pytest.mark.parametrize("claimed", [2**31 - 1, -2000])
def test_an_mrc_headers_claims_allocate_nothing(claimed):
    mrcfile.write("a.mrc", COUNTS)
    with open("a.mrc", "r+b") as file:
        file.seek(92)
        file.write(np.int32(claimed).tobytes())

    def load():
        with pytest.raises(ValueError, match="extended header"):
            abba.load_scan("a.mrc", arc=180)

    assert peak_bytes(load) < 1e7


def tiff_frames(frames, **each):
    """Writes a file for each frame, with the keywords that `each` gives for its number."""
    paths = [Path(f"{number:03}.tif") for number in range(len(frames))]
    for number, (path, frame) in enumerate(zip(paths, frames, strict=True)):
        tifffile.imwrite(path, frame, **{name: of(number) for name, of in each.items()})
    return paths


@pytest.mark.parametrize(
    "each",
    [
        {},
        {"byteorder": lambda number: "<>"[number == 3]},
        {"description": lambda number: "taken at " + "9" * number},
        {"compression": lambda number: "zlib" if number % 4 == 2 else None},
    ],
    ids=lambda each: next(iter(each), "alike"),
)
def test_frames_are_read_on_threads_whether_or_not_their_files_are_alike(each, threads):
    threads(3)
    counts = np.random.default_rng(0).integers(0, 60000, (70, 250, 260), "u2")
    frames = Frames.of(open_files(tiff_frames(counts, **each)))
    np.testing.assert_array_equal(frames.readings(range(250)), counts)
    np.testing.assert_array_equal(
        frames.only(9, 5, 6).read(range(3, 200, 7)), counts[[9, 5, 6], 3:200:7]
    )


def test_a_frame_that_only_begins_like_the_one_before_is_not_taken_for_its_twin():
    paths = tiff_frames(np.ones((4, 20, 30), "u2"))
    stored = open_files(paths)
    paths[2].write_bytes(paths[2].read_bytes()[:-100])
    with pytest.raises(abba.frontend.UnreadableError, match=r"002\.tif"):
        open_files(paths)
    with pytest.raises(abba.frontend.UnreadableError, match=r"002\.tif.*truncated"):
        Frames.of(stored).read(range(20))
    tifffile.imwrite(paths[2], np.ones((30, 20), "u2"))
    with pytest.raises(abba.frontend.UnreadableError, match="shape"):
        open_files(paths)
