"""`abba demo`."""

from __future__ import annotations

import time

import click
import numpy as np

from abba import _core
from abba._checks import printable
from abba._cli import flags
from abba._cli.pictures import picture_path
from abba._geometry import ParallelBeam
from abba._metrics import rre, ssim
from abba._operators.ramp import WINDOWS
from abba._output.files import replacing
from abba._phantoms import add_noise, shepp_logan, shepp_logan_sinogram
from abba._pictures import save_images
from abba._reconstruct.api import fbp, reconstruct

_SIZE, _VIEWS, _NOISE = 256, 90, 0.025


@click.command()
@click.option(
    "-o", "--output", metavar="PNG", help="The picture [default: abba-demo.png, numbered if taken]."
)
@flags.force
@flags.threads
def demo(output: str | None, force: bool, threads: int | None) -> None:
    """Reconstruct a noisy built-in phantom in three ways, to a picture and a summary."""
    from scipy.ndimage import binary_fill_holes

    path = picture_path(output, "abba-demo", force)
    geometry = ParallelBeam(np.linspace(0, np.pi, _VIEWS, endpoint=False), _SIZE)
    truth = shepp_logan(_SIZE, oversample=3)
    sinogram = add_noise(shepp_logan_sinogram(geometry), _NOISE)
    title = f"Shepp-Logan phantom, {_SIZE} x {_SIZE}, {_VIEWS} views, {_NOISE:.1%} noise"
    inside = binary_fill_holes(truth > 0)  # no method earns anything for the air around it
    window = min(WINDOWS, key=lambda name: rre(inside * fbp(sinogram, geometry, name), truth))
    ways = {
        f"best FBP ({window})": lambda: fbp(sinogram, geometry, window),
        "abba's default": lambda: reconstruct(sinogram, geometry).x,
        "TV and non-negative": lambda: reconstruct(sinogram, geometry, prior="tv", nonneg=True).x,
    }
    with replacing(path) as file:
        click.echo(f"{title}; {_core.simd_level()}, {_core.thread_count()} threads")
        click.echo(f"{'inside the object':<27}{'RRE':>7}{'SSIM':>7}{'seconds':>9}")
        images = {}
        for name, way in ways.items():
            began = time.perf_counter()
            image = way()
            seconds = time.perf_counter() - began
            error, similarity = rre(inside * image, truth), ssim(inside * image, truth)
            click.echo(f"{name:<27}{error:7.3f}{similarity:7.3f}{seconds:9.2f}")
            images[f"{name}: error {error:.1%}, {seconds:.2f} s"] = image
        save_images(file, images, title, limits=(0, 0.6))
    click.echo(f"wrote {printable(path)}")
