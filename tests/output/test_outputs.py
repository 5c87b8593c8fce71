"""Each kind of output holds the image with its scale, in floats or in integers."""

import errno
import json
import os
import re
import shutil
import signal
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import abba
import scan_files as files
from abba._output import integers, ome_zarr
from abba._output.npy import NpyWriter
from abba._output.pyramid import levels_of
from abba._output.table import writer_for
from abba._output.writer import Layout
from scan_files import listing, read_image

pytestmark = pytest.mark.usefixtures("empty_folder")
with_zarr = pytest.mark.skipif(sys.version_info < (3, 11), reason="zarr 3 needs Python 3.11")
ZARR = pytest.param("v.ome.zarr", marks=with_zarr)
NEW = ["v.raw", "v/", ZARR]
KINDS = ["v.tif", "v.h5", "v.npy", *NEW]
QUICK = {"method": "fbp", "slab_rows": 6}


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    path = files.tall(tmp_path_factory.mktemp("scan") / "tall.npz", 20)
    return abba.load_scan(path, pixel_size=0.25, unit="um")


@pytest.fixture(scope="module")
def image(scan):
    return abba.reconstruct(scan, **QUICK).x


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def scaling_in(name):
    """The scale, the offset and the share clipped, as the file gives them."""
    if name == "v.h5":
        with h5py.File(name) as file:
            return [file["image"].attrs[key] for key in ("scale", "offset", "clipped")]
    if name == "v.raw":
        words = re.search(r"scale (\S+) offset (\S+) clipped (\S+)", files.vgi_of(name)["text"])
        return [float(word) for word in words.groups()]
    if name == "v.ome.zarr":
        own = json.loads(Path(name, ".zattrs").read_text())["abba"]
        return [own["scale"], own["offset"], own["clipped"]]
    with tifffile.TiffFile("v/v_00019.tif" if name == "v/" else name) as file:
        metadata = file.imagej_metadata
    assert (metadata["cf"], metadata["vunit"]) == (0, "1/um")
    return [metadata["c1"], metadata["c0"], metadata["clipped"]]


@pytest.mark.parametrize("name", NEW)
def test_floats_are_the_image(scan, image, name):
    report = abba.reconstruct_file(scan, name, **QUICK)
    np.testing.assert_array_equal(read_image(name), image)
    assert listing() == sorted([name.strip("/"), "v.json", "v.png", *["v.vgi"] * (name == "v.raw")])
    assert [report[key] for key in ("dtype", "scale", "offset", "clipped")] == ["float32", 1, 0, 0]
    assert abba.reconstruct_file(scan, name, resume=True, **QUICK) == report


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(("dtype", "span"), [("uint16", None), (np.uint8, (0, 0.1))])
@pytest.mark.matrix
def test_integers_have_one_range(scan, image, name, dtype, span):
    report = abba.reconstruct_file(scan, name, dtype=dtype, value_range=span, **QUICK)
    stored, scale, low = read_image(name), report["scale"], report["offset"]
    high = low + scale * np.iinfo(dtype).max
    assert stored.dtype == dtype
    assert (low, high) == pytest.approx(span or np.percentile(image, [0.1, 99.9]), abs=1e-4)
    np.testing.assert_allclose(stored * scale + low, image.clip(low, high), atol=0.51 * scale)
    beyond = np.mean((image < low) | (image > high))
    assert report["clipped"] == pytest.approx(beyond, abs=2 / image.size)
    if name != "v.npy":
        assert scaling_in(name) == pytest.approx([scale, low, report["clipped"]], rel=1e-6)
    assert not [each for each in listing() if "partial" in each or "converting" in each]
    assert (
        abba.reconstruct_file(scan, name, resume=True, **report["output_options"], **QUICK)
        == report
    )


