"""The parabola of `--hardening fit`, which makes an object of mostly one material uniform."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._geometry.angles import covered_arc
from abba._geometry.circular import Circular
from abba._operators import projectors
from abba._statistics import coarse

_COLUMNS = 256  # at most; more would take longer, and give the same
_THICK = 0.3  # of the longest path; the shorter ones graze an outline that is not known so well
_WHOLE_OUTLINE = 150  # degrees
_ALIKE = 0.25  # densities within this share of the main material's are taken to be that material


def fit_hardening(rows: Array, geometry: Circular) -> tuple[float, ...]:
    """The coefficients of p and p². `geometry` is the 2D one of these rows."""
    from scipy.ndimage import gaussian_filter

    factor = -(-rows.shape[2] // _COLUMNS)
    some = slice(None, None, len(rows) // 400 + 1)
    data = coarse(rows[some, int(rows.sum(axis=(0, 2)).argmax())], _COLUMNS)
    A, F = projectors(
        geometry.replace(
            angles=geometry.angles[some],
            detectors=data.shape[1],
            detector_spacing=geometry._given["detector_spacing"] * factor,
            center=(geometry.center + 0.5) / factor - 0.5,
            image_shape=None,
            pixel_size=None,
        ),
        "filtered",
        window="cosine",
    )
    peak = np.percentile(data, 99.9)
    if not peak > 0:
        raise ValueError("--hardening fit needs an object, but the scan shows none")
    powers = (data / peak)[..., None] ** np.arange(1, 3)
    y, x = (np.linspace(-1, 1, size) for size in A.input_shape)
    inside = np.hypot(y[:, None], x) <= 1
    fit = np.array([1.0, 0.0])
    for _ in range(6):
        image = inside * (F @ (powers @ fit))
        smooth = gaussian_filter(image, 1)
        density = np.median(smooth[smooth > np.percentile(smooth[inside], 99) / 3])
        model = np.where(abs(smooth / density - 1) < _ALIKE, 1, image / density)
        thickness = A @ np.where(smooth < _ALIKE * density, 0, model)
        through = thickness > _THICK * thickness.max()
        fit = np.linalg.lstsq(powers[through], thickness[through], rcond=None)[0]
    if min(fit[0], fit[0] + 2 * fit[1]) <= 0:
        arc, cause = np.rad2deg(covered_arc(geometry.angles)), "is not mostly of one material"
        cause = cause if arc > _WHOLE_OUTLINE else f"has no whole outline in a scan of {arc:.0f}°"
        raise ValueError(
            f"--hardening fit found no rising curve, as the object {cause}; give the coefficients "
            "instead, or add --metal fit if it has metal in it"
        )
    return tuple(float(f"{c:.5g}") for c in fit / fit[0] / peak ** np.arange(2))
