"""`abba demo`."""

from __future__ import annotations

import time

import click
import numpy as np

from abba import _core
from abba._checks import Array, printable
from abba._cli import flags
from abba._cli.pictures import picture_path
from abba._geometry import ParallelBeam
from abba._metrics import rre
from abba._operators import projectors
from abba._operators.ramp import WINDOWS
from abba._output.files import replacing
from abba._phantoms import porous_rock
from abba._pictures import save_images
from abba._reconstruct.api import fbp, reconstruct

_SLICES, _SIZE, _VIEWS, _PHOTONS = 16, 160, 240, 1500
_DENSEST = 1.5  # the attenuation of the darkest ray


@click.command()
@click.option(
    "-o", "--output", metavar="PNG", help="The picture [default: abba-demo.png, numbered if taken]."
)
@flags.force
@flags.threads
def demo(output: str | None, force: bool, threads: int | None) -> None:
    """Reconstruct a simulated scan of a rock by FBP and by the default, and draw both."""
    path = picture_path(output, "abba-demo", force)
    geometry = ParallelBeam(np.linspace(0, np.pi, _VIEWS, endpoint=False), _SIZE)
    truth, sinogram = _scan(geometry)
    axis = np.arange(_SIZE) - (_SIZE - 1) / 2
    inside = np.hypot(axis, axis[:, None]) < 0.45 * _SIZE  # no method earns anything for the air

    def error(image: Array) -> float:
        return rre(image[:, inside], truth[:, inside])

    window = min(WINDOWS, key=lambda name: error(fbp(sinogram, geometry, name)))
    ways = {
        f"best FBP ({window})": lambda: fbp(sinogram, geometry, window),
        "abba's default": lambda: reconstruct(sinogram, geometry).x,
    }
    title = f"A simulated rock, {_SLICES} x {_SIZE} x {_SIZE}, {_VIEWS} views, {_PHOTONS} photons"
    with replacing(path) as file:
        click.echo(f"{title}; {_core.simd_level()}, {_core.thread_count()} threads")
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


def _scan(geometry: ParallelBeam) -> tuple[Array, Array]:
    """The true slices, and their noisy sinograms from a grid that is twice as fine."""
    fine = porous_rock(_SLICES, 2 * _SIZE)
    A, _ = projectors(ParallelBeam(geometry.angles, 2 * _SIZE, detector_spacing=0.5))
    lines = np.stack([A @ x for x in fine], axis=1).reshape(_VIEWS, _SLICES, _SIZE, 2).mean(axis=3)
    scale = _DENSEST / lines.max()
    counts = np.random.default_rng(0).poisson(_PHOTONS * np.exp(-scale * lines))
    truth = scale * fine.reshape(_SLICES, _SIZE, 2, _SIZE, 2).mean(axis=(2, 4))
    return truth, -np.log(np.maximum(counts, 0.5) / _PHOTONS).astype(np.float32)