@given(arrays("f4", (3, 5, 400), elements=st.floats(-1e6, 1e6, width=32)))
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
def test_the_automatic_range_is_exact_and_never_empty(tmp_path_factory, values):
    writer = NpyWriter.create(
        tmp_path_factory.mktemp("range") / "a", Layout(values.shape, 1, 1, None)
    )
    writer.write(0, values)
    (low, high), largest = integers.automatic_range(writer, [range(2), range(2, 3)])
    ordered = np.sort(values, axis=None)
    assert (largest, low < high) == (ordered[-1], True)
    if ordered[6] < ordered[-7]:
        assert (low, high) == (ordered[6], ordered[-7])
    else:
        assert low == ordered[0] <= ordered[-1] <= high


def test_a_dense_speck_that_is_clipped_is_named_and_noise_is_not(scan):
    def codes(data):
        report = abba.reconstruct_file(data, "v.tif", dtype="uint8", force=True, **QUICK)
        return [finding["code"] for finding in report["findings"]]

    assert codes(scan) == []
    speck = np.zeros(files.GEOMETRY.image_shape)
    speck[20:22, 30:32] = 0.5
    data = scan.sinogram.copy()
    data[:, 9] += abba.projectors(files.GEOMETRY)[0] @ speck
    np.savez("speck.npz", projections=data, angles=files.DEGREES)
    assert codes(abba.load_scan("speck.npz", correct=False)) == ["peaks-clipped"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--range 0:1", "--dtype uint16"),
        ("--dtype uint8 --range 2:1", "two rising numbers"),
        ("--dtype uint8 --range 0:inf", "two rising numbers"),
        ("--dtype uint8 --range 3", "LOW:HIGH"),
    ],
)
def test_a_wrong_range_is_refused(run, scan, flags, cause):
    assert cause in run("reconstruct", scan.path, "-o", "v.tif", *flags.split(), status=1)
    assert listing() == []


def test_slices_and_the_vgi_carry_the_voxel_size(scan, image):
    abba.reconstruct_file(scan, Path("v"), region="4:34,0:50", **QUICK)
    assert sorted(os.listdir("v")) == [f"v_{index:05d}.tif" for index in range(20)]
    with tifffile.TiffFile("v/v_00007.tif") as file:
        assert file.pages[0].get_resolution() == (4, 4)
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (0.25, "um")
    abba.reconstruct_file(scan, "größe 1.raw", region="4:34,0:50", **QUICK)
    header = files.vgi_of("größe 1.raw")
    wanted = {
        "Size": "30 50 20",
        "resolution": "0.25 0.25 0.25",
        "unit": "um",
        "Name": "größe 1.raw",
    }
    assert wanted.items() <= header.items()
    part = image[:, :50, 4:34]
    assert [*map(float, header["datarange"].split())] == pytest.approx(
        [part.min(), part.max()], abs=1e-5
    )


@with_zarr
@pytest.mark.parametrize(
    ("shape", "spacing", "axes"),
    [
        ((37, 301, 270), 2.0, "zyx"),
        ((70, 9), None, "yx"),
        ((3, 80, 80), None, "tyx"),
        ((2, 5, 70, 70), 9.0, "tzyx"),
    ],
)
def test_ome_zarr_is_valid_and_its_levels_are_means(shape, spacing, axes):
    import zarr
    from ome_zarr_models.v04.image import Image

    values = np.random.default_rng(0).random(shape, np.float32)
    layout = Layout(shape, 2.0, spacing, "um", corner=(3, 5))
    writer = ome_zarr.OmeZarrWriter.create(Path("v.partial"), layout)
    planes = values.reshape(-1, *layout.plane)
    for first in range(0, len(planes), 7)[::-1]:
        writer.write(first, planes[first : first + 7])
    writer.completed(layout).finish(Path("v.ome.zarr"))
    (multiscale,) = Image.from_zarr(zarr.open_group("v.ome.zarr", mode="r")).attributes.multiscales
    assert "".join(axis.name for axis in multiscale.axes) == axes
    assert (multiscale.version, multiscale.axes[-1].unit) == ("0.4", "micrometer")
    np.testing.assert_array_equal(files.zarr_level("v.ome.zarr", 0), values)
    scale, shift = multiscale.datasets[1].coordinateTransformations
    assert (scale.scale[-2:], shift.translation[-2:]) == ([4, 4], [7, 11])
    first_block = tuple(slice(factor) for factor in levels_of(layout)[1].factors)
    coarse = files.zarr_level("v.ome.zarr", 1)
    assert coarse.flat[0] == pytest.approx(values[first_block].mean())
    assert coarse.mean() == pytest.approx(values.mean(), rel=0.02)
    last = files.zarr_level("v.ome.zarr", len(multiscale.datasets) - 1)
    assert max(last.shape) <= 64
    assert axes[0] != "t" or len(last) == len(values)


