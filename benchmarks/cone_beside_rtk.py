"""How fast is a large cone beside RTK, and what do slabs cost it?"""

from __future__ import annotations

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import abba
from abba._phantoms import integrate
from measure import (
    THREADS,
    against,
    in_new_process,
    row,
    seconds,
    start,
    status_megabytes,
    table,
    views,
)
from simulations.quality_problems import error

SOURCE, DETECTOR, PIXEL = 2000.0, 2800.0, 1.4
LARGE = abba.ConeBeam(
    views(32, 360), (512, 512), None, PIXEL, source_origin=SOURCE, origin_detector=DETECTOR - SOURCE
)
# A rod that is longer than the detector, with three inclusions.
ROD = np.array(
    [
        [0.5, 0.8, 0.75, 9, 0, 0, 0, 0],
        [1.0, 0.6, 0.45, 0.7, 0.08, -0.1, 0.05, 25],
        [0.8, 0.25, 0.15, 0.3, 0.3, 0.1, 0.2, -40],
        [-0.5, 0.2, 0.2, 0.25, -0.25, -0.25, -0.2, 0],
    ]
)


def by_rtk(name: str, volume: Any, data: Any, geometry: abba.ConeBeam = LARGE) -> Any:
    """RTK turns about y and has its source on +z, where abba has z and -y."""
    import itk
    from itk import RTK

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(THREADS)
    orbit = RTK.ThreeDCircularProjectionGeometry.New()
    for angle in np.rad2deg(geometry.angles):
        orbit.AddProjection(SOURCE, DETECTOR, float(angle))

    def image(array: Any, spacing: list[float]) -> Any:
        result = itk.image_from_array(np.ascontiguousarray(array))
        result.SetSpacing(spacing)
        result.SetOrigin(
            [-h * (n - 1) / 2 for h, n in zip(spacing, array.shape[::-1], strict=True)]
        )
        return result

    kind, forward = itk.Image[itk.F, 3], "Forward" in name
    stage = getattr(RTK, name)[(kind,) if "FDK" in name else (kind, kind)].New()
    inputs = image(volume.transpose(1, 0, 2)[::-1], [1.0] * 3), image(data, [PIXEL, PIXEL, 1.0])
    for index, given in enumerate(inputs[::-1] if forward else inputs):
        stage.SetInput(index, given)
    stage.SetGeometry(orbit)
    (time,) = seconds(stage.Update, rounds=1)
    result = itk.array_from_image(stage.GetOutput())
    return result if forward else result[::-1].transpose(1, 0, 2), time


def kernels() -> None:
    table(
        "512³ × 32 views, against RTK", "What", "RTK", "abba", "Ratio", "Target", "They differ by"
    )
    A, B = abba.projectors(LARGE)
    data = integrate(ROD[1:], LARGE).astype(np.float32)
    volume, zeros = abba.fbp(data, LARGE), np.zeros(LARGE.image_shape, np.float32)
    projected, forward = by_rtk("JosephForwardProjectionImageFilter", volume, 0 * data)
    back = by_rtk("BackProjectionImageFilter", zeros, data)[1]
    image, fdk = by_rtk("FDKConeBeamReconstructionFilter", zeros, data)
    pair, ours = seconds(lambda: B @ (A @ volume), partial(abba.fbp, data, LARGE), rounds=2)
    core = (slice(96, -96),) * 3
    for name, theirs, time, target, difference in (
        ("Forward plus back", forward + back, pair, 15, abba.rre(A @ volume, projected)),
        ("FDK", fdk, ours, 5, abba.rre(volume[core], image[core])),
    ):
        cells = against(theirs / time, "≥", target)
        row(name, f"{theirs:.1f} s", f"{time:.1f} s", *cells, f"{difference:.0e}")


def dense() -> None:
    table("FDK of 224³ × 360 without a window", "Program", "Seconds", "Error")
    geometry = abba.ConeBeam(
        views(360, 360),
        (224, 224),
        None,
        PIXEL,
        source_origin=SOURCE,
        origin_detector=DETECTOR - SOURCE,
    )
    data, truth = abba.shepp_logan_sinogram(geometry).astype("f4"), abba.shepp_logan((224,) * 3)
    zeros = np.zeros(truth.shape, np.float32)
    image, time = by_rtk("FDKConeBeamReconstructionFilter", zeros, data, geometry)
    row("RTK", f"{time:.1f}", f"{error(image, truth):.4f}")
    for engine in ("native", "tiled"):
        fdk = partial(abba.fbp, data, geometry, engine=engine)
        row(f"abba, {engine}", f"{seconds(fdk, rounds=3)[0]:.1f}", f"{error(fdk(), truth):.4f}")


def rod(rows: int, columns: int, count: int, source: float) -> tuple[abba.ConeBeam, Any]:
    geometry = abba.ConeBeam(views(count, 360), (rows, columns), source_origin=source)
    return geometry, abba.add_noise(integrate(ROD, geometry), 0.01).astype(np.float32) / 100


def slabs() -> None:
    table(
        "The default at a 5° half angle, 256 × 160² × 200", "Slabs", "Time", "Target", "Worst slice"
    )
    geometry, b = rod(256, 160, 200, 128 / np.tan(np.deg2rad(5)))
    images = {}

    def solve(count: int) -> None:
        images[count] = abba.reconstruct(b, geometry, slab_rows=256 // count, denoise=None).x

    whole, *times = seconds(*(partial(solve, count) for count in (1, 2, 4, 8)), rounds=2)
    for count, time in zip((2, 4, 8), times, strict=True):
        worst = max(map(abba.rre, images[count], images[1]))
        row(count, *against(time / whole, "≤", 1.6), f"{worst:.1%}")


def _peak(path: Path, source: float) -> float:
    scan = abba.load_scan(path, arc=360, source_origin=source, pixel_size=1.0)
    abba.reconstruct_file(scan, path.with_suffix(".tif"), memory="100MB", denoise=None)
    return status_megabytes("VmHWM")


def memory() -> None:
    table("Peak MB under `--memory 100MB`, 128² × 120", "200 rows", "2000 rows", "Ratio", "Target")
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (200, 2000):
            np.save(path := Path(folder) / f"{rows}.npy", rod(rows, 128, 120, 11000.0)[1])
            peaks.append(in_new_process(_peak, path, 11000.0))
    row(*(f"{peak:.0f}" for peak in peaks), *against(peaks[1] / peaks[0], "≤", 1.2))


if __name__ == "__main__":
    start()
    for part in (kernels, dense, slabs, memory):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
