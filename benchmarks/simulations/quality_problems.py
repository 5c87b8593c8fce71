"""The problems of the quality benchmark.

Data come from a grid three times finer than the reconstruction's, so no problem is solved with the
A that made it. The truth is that grid's block average. The held-out problems use objects that
played no part in choosing any constant of the automatic rules.

Every error is measured inside the object, so that no method earns anything for the air around it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import abba

Image = NDArray[np.float64]
FINER = 3
AIR = 0.01  # of the object's greatest value


def _grid(n: int) -> tuple[Image, Image]:
    axis = (np.arange(n) + 0.5) * 2 / n - 1
    return axis[None, :], axis[:, None]


def _disc(n: int, radius: float = 0.9, x0: float = 0, y0: float = 0) -> Image:
    x, y = _grid(n)
    return np.asarray(np.hypot(x - x0, y - y0) < radius, float)


def _field(n: int, exponent: float, seed: int) -> Image:
    """A Gaussian random field whose power falls as frequency^-exponent."""
    frequency = np.hypot(np.fft.fftfreq(n, 1 / n)[:, None], np.fft.rfftfreq(n, 1 / n))
    spectrum = np.fft.rfft2(np.random.default_rng(seed).standard_normal((n, n)))
    field = np.fft.irfft2(spectrum * (frequency**2 + 4) ** (-exponent / 4))
    return np.asarray(field / field.std())


def _photo(n: int, name: str) -> Image:
    from skimage import data

    photo = getattr(data, name)() / 255
    return np.asarray(ndimage.zoom(photo, n / len(photo), order=1) * _disc(n))


def _ellipses(n: int) -> Image:
    x, y = _grid(n)
    image = 0.4 * ((x / 0.9) ** 2 + (y / 0.7) ** 2 < 1)
    for u in np.random.default_rng(1).uniform(-1, 1, (14, 6)):
        p, q = x - 0.5 * u[0], y - 0.35 * u[1]
        along, across = (
            p * np.cos(3 * u[2]) + q * np.sin(3 * u[2]),
            q * np.cos(3 * u[2]) - p * np.sin(3 * u[2]),
        )
        image[(along / (0.15 + 0.1 * u[3])) ** 2 + (across / (0.1 + 0.07 * u[4])) ** 2 < 1] = (
            0.5 + 0.5 * u[5]
        )
    return np.asarray(image)


def _foam(n: int) -> Image:
    image = _disc(n)
    for x, y, size in np.random.default_rng(2).uniform(-0.8, 0.8, (90, 3)):
        image *= 1 - _disc(n, 0.06 + 0.05 * size, x, y)
    return image


def _parts(n: int) -> Image:
    x, y = _grid(n)
    frame = (np.maximum(abs(x), abs(y)) < 0.62) & (np.maximum(abs(x), abs(y)) > 0.52)
    bars = (abs(y + 0.2) < 0.2) & (abs(x) < 0.42) & (np.sin(30 * x + 14 * x * x) > 0)
    wedge = (y > 0.1) & (abs(x - 0.1) < 0.45 - y)
    return np.asarray(0.5 * frame + 0.3 * bars + 0.7 * wedge + 1.5 * _disc(n, 0.04, -0.35, 0.3))


def _grains(n: int) -> Image:
    x, y = _grid(n)
    seeds = np.random.default_rng(3).uniform(-1, 1, (60, 3))
    nearest = np.argmin([np.hypot(x - a, y - b) for a, b, _ in seeds], axis=0)
    return np.asarray((0.6 + 0.4 * seeds[nearest, 2]) * _disc(n, 0.85, 0.05))


OBJECTS: dict[str, Callable[[int], Image]] = {
    "head": lambda n: abba.shepp_logan(n).astype(float),
    "ellipses": _ellipses,
    "foam": _foam,
    "clouds": lambda n: np.maximum(1 + 0.35 * _field(n, 3, 4), 0) * _disc(n),
    "camera": lambda n: _photo(n, "camera"),
    "blobs": lambda n: (
        np.exp(0.5 * _field(n, 5, 5)) * ndimage.gaussian_filter(_disc(n, 0.75), n / 40)
    ),
    "brick": lambda n: _photo(n, "brick"),
    "rock": lambda n: (1 + 0.3 * np.tanh(2 * _field(n, 2.4, 7))) * _disc(n, 0.88),
    # Held out:
    "grass": lambda n: _photo(n, "grass"),
    "parts": _parts,
    "grains": _grains,
    "gravel": lambda n: _photo(n, "gravel"),
    "bone": lambda n: (
        (0.3 + 0.6 * (_field(n, 2.2, 6) > 0.3)) * _disc(n, 0.7) + _disc(n, 0.8) - _disc(n, 0.7)
    ),
}

TEXTURED = ("clouds", "camera", "brick", "rock", "grass", "gravel", "bone")


@dataclass(frozen=True)
class Problem:
    name: str
    beam: str
    size: int
    views: int
    arc: int  # degrees
    noise: float  # ‖e‖ / ‖b‖
    poisson: bool = False
    blur: float = 0  # of the detector, in columns; it correlates the noise

    @property
    def textured(self) -> bool:
        return self.name in TEXTURED

    def __str__(self) -> str:
        kind = ("Poisson" if self.poisson else "Gaussian") + ", blurred" * (self.blur > 0)
        return (
            f"{self.name} {self.size}², {self.beam}, {self.views} "
            f"views/{self.arc}°, {self.noise:.1%} {kind}"
        )

    def build(self) -> tuple[abba.Geometry, NDArray[np.float32], NDArray[np.float32]]:
        """The geometry, the noisy sinogram and the true image."""
        n = self.size
        angles = np.deg2rad(np.linspace(0, self.arc, self.views, endpoint=False))
        geometry: abba.Geometry = abba.ParallelBeam(angles, n)
        if self.beam == "fan":
            geometry = abba.FanBeam(
                angles, n + n // 8, n, 1.5, source_origin=2.0 * n, origin_detector=1.0 * n
            )
        elif self.beam == "wide fan":  # of 56°, whose field of view just holds the objects
            geometry = abba.FanBeam(
                angles, n + n // 16, n, 2.0, source_origin=1.0 * n, origin_detector=1.0 * n
            )
        fine = OBJECTS[self.name](FINER * n)
        A, _ = abba.projectors(geometry.replace(image_shape=fine.shape, pixel_size=1 / FINER))
        clean = A @ fine
        noisy = abba.add_noise(clean, self.noise, seed=self.views)
        if self.poisson:
            scale = 2.5 / clean.max()  # the darkest ray transmits 8%
            photons = (
                np.exp(scale * clean).sum() / (self.noise * scale * np.linalg.norm(clean)) ** 2
            )
            counts = np.random.default_rng(self.views).poisson(photons * np.exp(-scale * clean))
            noisy = -np.log(np.maximum(counts, 1) / photons) / scale
        if self.blur:
            noisy = ndimage.gaussian_filter1d(noisy, self.blur)
        truth = fine.reshape(n, FINER, n, FINER).mean(axis=(1, 3))
        return geometry, noisy.astype(np.float32), truth.astype(np.float32)


def inside(truth: NDArray[np.floating]) -> NDArray[np.bool_]:
    """The pixels within the object's outline. Its pores and hollows count as inside."""
    return np.asarray(ndimage.binary_fill_holes(truth > AIR * truth.max()))