def until_full(monkeypatch, name, slices):
    writer = writer_for(name)[0]
    write = writer.write

    def failing(self, first, block):
        if first >= slices:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(self, first, block)

    monkeypatch.setattr(writer, "write", failing)


@pytest.mark.parametrize("name", NEW)
@pytest.mark.parametrize(
    "options", [{}, {"dtype": "uint8"}, {"dtype": "uint8", "value_range": "0:0.1"}], ids=str
)
@pytest.mark.matrix
def test_a_run_resumes_after_a_full_disk(scan, monkeypatch, name, options):
    os.mkdir("unbroken")
    unbroken = abba.reconstruct_file(scan, f"unbroken/{name}", **options, **QUICK)
    with monkeypatch.context() as patch:
        until_full(patch, name, 12)
        with pytest.raises(OSError, match="No space left on device; --resume"):
            abba.reconstruct_file(scan, name, **options, **QUICK)
    assert not Path(name).exists()
    with pytest.raises(ValueError, match=r"settings have changed \(dtype"):
        abba.reconstruct_file(scan, name, resume=True, dtype="uint16", **QUICK)
    report = abba.reconstruct_file(scan, name, resume=True, **options, **QUICK)
    assert (report["resumed_slabs"], report["clipped"]) == (2, unbroken["clipped"])
    np.testing.assert_array_equal(read_image(name), read_image(f"unbroken/{name}"))


@pytest.mark.parametrize("name", ["v/", ZARR])
def test_damage_is_noticed_before_and_after_the_end(scan, image, monkeypatch, name):
    def cut_short(folder):
        largest = max(sorted(Path(folder).rglob("*")), key=lambda p: p.is_file() * p.stat().st_size)
        os.truncate(largest, 1000)

    with monkeypatch.context() as patch:
        until_full(patch, name, 18)
        with pytest.raises(OSError, match="No space"):
            abba.reconstruct_file(scan, name, **QUICK)
    cut_short(f"{name.strip('/')}.partial")
    assert abba.reconstruct_file(scan, name, resume=True, **QUICK)["resumed_slabs"] < 3
    np.testing.assert_array_equal(read_image(name), image)
    cut_short(name)
    with pytest.raises(FileExistsError, match="truncated or has changed"):
        abba.reconstruct_file(scan, name, resume=True, **QUICK)
    abba.reconstruct_file(scan, name, resume=True, force=True, **QUICK)
    np.testing.assert_array_equal(read_image(name), image)


@pytest.mark.parametrize("name", NEW)
def test_ctrl_c_leaves_floats_under_another_name(scan, name):
    options = {"dtype": "uint16", "slab_rows": 6, "denoise": None, "engine": "fourier"}

    def interrupt(state):
        if state.row == 7 and state.iteration == 1:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt, match=r"v\.unfinished"):
        abba.reconstruct_file(scan, name, callback=interrupt, **options)
    unfinished = read_image(name.replace("v", "v.unfinished"))
    assert (unfinished.dtype, unfinished.any()) == (np.float32, True)
    report = abba.reconstruct_file(scan, name, resume=True, **options)
    assert (report["resumed_slabs"], read_image(name).dtype) == (1, np.uint16)
    assert not [each for each in listing() if "unfinished" in each]


