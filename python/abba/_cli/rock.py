"""The simulated scan of a rock that `abba demo` reconstructs, or saves for practice."""

from __future__ import annotations

from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from abba import ParallelBeam, projectors
from abba.frontend import porous_rock

SIZE, VIEWS, PHOTONS = 160, 240, 1500
ANGLES = np.linspace(0, np.pi, VIEWS, endpoint=False)
_DENSEST = 1.5  # the attenuation of the darkest ray


def clean_scan(slices: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The true slices, and their line integrals from a grid that is twice as fine."""
    fine = porous_rock(slices, 2 * SIZE)
    A, _ = projectors(ParallelBeam(ANGLES, 2 * SIZE, detector_spacing=0.5))
    lines = np.stack([A @ x for x in fine], axis=1).reshape(VIEWS, slices, SIZE, 2).mean(axis=3)
    scale = _DENSEST / lines.max()
    truth = fine.reshape(slices, SIZE, 2, SIZE, 2).mean(axis=(2, 4))
    return scale * truth, scale * lines


def save_for_practice(file: IO[bytes]) -> None:
    """Counts in the DataExchange format, with a rotation axis off the middle and a bad column."""
    import h5py

    rows, air, dark, bad_column = 32, (12, 4), 100, 120
    lines = np.pad(clean_scan(rows)[1], ((0, 0), (0, 0), air))
    light = np.exp(-lines)
    light[..., bad_column] *= 0.8
    open_beam, random = np.ones((40, *lines.shape[1:])), np.random.default_rng(0)
    with h5py.File(file, "w") as scan:
        for name, share in (
            ("data", light),
            ("data_white", open_beam),
            ("data_dark", 0 * open_beam),
        ):
            scan[f"exchange/{name}"] = (dark + random.poisson(PHOTONS * share)).astype(np.uint16)
        angles = scan.create_dataset("exchange/theta", data=np.rad2deg(ANGLES))
        angles.attrs["units"] = "deg"
        pixel = scan.create_dataset(
            "measurement/instrument/detector/actual_pixel_size_x", data=0.01
        )
        pixel.attrs["units"] = "mm"
