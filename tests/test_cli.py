"""The command line, its files, and runs that are cut short."""

import errno
import json
import os
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest
import tifffile

import abba
import scan_files as files
from abba._cli import main
from abba._output.journal import Journal
from abba._output.volume import Volume
from problems import lopsided, measured, views

READERS = {
    ".tif": tifffile.imread,
    ".npy": np.load,
    ".h5": lambda path: h5py.File(path)["image"][()],
}


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def command(*arguments, status=0):
        code = main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        abba.set_threads()
        assert code == status, err
        if status == 1:
            assert (out, err.count("\n")) == ("", 1)
        return err if status else out

    return command


def listing():
    return sorted(os.listdir())


def test_the_tooth(run):
    path = measured("tooth/tooth.h5")
    report = json.loads(run("reconstruct", path, "--center", 295.8, "-o", "tooth.tif", "--json"))
    with h5py.File(path) as file:
        counts, flat, dark, theta = (
            file[f"exchange/{n}"][()] for n in ("data", "data_white", "data_dark", "theta")
        )
    data = -np.log((counts - dark.mean(0)) / (flat.mean(0) - dark.mean(0)))
    A, _ = abba.projectors(abba.ParallelBeam(np.deg2rad(theta), 640, center=295.8))
    residual = abba.rre(
        np.stack([A @ image for image in tifffile.imread("tooth.tif")], axis=1), data
    )
    assert residual < 0.02
    assert report["relative_residual"] == pytest.approx(residual, rel=1e-3)


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize("rows", [":", "2"])
def test_each_output_holds_the_image_and_the_report_repeats_it(run, tmp_path, suffix, rows):
    scan = files.exchange(tmp_path / "sc$a_n$ 样.h5")
    report = json.loads(
        run(
            "reconstruct",
            scan,
            "-o",
            f"out{suffix}",
            "--json",
            "--pixel-size",
            0.5,
            "--rows",
            rows,
            "--nonneg",
        )
    )
    assert listing() == sorted([scan.name, f"out{suffix}", "out.png", "out.json"])
    assert json.loads((tmp_path / "out.json").read_text()) == report
    assert {
        "center",
        "iterations",
        "stop_reason",
        "regparam",
        "relative_residual",
        "seconds",
        "warnings",
    } <= set(report)
    image = READERS[suffix](f"out{suffix}")
    assert image.dtype == np.float32
    assert (
        abba.rre(
            image,
            np.multiply.outer(
                files.DENSITIES[slice(None) if rows == ":" else 2] / 0.5, files.TRUTH
            ),
        )
        < 0.12
    )
    again = abba.reconstruct(
        abba.load_scan(report["input"], **report["scan_options"]), **report["settings"]
    )
    np.testing.assert_array_equal(again.x, image)


def test_imagej_gets_the_pixel_size(run, tmp_path):
    run(
        "reconstruct", files.nxtomo(tmp_path / "a.nxs"), "-o", "out.tif", "--unit", "um", "--bin", 2
    )
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages[0].resolution == pytest.approx((0.25, 0.25))
        assert (file.imagej_metadata["unit"], file.imagej_metadata["spacing"]) == (
            "um",
            pytest.approx(4),
        )
        assert file.imagej_metadata["slices"] == 2


def test_a_cone_beam_scan(run):
    geometry = abba.ConeBeam(
        views(48, 360),
        (24, 32),
        detector_spacing=0.3,
        center=16.4,
        source_origin=30.0,
        origin_detector=15.0,
    )
    truth, data = lopsided(geometry)
    np.save("a.npy", data)
    run(
        "reconstruct",
        "a.npy",
        "-o",
        "out.h5",
        "--arc",
        360,
        "--source-origin",
        30,
        "--origin-detector",
        15,
        "--pixel-size",
        0.3,
        "--prior",
        "tv",
        "--threads",
        1,
    )
    assert abba.rre(READERS[".h5"]("out.h5"), truth) < 0.15


def test_nothing_is_replaced_unasked(run, tmp_path):
    scan = files.exchange(tmp_path / "a.h5")
    (tmp_path / "out.json").write_text("my notes")
    run("reconstruct", scan, "-o", "out.tif")
    assert "--force" in run("reconstruct", scan, "-o", "out.tif", status=1)
    run("reconstruct", scan, "-o", "out.tif", "--force", "--rows", 0)
    assert tifffile.imread("out.tif").ndim == 2
    assert "part of the scan" in run("reconstruct", scan, "-o", scan, "--force", status=1)
    assert listing() == ["a.h5", "out.json", "out.tif", "out.tif.json", "out.tif.png"]
    assert (tmp_path / "out.json").read_text() == "my notes"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.h5 -o nowhere/out.tif", "no folder"),
        ("a.h5 -o out.jpg", ".tif, .h5 or .npy"),
        ("b.h5 -o out.tif", "no file"),
        ("empty.h5 -o out.tif", "is empty"),
        ("text.h5 -o out.tif", "not a scan"),
        (". -o out.tif", "several scan files"),
        ("vacant -o out.tif", "no TIFF files"),
        ("a.h5 -o out.tif --stop dp", "noise_norm"),
        ("a.h5 -o out.tif --memory 10kB", "--memory"),
        ("a.h5 -o out.tif --memory lots", "such as 500MB"),
        ("a.h5 -o out.tif --dataset nope", "no file or dataset"),
        ("a.h5 -o out.tif --angles nope.txt", "nope.txt"),
        ("a.h5 -o out.tif --device cuda:999", "CUDA"),
    ],
)
def test_an_error_is_one_line_and_leaves_no_files(run, tmp_path, arguments, message):
    files.exchange(tmp_path / "a.h5")
    (tmp_path / "empty.h5").touch()
    (tmp_path / "text.h5").write_text("hello")
    (tmp_path / "vacant").mkdir()
    assert message in run("reconstruct", *arguments.split(), status=1)
    assert listing() == ["a.h5", "empty.h5", "text.h5", "vacant"]