@pytest.mark.parametrize("name", ["v.tif", *NEW])
@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.matrix
def test_a_run_that_dies_at_its_very_end_resumes(scan, monkeypatch, name, is_named):
    writer = writer_for(name)[0]
    finish = writer.finish

    def dying(self, path):
        if is_named:
            finish(self, path)
        raise SystemExit

    with monkeypatch.context() as patch:
        patch.setattr(writer, "finish", dying)
        with pytest.raises(SystemExit):
            abba.reconstruct_file(scan, name, dtype="uint8", **QUICK)
    assert (
        abba.reconstruct_file(scan, name, resume=True, dtype="uint8", **QUICK)["resumed_slabs"] == 4
    )
    assert read_image(name).shape == (20, 56, 56)
    assert len(listing()) == 3 + (name == "v.raw")


@pytest.mark.parametrize("name", ["v.tif", "v/", ZARR])
def test_too_small_a_disk_shows_before_the_work(scan, image, monkeypatch, name):
    usage = shutil.disk_usage(".")._replace(free=image.nbytes + 1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(OSError, match="No space"):
        abba.reconstruct_file(scan, name, dtype="uint8", callback=pytest.fail)
    assert listing() == []


@pytest.mark.parametrize("name", ["v/", ZARR])
def test_a_folder_keeps_what_is_not_abbas(scan, name):
    Path(name, "labels").mkdir(parents=True)
    for own in ("notes.txt", "labels/0", "other_00001.tif"):
        Path(name, own).write_text("mine")
    theirs = contents()
    abba.reconstruct_file(scan, name, **QUICK)
    with pytest.raises(FileExistsError, match="--force"):
        abba.reconstruct_file(scan, name, **QUICK)
    fewer = abba.load_scan(scan.path, rows="0:3")
    abba.reconstruct_file(fewer, name, force=True, **QUICK)
    assert len(read_image(name)) == 3
    assert theirs.items() <= contents().items()


def test_files_that_only_look_like_ours_are_never_removed(scan):
    Path("v").mkdir()
    tifffile.imwrite("v/v_00500.tif", files.FLAT)
    Path("w.partial").mkdir()
    for own in ("w.partial/notes.txt", "x.vgi"):
        Path(own).write_text("mine")
    theirs = contents()
    for name, force in (("v/", False), ("w/", True), ("x.raw", False)):
        with pytest.raises(FileExistsError):
            abba.reconstruct_file(scan, name, force=force, **QUICK)
    assert contents() == theirs
    abba.reconstruct_file(scan, "v/", force=True, **QUICK)
    assert theirs.items() <= contents().items()


@with_zarr
def test_anothers_zarr_is_not_replaced(scan):
    import zarr

    zarr.open_group("v.ome.zarr", mode="w", zarr_format=2).create_array("0", shape=(2,), dtype="u1")
    theirs = contents()
    with pytest.raises(FileExistsError, match="abba did not write"):
        abba.reconstruct_file(scan, "v.ome.zarr", force=True, **QUICK)
    assert contents() == theirs


def test_slices_never_go_among_the_frames(run):
    files.folder(Path("tiffs"))
    before = contents()
    assert "part of the scan" in run("reconstruct", "tiffs", "-o", "tiffs/", "--force", status=1)
    assert "holds part of the scan" in run("reconstruct", "tiffs", "-o", "./", status=1)
    assert "/ for a folder" in run("reconstruct", "tiffs", "-o", "slices", status=1)
    assert contents() == before


def test_without_zarr_the_message_names_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    assert ".[zarr]" in run("reconstruct", "missing.h5", "-o", "v.ome.zarr", status=1)
