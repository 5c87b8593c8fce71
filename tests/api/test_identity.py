"""A run is resumed only if every file and option that shaped it is the same."""

import os
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import abba
import lab_folders as lab
import scan_files as files

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("empty_folder"),
]
QUICK = {"slab_rows": 2, "denoise": None, "maxiter": 2}


class Failure(Exception):
    pass


def begin(scan, **options):
    def watch(state):
        if state.row == 2:
            raise Failure

    with pytest.raises(Failure):
        abba.reconstruct_file(scan, "out.npy", callback=watch, **QUICK, **options)


def resume(scan, **options):
    return abba.reconstruct_file(scan, "out.npy", resume=True, **QUICK, **options)["resumed_slabs"]


@pytest.mark.parametrize("vendor", lab.VENDORS)
@pytest.mark.matrix
def test_a_changed_header_is_named_and_a_touched_one_is_no_change(vendor):
    header = vendor("a")
    text, loaded = header.read_bytes(), abba.load_scan("a")
    header.write_bytes(text.replace(b"20.0", b"24.0"))
    begin(loaded)  # with the header as it was when it was read
    with pytest.raises(ValueError, match=f"{header.name} was changed"):
        resume("a")
    header.write_bytes(text)
    assert resume("a") == 1
    header.write_bytes(text.replace(b"20.0", b"24.0"))
    with pytest.raises(FileExistsError, match="--force"):
        resume("a")


def test_a_log_that_went_and_a_frame_that_changed_are_named():
    lab.waygate("a")
    begin("a")
    os.rename("a/part.pcp", "part.pcp")
    with pytest.raises(ValueError, match=r"part\.pcp was changed, added or removed"):
        resume("a")
    os.rename("part.pcp", "a/part.pcp")
    tifffile.imwrite("a/part00009.tif", tifffile.imread("a/part00010.tif"))
    with pytest.raises(ValueError, match=r"part00009\.tif is newer"):
        resume("a")


def test_a_nexus_file_counts_beside_the_frames_that_it_links():
    begin(files.nxtomo(Path("a.nxs")))
    with h5py.File("a.nxs", "r+") as file:
        file["entry0000/instrument/detector/x_pixel_size"][()] = 3e-6
    with pytest.raises(ValueError, match=r"cannot resume.*a\.nxs"):
        resume("a.nxs")


def test_flats_from_an_array_count_in_every_row():
    np.save("a.npy", files.COUNTS)
    other = files.FLAT + 900 * (np.arange(5) == 4)[:, None]
    first, second = (
        abba.load_scan("a.npy", arc=180, flats=flat, correct=False) for flat in (files.FLAT, other)
    )
    begin(first)
    with pytest.raises(ValueError, match="flats or the darks have changed"):
        resume(second)
    assert resume(first) == 1


def blur(image, sigma, width):
    return ndimage.gaussian_filter(image, width)


def counting(width):
    calls = []
    return lambda image, sigma: calls.append(1) or blur(image, sigma, width)


class Fixed:
    """It takes images of one shape only."""

    def __init__(self, width):
        self.width = width

    def __call__(self, image, sigma):
        return blur(image.reshape(56, 56), sigma, self.width)


@pytest.mark.parametrize("make", [counting, Fixed, lambda width: partial(blur, width=width)])
def test_denoisers_of_one_name_are_told_apart(make):
    files.exchange("a.h5")
    begin("a.h5", prior=make(0.6))
    with pytest.raises(ValueError, match="denoiser has changed"):
        resume("a.h5", prior=make(0.61))
    assert resume("a.h5", prior=make(0.6)) == 1
    with pytest.raises(FileExistsError, match="--force"):
        resume("a.h5", prior=make(0.61))
