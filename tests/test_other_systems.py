"""The Python side as Windows and macOS would run it, played on Linux.

A child process has none of Linux's modules and calls. As Windows, it also cannot remove or rename
an open file, or rename onto another, and its console knows only cp1252.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import abba
import scan_files

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="the other tests cover this system"),
    pytest.mark.usefixtures("empty_folder"),
]
PLAY = """
import errno, fcntl, os, sys, types
import psutil, abba._cli
from abba import _system

_system.IS_LINUX, _system.IS_WINDOWS = False, sys.argv.pop(1) == "windows"
sys.modules["abba._cli.reconstruct"].IS_WINDOWS = _system.IS_WINDOWS
_system._PROC = _system._CGROUP = None
del os.sched_getaffinity, os.posix_fallocate
sys.modules["resource"] = None


def locking(descriptor, mode, count):
    assert os.lseek(descriptor, 0, os.SEEK_CUR) > 2**40
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise OSError(errno.EACCES, "Permission denied") from None


def refuse_open_files(event, arguments):
    if event in ("os.remove", "os.rename"):
        held = [os.path.realpath(f"/proc/self/fd/{fd}") for fd in os.listdir("/proc/self/fd")]
        for path in map(os.path.realpath, arguments[: 1 + (event == "os.rename")]):
            if any(each == path or each.startswith(path + "/") for each in held):
                sys.stderr.write(f"open: {path}\\n")
                raise PermissionError(errno.EACCES, "it is open", path)


def rename(source, target, rename=os.rename):
    if os.path.exists(target):
        raise FileExistsError(errno.EEXIST, "it exists", str(target))
    rename(source, target)


if _system.IS_WINDOWS:
    sys.modules["fcntl"] = None
    sys.modules["msvcrt"] = types.SimpleNamespace(locking=locking, LK_NBLCK=2)
    sys.addaudithook(refuse_open_files)
    os.rename = rename
abba.set_threads()
status = 0
for command in sys.argv[1:]:
    if command.startswith("python "):
        exec(command[7:])
    else:
        status |= abba._cli.main(command.split())
sys.exit(status)
"""


def play(system, *commands, status=0):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252" if system == "windows" else "utf-8"}
    done = subprocess.run(
        [sys.executable, "-c", PLAY, system, *commands], env=environment, capture_output=True
    )
    assert done.returncode == status, done.stderr.decode(errors="replace")
    assert b"open: " not in done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def image():
    """Of a scan that is compressed by frames, so that it needs a scratch file."""
    scan = abba.load_scan(scan_files.tall(Path("a.npz"), 12))
    with h5py.File("δβ.h5", "w") as file:
        chunks = (1, *scan.shape[1:])
        file.create_dataset("sinogram", data=scan.sinogram, chunks=chunks, compression="gzip")
        file["angles"] = scan.angles
    return abba.reconstruct(abba.load_scan("δβ.h5"), method="fbp").x


@pytest.mark.parametrize("system", ["windows", "macos"])
@pytest.mark.slow
def test_every_output_is_written_and_replaced(system, image):
    outputs = ["λ.npy", "x.tif --dtype uint16", "x.h5", "x.raw", "slices/"]
    outputs += ["x.ome.zarr"] * (sys.version_info >= (3, 11))
    commands = [f"reconstruct δβ.h5 --method fbp --slab-rows 2 -q --force -o {o}" for o in outputs]
    play(system, "info", *commands, *commands)
    np.testing.assert_allclose(np.load("λ.npy"), image, atol=1e-6)
    assert not [name for name in os.listdir() if "journal" in name or name.startswith(".")]


@pytest.mark.parametrize("system", ["windows", "macos"])
@pytest.mark.slow
def test_an_interrupted_run_is_resumed_and_two_do_not_write_one_image(system, image):
    arguments = "'δβ.h5', 'x.npy', method='ab', maxiter=2, slab_rows=2"
    interrupt = "lambda state: state.row == 4 and state.iteration == 1 and os.kill(os.getpid(), 2)"
    run = f"abba.reconstruct_file({arguments}, callback={interrupt})"
    stopped = f"python import pytest\nwith pytest.raises(KeyboardInterrupt): {run}"
    resumed = f"python assert abba.reconstruct_file({arguments}, resume=True)['resumed_slabs']"
    play(system, stopped, resumed)
    hold = "python from abba._output.journal import *; held = Journal(Path('y.npy.journal'))"
    assert b"another run" in play(system, hold, "reconstruct δβ.h5 -o y.npy", status=1)


def test_on_windows_patterns_of_scans_are_expanded(image):
    play("windows", "reconstruct *.h5 *.npz --method fbp --format npy -q -o all")
    assert {"a.npy", "δβ.npy"} < {*os.listdir("all")}


def test_no_variable_of_a_thread_has_a_destructor():
    """In a library that mingw-w64 built, it would write to memory that is already freed."""
    sources = (Path(__file__).parent.parent / "cpp").rglob("*.?pp")
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    kinds = set(re.findall(r"thread_local (\S+)", text))
    assert {kind for kind in kinds if not kind.endswith("*")} == {"bool", "std::int64_t"}
