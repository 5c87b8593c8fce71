"""Small problems and comparisons that many tests share."""

import itertools
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import abba
from abba._phantoms import draw, integrate

METHODS = ["ab_gmres", "ba_gmres", "lsqr", "lsmr"]
RULES = [None, 2.0, "lcurve", "gcv", "wgcv", "dp", "auto"]
STOPS = [None, "dp", "ncp", "rns", "auto"]
MATRIX = list(itertools.product(METHODS, RULES, [None, 4]))

# No symmetry at all: value, half-axes, centre and rotation, as in the Shepp-Logan table.
LOPSIDED = np.array(
    [
        [1.0, 0.7, 0.55, 0.7, 0.08, -0.1, 0.05, 25],
        [0.8, 0.25, 0.15, 0.3, 0.3, 0.1, 0.2, -40],
        [-0.5, 0.2, 0.2, 0.25, -0.25, -0.25, -0.2, 0],
    ]
)


def views(count, degrees=180):
    return np.deg2rad(np.linspace(0, degrees, count, endpoint=False))


def lopsided(geometry):
    """The image and its exact line integrals."""
    return draw(LOPSIDED, geometry.image_shape, 3 if geometry.ndim == 2 else 2), integrate(
        LOPSIDED, geometry
    )


def make_problem(geometry=None, noise=0.03, dtype=np.float64, **options):
    geometry = geometry or abba.ParallelBeam(views(14), 24, (20, 18))
    A, B = abba.projectors(geometry, **options)
    x, clean = lopsided(geometry)
    b = abba.add_noise(clean, noise)
    return SimpleNamespace(
        geometry=geometry,
        A=A,
        B=B,
        x=x.astype(dtype),
        b=b.astype(dtype),
        noise_norm=np.linalg.norm(b - A @ x),
    )


def dense(operator):
    return np.column_stack([operator @ column for column in np.eye(operator.shape[1])])


def assert_same_run(result, expected, tolerance=1e-5, to_host=np.asarray):
    assert (result.iterations, result.stop_reason) == (expected.iterations, expected.stop_reason)
    assert abba.rre(to_host(result.x), expected.x) < tolerance
    history, reference = result.history, expected.history
    np.testing.assert_allclose(history.residual_norm, reference.residual_norm, rtol=tolerance)
    np.testing.assert_allclose(history.regparam, reference.regparam, rtol=100 * tolerance)
    if reference.error is not None:
        np.testing.assert_allclose(history.error, reference.error, rtol=10 * tolerance)
    assert (result.noise_norm or 0) == pytest.approx(expected.noise_norm or 0, rel=10 * tolerance)


def measured(name):
    path = Path(__file__).resolve().parents[2] / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the measured scans are not at {path.parent}")
    return path


def peak_bytes(task):
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def shadow(views=60, columns=64, radius=0.6, swing=0.15):
    """(views, columns): the attenuation of a disc, with a peak of 1."""
    middle = swing * np.cos(np.linspace(0, np.pi, views, endpoint=False))[:, None]
    return np.sqrt(np.maximum(1 - ((np.linspace(-1, 1, columns) - middle) / radius) ** 2, 0))


def photons(mean):
    return np.random.default_rng(0).poisson(mean).astype("f4")
