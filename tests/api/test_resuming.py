"""Runs that are cut short, and taken up again."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import abba
import scan_files as files
from abba._decide.image import method as choice
from abba._output.journal import Journal
from abba._output.raw import RawWriter
from abba._reconstruct.methods.table import METHODS
from scan_files import SUFFIXES, listing, read_image
from systems import KILL, KILLED, not_on_windows

SLABS = ("reconstruct", "tall.npz", "--slab-rows", 4, "--denoise", "none")
LINEAR = {"slab_rows": 4, "denoise": None}  # test_denoising.py resumes slabs that wait for a halo


@pytest.fixture(scope="module")
def _unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    abba.reconstruct_file(files.tall(folder / "tall.npz", 20), folder / "whole.npy", **LINEAR)
    return np.load(folder / "whole.npy")


@pytest.fixture
def whole(_unbroken, tmp_path):
    files.tall(tmp_path / "tall.npz", 20)
    return _unbroken


def signalled_at_row(row, number, output):
    code = (
        f"import sys; sys.path.append({str(Path(__file__).parents[1])!r}); import abba, systems\n"
        f"watch = lambda state: state.row == {row} and state.iteration == 2 and "
        f"systems.send_to_self({int(number)})\n"
        f"abba.reconstruct_file('tall.npz', {output!r}, **{LINEAR}, callback=watch)"
    )
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_volume(run, whole, suffix):
    output = f"out{suffix}"
    assert signalled_at_row(9, KILL, output).returncode == KILLED
    assert listing() == [f"{output}.journal", f"{output}.partial", "tall.npz"]
    with pytest.raises((ValueError, OSError, tifffile.TiffFileError)):
        read_image(f"{output}.partial", suffix)
    with open(f"{output}.journal", "ab") as journal:
        journal.write(b'{"first": 8, "check')
    assert "--resume" in run(*SLABS, "-o", output, status=1)
    assert "settings have changed (nonneg" in run(
        *SLABS, "-o", output, "--resume", "--nonneg", status=1
    )
    report = json.loads(run(*SLABS, "-o", output, "--resume", "--json"))
    assert (report["resumed_slabs"], len(report["slices"])) == (2, 20)
    np.testing.assert_array_equal(read_image(output), whole)
    assert listing() == sorted([output, "out.json", "out.png", "tall.npz"])
    assert json.loads(run(*SLABS, "-o", output, "--resume", "--json")) == report


@pytest.mark.slow
def test_resume_refuses_a_changed_input_and_redoes_a_damaged_slab(run, whole, tmp_path):
    signalled_at_row(9, KILL, "out.npy")
    with open("out.npy.partial", "r+b") as file:
        file.seek(5000)
        file.write(b"damage")
    stamp = os.stat("tall.npz").st_mtime_ns
    os.utime("tall.npz", ns=(stamp, stamp + 10**9))
    assert "input has changed" in run(*SLABS, "-o", "out.npy", "--resume", status=1)
    os.utime("tall.npz", ns=(stamp, stamp))
    assert json.loads(run(*SLABS, "-o", "out.npy", "--resume", "--json"))["resumed_slabs"] == 1
    np.testing.assert_array_equal(np.load("out.npy"), whole)


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_full_disk_keeps_the_finished_slabs(run, whole, monkeypatch):
    write = RawWriter.write

    def until_full(volume, first, slices):
        if first >= 12:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(volume, first, slices)

    with monkeypatch.context() as patch:
        patch.setattr(RawWriter, "write", until_full)
        assert "No space left on device; --resume" in run(*SLABS, "-o", "out.npy", "-q", status=1)
    assert json.loads(run(*SLABS, "-o", "out.npy", "--resume", "--json"))["resumed_slabs"] == 3
    np.testing.assert_array_equal(np.load("out.npy"), whole)


def test_two_runs_cannot_write_one_image(run, whole, tmp_path):
    with Journal(tmp_path / "out.npy.journal"):
        assert "another run" in run(*SLABS, "-o", "out.npy", status=1)


class Failure(Exception):
    pass


def fail_at_row(row, output, **options):
    def watch(state):
        if state.row == row:
            raise Failure

    with pytest.raises(Failure):
        abba.reconstruct_file("tall.npz", output, callback=watch, **LINEAR, **options)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("damage", ["last byte", "half", "everything", "overwritten"])
@pytest.mark.slow
def test_resume_does_not_call_a_damaged_image_done(run, whole, suffix, damage):
    output = Path(f"out{suffix}")
    run(*SLABS, "-o", output)
    data = output.read_bytes()
    half = len(data) // 2
    output.write_bytes(
        {
            "last byte": data[:-1],
            "half": data[:half],
            "everything": b"",
            "overwritten": data[:half] + b"damage" + data[half + 6 :],
        }[damage]
    )
    assert "truncated or has changed" in run(*SLABS, "-o", output, "--resume", status=1)
    run(*SLABS, "-o", output, "--resume", "--force")
    np.testing.assert_array_equal(read_image(output), whole)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.slow
def test_a_truncated_partial_image_keeps_its_whole_slabs(run, whole, suffix):
    fail_at_row(13, f"out{suffix}")
    os.truncate(f"out{suffix}.partial", whole.nbytes // 2)
    report = json.loads(run(*SLABS, "-o", f"out{suffix}", "--resume", "--json"))
    assert report["resumed_slabs"] == 2
    np.testing.assert_array_equal(read_image(f"out{suffix}"), whole)
    if suffix == ".tif":
        with tifffile.TiffFile("out.tif") as file:
            assert len(file.pages) == len(whole)


@pytest.mark.slow
def test_resume_goes_on_with_the_first_choices_when_the_defaults_have_changed(
    run, whole, monkeypatch
):
    fail_at_row(9, "out.npy")
    monkeypatch.setattr(choice, "automatic_method", lambda _: METHODS["lsqr"])
    assert json.loads(run(*SLABS, "-o", "new.npy", "--json"))["settings"]["method"] == "lsqr"
    assert json.loads(run(*SLABS, "-o", "out.npy", "--resume", "--json"))["resumed_slabs"] == 2
    np.testing.assert_array_equal(np.load("out.npy"), whole)


def test_resume_notices_a_flag_that_was_left_out(run, whole):
    fail_at_row(9, "out.npy", maxiter=3)
    assert "maxiter was 3" in run(*SLABS, "-o", "out.npy", "--resume", status=1)


def _rewrite(path, other):
    Path(path).write_bytes(Path(other).read_bytes())


def _rewrite_and_keep_the_time(path, other):
    before = os.stat(path).st_mtime_ns
    _rewrite(path, other)
    os.utime(path, ns=(before, before))


def during_the_second_slab(action):
    pending = [action]
    return lambda state: state.row == 2 and pending and pending.pop()() and None


@pytest.mark.parametrize(
    "change",
    [
        os.replace,
        _rewrite,
        pytest.param(_rewrite_and_keep_the_time, marks=not_on_windows("its ctime does not change")),
        lambda path, _: os.remove(path),
    ],
)
@pytest.mark.slow
def test_a_scan_that_changes_stops_the_run_and_keeps_the_finished_slabs(run, change):
    np.save("a.npy", files.ATTENUATION)
    np.save("b.npy", files.ATTENUATION[..., ::-1])
    shutil.copy2("a.npy", "kept.npy")
    scan = abba.load_scan("a.npy", arc=180)
    expected = abba.reconstruct(scan, slab_rows=2, denoise=None).x
    paths = ("b.npy", "a.npy") if change is os.replace else ("a.npy", "b.npy")
    watch = during_the_second_slab(lambda: change(*paths))
    with pytest.raises(RuntimeError, match=r"a\.npy was changed.*finished slabs are kept"):
        abba.reconstruct_file(scan, "out.npy", slab_rows=2, denoise=None, callback=watch)
    assert "out.npy" not in listing()
    shutil.copy2("kept.npy", "a.npy")
    again = ("reconstruct", "a.npy", "--arc", 180, "--slab-rows", 2, "-o", "out.npy", "--resume")
    assert json.loads(run(*again, "--denoise", "none", "--json"))["resumed_slabs"] == 2
    np.testing.assert_array_equal(np.load("out.npy"), expected)


def test_one_frame_that_changes_stops_a_run_to_an_array(run):
    scan = abba.load_scan(files.folder(Path("tiffs")))
    watch = during_the_second_slab(
        lambda: tifffile.imwrite("tiffs/dark_chocolate_7.tif", files.COUNTS[8])
    )
    with pytest.raises(RuntimeError, match=r"dark_chocolate_7\.tif was changed"):
        abba.reconstruct(scan, slab_rows=2, callback=watch)
    with pytest.raises(RuntimeError, match="changed since it was loaded"):
        abba.reconstruct(scan)


@pytest.mark.slow
def test_new_permissions_are_no_change_of_the_scan(run):
    scan = abba.load_scan(files.exchange(Path("a.h5")))
    watch = during_the_second_slab(lambda: os.chmod("a.h5", 0o400))
    assert abba.reconstruct_file(scan, "out.npy", slab_rows=2, callback=watch)["finished"]