def test_info(run, tmp_path):
    assert abba.get_simd() in run("info")
    assert "corrected with 2 flats and 1 dark" in run("info", files.exchange(tmp_path / "a.h5"))
    np.save("a.npy", files.COUNTS)
    assert json.loads(run("info", "a.npy", "--json"))["angles"] == "unknown"


def test_demo_can_be_run_twice(run):
    errors = [float(line[27:34]) for line in run("demo").splitlines()[2:5]]
    assert errors == sorted(errors, reverse=True)
    run("demo")
    assert listing() == ["abba-demo-2.png", "abba-demo.png"]


SLABS = ("reconstruct", "tall.npz", "--slab-rows", 4)


@pytest.fixture
def whole(run, tmp_path):
    files.tall(tmp_path / "tall.npz", 20)
    run(*SLABS, "-o", "whole.npy")
    image = np.load("whole.npy")
    for path in tmp_path.glob("whole.*"):
        path.unlink()
    return image


def signalled_at_row(row, number, output):
    code = (
        "import os, abba\n"
        f"watch = lambda state: state.row == {row} and state.iteration == 2 and "
        f"os.kill(os.getpid(), {int(number)})\n"
        f"abba.reconstruct_file('tall.npz', {output!r}, slab_rows=4, callback=watch)"
    )
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.parametrize("suffix", READERS)
def test_a_killed_run_resumes_to_the_same_volume(run, whole, suffix):
    output = f"out{suffix}"
    assert signalled_at_row(9, signal.SIGKILL, output).returncode == -signal.SIGKILL
    assert listing() == [f"{output}.journal", f"{output}.partial", "tall.npz"]
    with pytest.raises((ValueError, OSError, tifffile.TiffFileError)):
        READERS[suffix](f"{output}.partial")
    with open(f"{output}.journal", "ab") as journal:
        journal.write(b'{"first": 8, "check')
    assert "--resume" in run(*SLABS, "-o", output, status=1)
    assert "settings have changed (nonneg" in run(
        *SLABS, "-o", output, "--resume", "--nonneg", status=1
    )
    report = json.loads(run(*SLABS, "-o", output, "--resume", "--json"))
    assert (report["resumed_slabs"], len(report["slices"])) == (2, 20)
    np.testing.assert_array_equal(READERS[suffix](output), whole)
    assert listing() == sorted([output, "out.json", "out.png", "tall.npz"])
    assert json.loads(run(*SLABS, "-o", output, "--resume", "--json")) == report


def test_resume_refuses_a_changed_input_and_redoes_a_damaged_slab(run, whole, tmp_path):
    signalled_at_row(9, signal.SIGKILL, "out.npy")
    with open("out.npy.partial", "r+b") as file:
        file.seek(5000)
        file.write(b"damage")
    stamp = os.stat("tall.npz").st_mtime_ns
    os.utime("tall.npz", ns=(stamp, stamp + 10**9))
    assert "input has changed" in run(*SLABS, "-o", "out.npy", "--resume", status=1)
    os.utime("tall.npz", ns=(stamp, stamp))
    assert json.loads(run(*SLABS, "-o", "out.npy", "--resume", "--json"))["resumed_slabs"] == 1
    np.testing.assert_array_equal(np.load("out.npy"), whole)


def test_ctrl_c_saves_an_image_marked_unfinished(run, whole, tmp_path):
    assert "out.unfinished.tif" in signalled_at_row(9, signal.SIGINT, "out.tif").stderr
    assert "out.tif" not in listing()
    report = json.loads((tmp_path / "out.unfinished.tif.json").read_text())
    assert (report["finished"], report["stop_reason"]) == (False, "interrupted")
    image = tifffile.imread("out.unfinished.tif")
    np.testing.assert_array_equal(image[:8], whole[:8])
    assert (image[9].any(), image[12:].any()) == (True, False)
    run(*SLABS, "-o", "out.tif", "--resume")
    np.testing.assert_array_equal(tifffile.imread("out.tif"), whole)
    assert listing() == ["out.json", "out.png", "out.tif", "tall.npz"]


def test_a_full_disk_keeps_the_finished_slabs(run, whole, monkeypatch):
    write = Volume.write

    def until_full(volume, first, slices):
        if first >= 12:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(volume, first, slices)

    with monkeypatch.context() as patch:
        patch.setattr(Volume, "write", until_full)
        assert "No space left on device; --resume" in run(*SLABS, "-o", "out.npy", "-q", status=1)
    assert json.loads(run(*SLABS, "-o", "out.npy", "--resume", "--json"))["resumed_slabs"] == 3
    np.testing.assert_array_equal(np.load("out.npy"), whole)


def test_two_runs_cannot_write_one_image(run, whole, tmp_path):
    with Journal(tmp_path / "out.npy.journal"):
        assert "another run" in run(*SLABS, "-o", "out.npy", status=1)
