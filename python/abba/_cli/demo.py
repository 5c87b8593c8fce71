"""`abba demo`."""

from __future__ import annotations

import io
import time
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from abba import ParallelBeam, fbp, get_simd, get_threads, reconstruct, rre
from abba._cli import flags, rock
from abba._cli.pictures import check_free, picture_path
from abba._cli.rock import PHOTONS, SIZE, VIEWS
from abba.frontend import options, printable, replacing, save_images

_SLICES = 16


@click.command()
@click.option(
    "-o", "--output", metavar="PNG", help="The picture [default: abba-demo.png, numbered if taken]."
)
@click.option("--save-scan", metavar="H5", help="Only write a scan of the rock, to practise on.")
@flags.force
@flags.threads
def demo(output: str | None, save_scan: str | None, force: bool, threads: int | None) -> None:
    """Reconstruct a simulated scan of a rock by FBP and by the default, and draw both."""
    if save_scan is not None:
        _save_scan(Path(save_scan), force)
        return
    path = picture_path(output, "abba-demo", force)
    geometry = ParallelBeam(rock.ANGLES, SIZE)
    truth, lines = rock.clean_scan(_SLICES)
    counts = np.random.default_rng(0).poisson(PHOTONS * np.exp(-lines))
    sinogram = -np.log(np.maximum(counts, 0.5) / PHOTONS).astype(np.float32)
    axis = np.arange(SIZE) - (SIZE - 1) / 2
    inside = np.hypot(axis, axis[:, None]) < 0.45 * SIZE  # no method earns anything for the air

    def error(image: NDArray[Any]) -> float:
        return rre(image[:, inside], truth[:, inside])

    windows = [str(name) for name in options("image")["window"].words if name != "auto"]
    window = min(windows, key=lambda name: error(fbp(sinogram, geometry, name)))
    ways = {
        f"best FBP ({window})": lambda: fbp(sinogram, geometry, window),
        "abba's default": lambda: reconstruct(sinogram, geometry).x,
    }
    title = f"A simulated rock, {_SLICES} x {SIZE} x {SIZE}, {VIEWS} views, {PHOTONS} photons"
    with replacing(path) as file:
        click.echo(f"{title}; {get_simd()}, {get_threads()} threads")
        click.echo(f"{'inside the object':<27}{'error':>7}{'seconds':>9}")
        images = {}
        for name, way in ways.items():
            began = time.perf_counter()
            image = way()
            seconds = time.perf_counter() - began
            click.echo(f"{name:<27}{error(image):7.3f}{seconds:9.2f}")
            images[f"{name}: error {error(image):.1%}, {seconds:.2f} s"] = image[_SLICES // 2]
        images["the true object"] = truth[_SLICES // 2]
        save_images(file, images, title, limits=(0, float(truth.max())))
    click.echo(f"wrote {printable(path)}")


def _save_scan(path: Path, force: bool) -> None:
    if path.suffix.lower() != ".h5":
        raise ValueError(f"--save-scan is {path.name!r} but must end in .h5; try rock.h5")
    check_free(path, force)
    scan = io.BytesIO()
    rock.save_for_practice(scan)
    with replacing(path) as file:
        file.write(scan.getbuffer())
    click.echo(f"wrote {printable(path)}")
