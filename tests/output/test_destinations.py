"""A run takes no name that is an input's, or another run's."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

import abba
import scan_files as files
from scan_files import listing


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("flag", ["--force", "--resume"])
@pytest.mark.parametrize(
    "name",
    [
        "x.unfinished.h5",
        "x.unfinished.h5.json",
        "x.unfinished.h5.png",
        "x.h5.partial",
        "x.h5.journal",
    ],
)
def test_a_scan_under_a_working_name_is_refused(run, name, flag):
    files.exchange(Path(name))
    before = contents()
    assert "part of the scan" in run("reconstruct", name, "-o", "x.h5", flag, status=1)
    with pytest.raises(FileExistsError, match="part of the scan"):
        abba.reconstruct_file(name, "x.h5", force=True)
    assert contents() == before


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_link_to_the_scan_is_the_scan(run, link):
    link(files.exchange(Path("a.h5")), "x.h5.partial")
    before = contents()
    assert "part of the scan" in run("reconstruct", "a.h5", "-o", "x.h5", "--force", status=1)
    assert contents() == before


@pytest.mark.parametrize(
    "arguments",
    [
        "a.npy --angles x.tif.journal -o x.tif",
        "a.npy --arc 180 --flats x.unfinished.tif -o x.tif",
        "a.npy --arc 180 --flats x.unfinished.tif --data attenuation -o x.tif",
        "a.nxs -o frames.h5",
        "tiffs -o tiffs/dark_chocolate_df.tif",
    ],
)
def test_every_other_input_is_safe_too(run, arguments):
    np.save("a.npy", files.COUNTS)
    files.nxtomo(Path("a.nxs"))
    files.folder(Path("tiffs"))
    np.savetxt("x.tif.journal", files.DEGREES)
    tifffile.imwrite("x.unfinished.tif", files.FLAT)
    before = contents()
    assert "part of the scan" in run("reconstruct", *arguments.split(), "--force", status=1)
    assert contents() == before


def test_two_runs_at_once_each_get_a_report_and_a_preview(run):
    scan = abba.load_scan(files.exchange(Path("a.h5")), rows=1)
    reports = []

    def meanwhile(state):
        if state.iteration == 1:
            reports.append(abba.reconstruct_file(scan, "out.h5"))

    reports.append(abba.reconstruct_file(scan, "out.tif", callback=meanwhile))
    assert [Path(report["preview"]).name for report in reports] == ["out.png", "out.tif.png"]
    assert [json.loads(Path(n).read_text()) for n in ("out.json", "out.tif.json")] == reports
    assert len(listing()) == 7
