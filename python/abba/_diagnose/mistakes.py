"""Mistakes that leave a small residual and a wrong image, and so must be looked for."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose import arc as arcs
from abba._diagnose.center import fan_of, match
from abba._diagnose.levels import is_intensity, percentiles
from abba._diagnose.opposites import Match
from abba._diagnose.rays import Opposites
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


def doubts(rows: Array, geometry: Geometry, logged: bool = False) -> list[str]:
    """`rows` is a sample of the attenuation, (views, rows, columns); `logged`, if we made it."""
    views, _, columns = rows.shape
    if views == 1:
        return ["there is only one view, so the image is that projection smeared along its rays"]
    if min(views, columns) < 16:
        return []
    if not logged and is_intensity(rows):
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
    even = arcs.is_even(geometry.angles)
    if even and (sweeps := arcs.sweeps_in(rows, geometry.angles)):
        return [
            f"the object starts over {sweeps - 1} times, so the views look like {sweeps} "
            f"interlaced sweeps, and not in order; pass their angles with --angles, or add "
            f"--sweeps {sweeps}"
        ]
    declared = match(rows, geometry)
    if (
        declared
        and 340 < arc < 380
        and declared.misfit > 0.5 * declared.turning > 0.005
        and _far_better(match(rows, geometry, 0.5), declared)
    ):
        return [
            "opposite views differ, but the last mirrors the first: the scan looks like 180° and "
            "not 360°; check the angles (--arc 180)"
        ]
    if found := _about_rays(rows, geometry, arc, even):
        return found
    if (
        declared
        and declared.misfit < 0.05
        and abs(declared.center - geometry.center) > 2 + 0.002 * rows.shape[2]
    ):
        return [
            f"the rotation centre is set to {geometry.center:g}, but opposite rays "
            f"meet at {declared.center:.1f}"
        ]
    return []


def _about_rays(rows: Array, geometry: Circular, arc: float, even: bool) -> list[str]:
    views = len(rows)
    # A whole turn closes whatever the beam's shape. A half turn does only for parallel rays.
    half = arc < 359 and not geometry.divergent
    turn = 180 if half else 360
    again = arcs.views_per_turn(rows, views * turn / arc, half) if even else None
    if again is not None and np.isfinite(again) and not half:
        return [_on_arc(arc, turn * views / again, again == views - 1)]
    fit = Opposites(rows, geometry) if views >= 36 and arc > 190 else None
    if fit and (fan := fit.other_fan()) is not None:
        return [_on_fan(fan, geometry)]
    if again is not None and np.isfinite(again):
        return [_on_arc(arc, turn * views / again, again == views - 1)]
    speed = fit.other_speed() if fit and even else None
    if speed is None and again is not None and half:
        speed = arcs.speed_by_moments(rows, geometry.angles)
    return [] if speed is None else [_on_arc(arc, arc * speed, False)]


def _on_arc(declared: float, fitting: float, end_included: bool) -> str:
    if end_included:
        return (
            f"the last view repeats the first, so the end angle of {declared:.4g}° is included; "
            f"--arc {fitting:.2f} fits that"
        )
    return (
        f"the views cover about {fitting:.1f}°, and not the {declared:.4g}° of their angles; check "
        f"the angles (--arc {fitting:.1f})"
    )


def _on_fan(fan: float, geometry: Circular) -> str:
    pixel, declared = float(np.ravel(geometry.detector_spacing)[-1]), fan_of(geometry)
    if fan < -0.1 * declared < 0:
        return (
            "opposite rays agree far better with the rotation reversed; negate the angles "
            "(--reverse)"
        )
    if abs(fan) < 0.1 * declared:
        return "opposite rays agree far better as a parallel beam (--beam parallel)"
    distance = pixel / abs(fan)
    if not geometry.divergent:
        return (
            f"opposite rays agree far better as a fan beam, with the source {distance:.3g} from "
            f"the detector where a pixel is {pixel:g}; pass --source-origin {distance:.3g}"
            + " --reverse" * (fan < 0)
            + ", or the true distances"
        )
    source, beyond = (geometry._given[name] for name in ("source_origin", "origin_detector"))
    fits = [
        f"{flag} {value:.3g}"
        for flag, value in (
            ("--origin-detector", distance - source),
            ("--source-origin", distance - beyond),
        )
        if value > 0.05 * distance
    ]
    return (
        f"opposite rays agree far better with the source {distance:.3g} from the detector, and not "
        f"{source + beyond:g}; check the distances and the pixel size"
        + f" ({' or '.join(fits)} would fit)"
        * bool(fits)
    )


def _far_better(other: Match | None, declared: Match) -> bool:
    return other is not None and other.misfit < 0.2 * declared.misfit


def _convincing(found: Match | None) -> bool:
    """The rays agree, and not merely because the object looks the same from all sides."""
    return (
        found is not None
        and found.misfit < min(0.4 * found.unmirrored, 0.2 * found.turning)
        and found.unmirrored > 1e-5
    )
