"""Any cut or changed byte in a header that abba parses gives a result or a clear error."""

import struct
import tracemalloc
import zlib
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import io

import lab_folders
from abba._formats.shift_list import read_shift_list, shift_list_of
from abba._scans.opening import open_scan
from abba._scans.options import ScanOptions
from scan_files import COUNTS, DEGREES

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]
MOST_BYTES = 64e6  # the files are a few thousand


def scan_in(path):
    """Open it and read its values, which is all that the readers do."""
    frames = open_scan(Path(path), ScanOptions()).contents.projections
    frames.read(range(frames.shape[1]))


def saved(name, write, length=1024, scan=None):
    """The file to damage, the length of its header, and what reads it."""

    def make():
        write(name)
        return Path(name), length, lambda: scan_in(scan or name)

    return make


def of_a_vendor(write, name=None):
    def make():
        header = write("scan")
        return header.with_name(name or header.name), 1024, lambda: scan_in("scan")

    return make


def angle_list(name):
    np.savetxt(name, DEGREES, "%.1f")
    mrcfile.write("a.mrc", COUNTS)


def shift_list():
    (path := Path("s.txt")).write_bytes(shift_list_of(np.ones((9, 2))))
    return path, 1024, lambda: read_shift_list(path)


ARRAYS = {"projections": COUNTS, "angles": DEGREES}
FILES = {
    "npy": saved("a.npy", lambda name: np.save(name, COUNTS), 128),
    "npz": saved("a.npz", lambda name: np.savez(name, **ARRAYS), 256),
    "mat": saved("a.mat", lambda name: io.savemat(name, ARRAYS), 256),
    "mrc": saved("a.mrc", lambda name: mrcfile.write(name, COUNTS), 224),
    "angles": saved("a.tlt", angle_list, scan="a.mrc"),
    "shifts": shift_list,
    **{write.__name__: of_a_vendor(write) for write in lab_folders.VENDORS},
    "nikon's log": of_a_vendor(lab_folders.nikon, "_ctdata.txt"),
    "waygate's log": of_a_vendor(lab_folders.waygate, "part.pcp"),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_header_gives_a_result_or_an_error_that_names_a_file(kind):
    path, length, read = FILES[kind]()
    whole = path.read_bytes()
    read()

    @settings(
        max_examples=25,
        deadline=None,
        derandomize=True,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.integers(0, min(length, len(whole)) - 1), st.none() | st.integers(0, 255))
    def check(at, byte):
        path.write_bytes(whole[:at] + (b"" if byte is None else bytes([byte]) + whole[at + 1 :]))
        tracemalloc.start()
        try:
            read()
        except (ValueError, OSError) as error:
            assert any(name in str(error) for name in (path.name, "scan", "a.mrc"))
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < MOST_BYTES

    check()


@pytest.mark.parametrize("packed", [False, True])
def test_a_matlab_variable_of_no_known_type_is_an_error_and_no_crash(packed):
    io.savemat("a.mat", {"projections": COUNTS})
    whole = Path("a.mat").read_bytes()
    header, matrix = whole[:128], whole[128:200] + b"\xff" + whole[201:]
    if packed:
        matrix = struct.pack("<II", 15, len(zlib.compress(matrix))) + zlib.compress(matrix)
    Path("a.mat").write_bytes(header + matrix)
    with pytest.raises(ValueError, match=r"a\.mat.*type 255"):
        scan_in("a.mat")
