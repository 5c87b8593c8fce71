"""Mistakes that leave a small residual and a wrong image, and so must be looked for."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose.center import match
from abba._diagnose.levels import is_intensity, percentiles
from abba._diagnose.opposites import Match
from abba._geometry import Geometry
from abba._geometry.angles import covered_arc
from abba._geometry.circular import Circular


def looks_transposed(sinogram: Array) -> bool:
    """Every view sees about the same mass, while the columns at the detector's ends see little."""
    if min(sinogram.shape) < 8:
        return False
    views, columns = sinogram.mean(axis=1, dtype=float), sinogram.mean(axis=0, dtype=float)
    empty_ends = max(views[0], views[-1]) < 0.3 * views.max()
    return bool(empty_ends and columns.std() < 0.15 * columns.mean())


def doubts(rows: Array, geometry: Geometry) -> list[str]:
    """`rows` is a sample of the attenuation, (views, rows, columns)."""
    views, _, columns = rows.shape
    if views == 1:
        return ["there is only one view, so the image is that projection smeared along its rays"]
    if min(views, columns) < 16:
        return []
    if is_intensity(rows):
        return [
            "the margins are brighter than the object, so the data look like intensities and not "
            "attenuation; take the log with abba.prepare.to_attenuation, or pass --data intensity"
        ]
    low, high = percentiles(rows, 5, 99)
    if -low > 3 * abs(high):
        return ["the data are mostly negative; attenuation is -log(I / I0), with the minus sign"]
    if looks_transposed(rows.mean(axis=1)):
        return [
            "the sinogram looks transposed: it must be (angles, detectors), not (detectors, angles)"
        ]
    return _about_angles(rows, geometry) if isinstance(geometry, Circular) else []


def _about_angles(rows: Array, geometry: Circular) -> list[str]:
    arc = np.rad2deg(covered_arc(geometry.angles))
    if 170 < arc < 190 and _convincing(match(rows, geometry, 2)):
        return [
            "the second half of the views mirrors the first, so the scan looks like 360° although "
            "its angles cover 180°; the image is then meaningless, so check the angles (--arc 360)"
        ]
    declared = match(rows, geometry)
    if declared is None:
        return []

    def far_better(other: Match | None) -> bool:
        return (
            other is not None
            and other.misfit < 0.2 * declared.misfit
            and declared.misfit > 0.1 * declared.turning
        )

    if (
        340 < arc < 380
        and far_better(match(rows, geometry, 0.5))
        and declared.misfit > 0.5 * declared.turning > 0.005
    ):
        return [
            "opposite views differ, but the last mirrors the first: the scan looks like 180° and "
            "not 360°; check the angles (--arc 180)"
        ]
    if (
        geometry.divergent
        and arc > 340
        and declared.misfit > 2e-4
        and far_better(match(rows, geometry, -1))
    ):
        return [
            "opposite rays agree far better with the rotation reversed; "
            "negate the angles (--reverse)"
        ]
    if (
        declared.misfit < 0.05
        and abs(declared.center - geometry.center) > 2 + 0.002 * rows.shape[2]
    ):
        return [
            f"the rotation centre is set to {geometry.center:g}, but opposite rays "
            f"meet at {declared.center:.1f}"
        ]
    return []


def _convincing(found: Match | None) -> bool:
    """The rays agree, and not merely because the object looks the same from all sides."""
    return (
        found is not None
        and found.misfit < min(0.4 * found.unmirrored, 0.2 * found.turning)
        and found.unmirrored > 1e-5
    )