def error(image: NDArray[np.floating], truth: NDArray[np.floating]) -> float:
    """The relative error inside the object."""
    mask = inside(truth)
    return abba.rre(image[mask], truth[mask])


def best_error(
    geometry: abba.Geometry, sinogram: NDArray[np.float32], truth: NDArray[np.float32]
) -> float:
    """The lowest `error` of hybrid AB-GMRES with the pixel-driven B, over all k ≤ 100 and λ."""
    A, B = abba.projectors(geometry)
    b, x = sinogram.ravel().astype(float), truth.ravel().astype(float)
    W, Z, H = np.zeros((101, b.size)), np.zeros((100, x.size)), np.zeros((101, 100))
    W[0] = b / np.linalg.norm(b)
    for k in range(100):
        Z[k] = B @ W[k]
        q = A @ Z[k]
        for _ in range(2):
            H[: k + 1, k] += (h := W[: k + 1] @ q)
            q -= h @ W[: k + 1]
        H[k + 1, k] = np.linalg.norm(q)
        W[k + 1] = q / H[k + 1, k]
    mask = inside(truth).ravel()
    Z, x = Z[:, mask], x[mask]
    gram, overlap, best = Z @ Z.T, Z @ x, np.inf
    for k in range(1, 101):
        U, sigma, Vt = np.linalg.svd(H[: k + 1, :k], full_matrices=False)
        lam = sigma[0] * np.geomspace(1e-8, 1, 400)[:, None]
        y = sigma / (sigma**2 + lam**2) * np.linalg.norm(b) * U[0] @ Vt
        best = min(best, (np.sum(y @ gram[:k, :k] * y, axis=1) - 2 * y @ overlap[:k]).min())
    return float(np.sqrt(1 + best / (x @ x)))


