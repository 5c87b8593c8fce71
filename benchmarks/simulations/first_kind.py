"""Classical ill-posed problems, from their formulas, by the midpoint rule."""

import numpy as np
from scipy.linalg import toeplitz


def _discretized(n, kernel, solution, t_range=(0, 1), s_range=None):
    t, s = (
        low + (np.arange(n) + 0.5) * (high - low) / n for low, high in (t_range, s_range or t_range)
    )
    return kernel(s[:, None], t) * (t[1] - t[0]), solution(t)


def gravity(n):
    return _discretized(
        n,
        lambda s, t: 0.25 * (0.0625 + (s - t) ** 2) ** -1.5,
        lambda t: np.sin(np.pi * t) + 0.5 * np.sin(2 * np.pi * t),
    )


def shaw(n):
    return _discretized(
        n,
        lambda s, t: ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2,
        lambda t: 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2),
        (-np.pi / 2, np.pi / 2),
    )


def phillips(n):
    def bump(t):
        return (1 + np.cos(np.pi * t / 3)) * (abs(t) < 3)

    return _discretized(n, lambda s, t: bump(s - t), bump, (-6, 6))


def foxgood(n):
    return _discretized(n, np.hypot, lambda t: t)


def deriv2(n):
    return _discretized(
        n, lambda s, t: np.minimum(s, t) * (np.maximum(s, t) - 1), lambda t: np.minimum(t, 1 - t)
    )


def baart(n):
    return _discretized(n, lambda s, t: np.exp(s * np.cos(t)), np.sin, (0, np.pi), (0, np.pi / 2))


def heat(n):
    t = (np.arange(n) + 0.5) / n
    column = t**-1.5 * np.exp(-0.25 / t) / (2 * np.sqrt(np.pi) * n)
    return toeplitz(column, np.zeros(n)), np.exp(-(((t - 0.2) / 0.08) ** 2))


def blur(n):
    """The problem of deblurring an image of about 2.5 n pixels."""
    side = round(np.sqrt(2.5 * n))
    along = toeplitz(np.exp(-0.5 * (np.arange(side) / 1.3) ** 2))
    y, x = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
    image = np.exp(-6 * (x - 0.2) ** 2 - 3 * y**2) + 0.5 * (np.hypot(x + 0.4, y - 0.3) < 0.35)
    return np.kron(along, along), image.ravel()


PROBLEMS = [gravity, shaw, phillips, foxgood, deriv2, baart, heat, blur]


def unmatched(A):
    """The transpose with uneven weights, as another quadrature rule gives, and 1% of error."""
    random = np.random.default_rng(0)
    rows, columns = (1 + 0.1 * np.sin(np.linspace(0, 5, size)) for size in A.shape)
    return columns[:, None] * A.T * rows * (1 + 0.01 * random.standard_normal(A.T.shape))


def trials(problem, n, seeds):
    """A, x, b and the least error of Tikhonov's solution, for 0.2% to 1% noise."""
    A, x = problem(n)
    U, sigma, Vt = np.linalg.svd(A)
    lam = sigma[0] * np.geomspace(1e-8, 1, 200)[:, None]
    for seed in seeds:
        noise = np.random.default_rng(seed).standard_normal(len(A))
        b = A @ x
        b += noise * (0.002, 0.005, 0.01)[seed % 3] * np.linalg.norm(b) / np.linalg.norm(noise)
        errors = np.linalg.norm(sigma * (U.T @ b) / (sigma**2 + lam**2) - Vt @ x, axis=1)
        yield A, x, b, errors.min() / np.linalg.norm(x)
