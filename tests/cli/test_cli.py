"""The command line and its files."""

import errno
import json
import os
import re
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

import abba
import scan_files as files
from abba import _output
from abba._cli import main
from problems import lopsided, measured, views
from scan_files import SUFFIXES, listing, read_image


@pytest.mark.parametrize("denoise", ["auto", "none"])
def test_the_tooth(run, denoise):
    path = measured("tooth/tooth.h5")
    flags = ("--center", 295.8, "--no-correct", "--denoise", denoise, "--json")
    report = json.loads(run("reconstruct", path, "-o", "tooth.tif", *flags))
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
    if denoise == "none":
        assert report["relative_residual"] == pytest.approx(residual, rel=1e-3)
    else:  # it is the solver's, whose image still fits some of the noise
        assert report["relative_residual"] < residual


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("rows", [":", "2"])
@pytest.mark.slow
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
    image = read_image(f"out{suffix}")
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


@pytest.mark.slow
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
    assert abba.rre(read_image("out.h5"), truth) < 0.15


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


@pytest.mark.slow
def test_the_practice_scan_has_the_faults_that_the_tutorial_speaks_of(run):
    run("demo", "--save-scan", "rock.h5")
    scan = abba.load_scan("rock.h5", rows=10)
    assert scan.center == pytest.approx(91.5, abs=0.1)
    assert [finding.code for finding in scan.corrections.values()] == ["stripes-removed"]
    assert (scan.geometry.pixel_size, scan.warnings) == (pytest.approx(0.01), ())
    assert "--force" in run("demo", "--save-scan", "rock.h5", status=1)
    assert listing() == ["rock.h5"]


def test_demo_can_be_run_twice(run):
    by_fbp, by_default = (float(line[27:34]) for line in run("demo").splitlines()[2:4])
    assert by_default < 0.8 * by_fbp
    run("demo")
    assert listing() == ["abba-demo-2.png", "abba-demo.png"]


@pytest.mark.parametrize("views", [45, 25])
@pytest.mark.slow
def test_python_gives_the_warnings_that_the_command_prints(run, capfd, views):
    counts = files.COUNTS[:views].copy()
    counts[5:10] = 0
    counts[20, 2, 7] = 0
    np.savez("a.npz", projections=counts, flats=files.FLAT, angles=files.DEGREES[:views])
    assert main(["reconstruct", "a.npz", "-o", "a.tif", "-q", "--center", "29.2"]) == 0
    printed = [line.removeprefix("abba: warning: ") for line in capfd.readouterr().err.splitlines()]
    assert "5:10 (no beam)" in printed[0]
    assert printed[-1].endswith("dead, zero or NaN values were interpolated")
    scan = abba.load_scan("a.npz", center=29.2)
    for call in (
        lambda: abba.reconstruct(scan).warnings,
        lambda: abba.reconstruct_file(scan, "b.tif")["warnings"],
    ):
        with pytest.warns(UserWarning) as issued:
            listed = call()
        assert [str(w.message) for w in issued] == list(listed) == printed
        assert {w.filename for w in issued} == {__file__}


def test_check_draws_elsewhere_if_the_folder_is_read_only(run, monkeypatch, tmp_path_factory):
    files.exchange("a.h5")
    here, create = os.getcwd(), _output.files.create

    def refusing(path, data):  # permissions would not stop the superuser
        if str(path.absolute().parent) == here:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))
        create(path, data)

    monkeypatch.setattr(_output.files, "create", refusing)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("elsewhere")))
    page = json.loads(run("check", "a.h5", "--json"))["output"]
    assert (os.listdir(), os.path.getsize(page) > 10000) == (["a.h5"], True)
    assert "cannot write x.png: Read-only" in run("check", "a.h5", "-o", "x.png", status=1)


def test_the_short_help_has_a_dozen_flags_and_the_long_one_all_by_purpose(run):
    from abba._cli import abba as group
    from abba._cli.help import GROUPS, flag_of

    short, long = run("reconstruct", "-h"), run("reconstruct", "--help")
    assert len(re.findall(r"^  -", short, re.MULTILINE)) == 12
    assert "abba reconstruct scan.h5 -o volume.tif" in short
    assert all(f"\n{title}:\n" in long for title in GROUPS)
    flags = {flag_of(each) for each in group.commands["reconstruct"].params} - {"scan", "h"}
    assert sorted(flags) == sorted(" ".join(GROUPS.values()).split())
    assert all(f"--{flag}" in long for flag in flags)
    assert all("Examples" in run(command, "-h") for command in ("check", "info"))


@pytest.mark.parametrize(
    ("arguments", "status", "step"),
    [
        ("reconstruct nothing.h5 -o x.tif", 1, "; check the path"),
        ("reconstruct empty.npz -o x.tif", 1, "; check that it is a whole scan"),
        ("reconstruct empty.npz -o x.tif --bin 0", 1, "--help explains"),
        ("reconstruct empty.npz", 2, "Run 'abba reconstruct -h'"),
        ("rebuild", 2, "Run 'abba -h'"),
    ],
)
def test_a_failed_runs_last_line_says_what_to_do(run, arguments, status, step):
    Path("empty.npz").write_bytes(b"PK\x03\x04")
    assert step in run(*arguments.split(), status=status).splitlines()[-1]