TUNING = [
    Problem("head", "parallel", 128, 50, 180, 0.025),
    Problem("head", "parallel", 128, 180, 180, 0.08),
    Problem("head", "parallel", 256, 360, 180, 0.002),
    Problem("head", "fan", 128, 20, 360, 0.01, True),
    Problem("head", "parallel", 128, 90, 120, 0.001),
    Problem("ellipses", "parallel", 128, 20, 180, 0.001),
    Problem("ellipses", "fan", 128, 720, 360, 0.02, True),
    Problem("ellipses", "parallel", 128, 60, 90, 0.02),
    Problem("ellipses", "fan", 192, 90, 360, 0.005),
    Problem("foam", "parallel", 128, 720, 180, 0.001),
    Problem("foam", "parallel", 192, 30, 180, 0.05, True),
    Problem("foam", "fan", 128, 180, 220, 0.01),
    Problem("foam", "parallel", 128, 120, 180, 0.003, True),
    Problem("clouds", "parallel", 128, 180, 180, 0.01, True),
    Problem("clouds", "fan", 128, 45, 360, 0.08),
    Problem("clouds", "parallel", 128, 40, 180, 0.002),
    Problem("clouds", "fan", 128, 120, 130, 0.005),
    Problem("camera", "parallel", 192, 360, 180, 0.04),
    Problem("camera", "fan", 128, 360, 360, 0.001),
    Problem("camera", "parallel", 128, 24, 180, 0.015),
    Problem("camera", "parallel", 128, 140, 140, 0.03, True),
    Problem("blobs", "parallel", 128, 90, 180, 0.001),
    Problem("blobs", "fan", 128, 60, 360, 0.03, True),
    Problem("blobs", "parallel", 128, 30, 180, 0.01),
    Problem("ellipses", "parallel", 192, 720, 180, 0.08),
    Problem("clouds", "parallel", 128, 720, 180, 0.05),
    Problem("blobs", "parallel", 128, 360, 180, 0.08),
    Problem("blobs", "parallel", 96, 327, 148, 0.002),
    Problem("brick", "wide fan", 160, 480, 360, 0.005),
    Problem("brick", "parallel", 192, 270, 180, 0.003),
    Problem("brick", "fan", 128, 240, 360, 0.02, True, 0.7),
    Problem("rock", "wide fan", 192, 400, 360, 0.01, True),
    Problem("rock", "parallel", 192, 270, 180, 0.02),
    Problem("rock", "parallel", 160, 60, 180, 0.01, True, 0.8),
    Problem("rock", "wide fan", 128, 200, 250, 0.002),
    Problem("clouds", "wide fan", 160, 360, 360, 0.001),
    Problem("clouds", "parallel", 192, 300, 180, 0.02, False, 1.0),
    Problem("camera", "wide fan", 160, 90, 360, 0.01),
]
HELD_OUT = [
    Problem("parts", "parallel", 160, 25, 180, 0.005),
    Problem("parts", "fan", 160, 400, 360, 0.06),
    Problem("parts", "parallel", 96, 200, 180, 0.001, True),
    Problem("grains", "parallel", 160, 100, 100, 0.01, True),
    Problem("grains", "fan", 96, 36, 360, 0.002),
    Problem("grains", "parallel", 256, 720, 180, 0.03),
    Problem("gravel", "parallel", 160, 240, 180, 0.004),
    Problem("gravel", "fan", 160, 72, 360, 0.02, True),
    Problem("gravel", "parallel", 96, 20, 180, 0.08),
    Problem("bone", "fan", 160, 300, 230, 0.001),
    Problem("bone", "parallel", 160, 64, 180, 0.015, True),
    Problem("bone", "parallel", 96, 150, 150, 0.05),
    Problem("bone", "fan", 128, 720, 360, 0.07, True),
    Problem("gravel", "parallel", 128, 600, 180, 0.04),
    Problem("grass", "wide fan", 160, 500, 360, 0.003, True),
    Problem("grass", "parallel", 192, 300, 180, 0.01),
    Problem("grass", "fan", 128, 100, 360, 0.02, True, 0.8),
    Problem("bone", "wide fan", 192, 360, 360, 0.02),
    Problem("gravel", "wide fan", 128, 260, 245, 0.01, False, 0.6),
]
