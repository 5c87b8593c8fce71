"""Objects made of balls, and their exact frames along any path. Nothing here uses abba.

A ball is a row of (x, y, z, radius, density). Lengths are in detector pixels at the axis.
"""

import numpy as np
from scipy import fft


def scattered(seed, count, radius, height, sizes, density):
    """Balls that do not touch, with their middles in a cylinder about the axis."""
    random, balls = np.random.default_rng(seed), np.zeros((0, 5))
    while len(balls) < count:
        ball = [*random.uniform(-1, 1, 3) * (radius, radius, height / 2), random.uniform(*sizes)]
        gaps = np.linalg.norm(balls[:, :3] - ball[:3], axis=1) - balls[:, 3] - ball[3]
        if np.hypot(*ball[:2]) < radius and (gaps > 1).all():
            balls = np.vstack([balls, [*ball, density]])
    return balls


def porous(seed, radius, density, pores=10):
    """One material: a ball a little off the axis, with holes."""
    holes = scattered(seed, pores, radius / 2, radius, (radius / 12, radius / 5), -density)
    return np.vstack([[0, 0, 0, radius, density], holes]) + np.array([1.2, -0.8, 0, 0, 0])


def volume(balls, shape):
    """The true volume as (z, y, x), with y upwards as in a cone's volume."""
    axes = np.ix_(*(np.arange(size) - (size - 1) / 2 for size in shape))
    total = np.zeros(shape)
    for *middle, radius, density in balls:
        distance = np.sqrt(sum((at - own) ** 2 for at, own in zip(axes, middle[::-1], strict=True)))
        total += density * np.clip(radius - distance + 0.5, 0, 1)
    return total


def frames(balls, degrees, shape, source=None, *, fine=2, averaged=True, **path):
    """The line integrals as (views, rows, columns), each the mean of `fine` by `fine` rays.

    `path` may have a `lean` in degrees, a `pitch`, each view's `shifts` as (columns, rows), the
    axis's `offset` in columns, and `curved` for an arc about the source. A flat detector
    may be `turned` by a roll, then a tilt and then a slant, which are given in degrees.
    """
    angles, lean = np.deg2rad(degrees), np.deg2rad(path.get("lean", 0))
    shifts = np.broadcast_to(path.get("shifts", 0), (len(angles), 2))
    down, across = np.ix_(*((np.arange(fine * n) + 0.5) / fine - n / 2 for n in shape))
    result = np.zeros((len(angles), fine * shape[0], fine * shape[1]))
    for frame, angle, shift in zip(result, angles, shifts, strict=True):
        u, v = across - shift[0] - path.get("offset", 0), down - shift[1]
        ray = (u, v, source) if source else (0, 0, 1)
        if path.get("curved"):
            ray = (source * np.sin(u / source), v, source * np.cos(u / source))
        if "turned" in path:
            roll, tilt, slant = np.exp(1j * np.deg2rad(path["turned"]))
            rolled = (u + 1j * v) * roll
            tilted = 1j * rolled.imag * tilt  # ahead, and up
            slanted = (rolled.real + 1j * tilted.real) * slant  # across, and ahead
            ray = (slanted.real, tilted.imag, source + slanted.imag)
        start, length = (0, 0, -source) if source else (u, v, 0), np.sqrt(sum(r**2 for r in ray))
        height = path.get("pitch", 0) * (angle - angles.mean()) / (2 * np.pi)
        for x, y, z, radius, density in balls:
            ahead, up = y * np.cos(angle) - x * np.sin(angle), z - height
            middle = (
                x * np.cos(angle) + y * np.sin(angle),
                up * np.cos(lean) - ahead * np.sin(lean),
                ahead * np.cos(lean) + up * np.sin(lean),
            )
            to = [m - s for m, s in zip(middle, start, strict=True)]
            along = sum(t * r for t, r in zip(to, ray, strict=True)) / length
            miss = sum(t**2 for t in to) - along**2
            frame += 2 * density * np.sqrt(np.maximum(radius**2 - miss, 0))
    return pixels(result, fine) if averaged else result


def pixels(rays, fine):
    return rays.reshape(len(rays), -1, fine, rays.shape[2] // fine, fine).mean(axis=(2, 4))


def fresnel(balls, degrees, shape, delta_beta, area, source=None):
    """-log of the intensity behind the object. `area` is λ D in pixels², both at the object."""
    rays = frames(balls, degrees, shape, source, fine=3, averaged=False)
    squares = sum(f**2 for f in np.ix_(*(fft.fftfreq(3 * size, 1 / 3) for size in shape)))
    waves = fft.fft2(np.exp(-(1 + 1j * delta_beta) * rays / 2)) * np.exp(
        -1j * np.pi * area * squares
    )
    return -np.log(pixels(abs(fft.ifft2(waves)) ** 2, 3))


def save(path, attenuation, degrees, photons=2e4, seed=0):
    counts = np.random.default_rng(seed).poisson(photons * np.exp(-attenuation)).astype("f4")
    np.savez(path, projections=counts, angles=degrees, flats=np.full_like(counts[:1], photons))
    return path
