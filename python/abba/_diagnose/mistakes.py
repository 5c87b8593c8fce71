"""Mistakes that leave a small residual and a wrong image, and so must be looked for."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose import arc as arcs
from abba._diagnose.center import fan_of, match
from abba._diagnose.levels import is_intensity, percentiles
from abba._diagnose.opposites import Match
from abba._diagnose.rays import Opposites
from abba._findings import Finding, Kind
from abba._geometry import Geometry
from abba._geometry.angles import covered_arc
from abba._geometry.circular import Circular


def _pass_a_fan(distance: float, reverse: bool, **_: object) -> str:
    return (
        f"pass --source-origin {distance:.3g}{' --reverse' * bool(reverse)}, or the true distances"
    )


def _check_distances(distance: float, source_origin: float, origin_detector: float) -> str:
    fitting = {
        "--origin-detector": distance - source_origin,
        "--source-origin": distance - origin_detector,
    }
    flags = [f"{flag} {value:.3g}" for flag, value in fitting.items() if value > 0.05 * distance]
    hint = f" ({' or '.join(flags)} would fit)" if flags else ""
    return f"check the distances and the pixel size{hint}"


def _other_distance(
    distance: float, source_origin: float, origin_detector: float, remedy: str
) -> str:
    return (
        f"opposite rays agree far better with the source {distance:.3g} from the detector, and not "
        f"{source_origin + origin_detector:g}; {remedy}"
    )


SINGLE_VIEW = Kind(
    "single-view",
    "there is only one view, so the image is that projection smeared along its rays",
    "if another axis holds the views, pass --axes",
)
LOOKS_LIKE_INTENSITY = Kind(
    "looks-like-intensity",
    "the margins are brighter than the object, so the data look like intensities and not "
    "attenuation; {remedy}",
    "take the log with abba.prepare.to_attenuation, or pass --data intensity",
)
NEGATIVE_DATA = Kind(
    "negative-data",
    "the data are mostly negative; attenuation is -log(I / I0), with the minus sign",
    "negate the data, or check the flats",
)
LOOKS_TRANSPOSED = Kind(
    "looks-transposed",
    "the sinogram looks transposed: it must be (angles, detectors), not (detectors, angles)",
    "transpose it, or pass --axes",
)
LOOKS_LIKE_FULL_TURN = Kind(
    "looks-like-full-turn",
    "the second half of the views mirrors the first, so the scan looks like 360° although its "
    "angles cover 180°; the image is then meaningless, so {remedy}",
    "check the angles (--arc 360)",
)
LOOKS_LIKE_HALF_TURN = Kind(
    "looks-like-half-turn",
    "opposite views differ, but the last mirrors the first: the scan looks like 180° and not "
    "360°; {remedy}",
    "check the angles (--arc 180)",
)
INTERLACED = Kind(
    "interlaced-sweeps",
    "the object starts over {restarts} times, so the views look like {sweeps} interlaced sweeps, "
    "and not in order; {remedy}",
    "pass their angles with --angles, or add --sweeps {sweeps}",
)
WRONG_CENTER = Kind(
    "wrong-center",
    "the rotation centre is set to {given:g}, but opposite rays meet at {found:.1f}",
    "pass --center {found:.1f}",
)
END_ANGLE_INCLUDED = Kind(
    "end-angle-included",
    "the last view repeats the first, so the end angle of {declared:.4g}° is included; "
    "--arc {fitting:.2f} fits that",
    "pass --arc {fitting:.2f}",
)
WRONG_ARC = Kind(
    "wrong-arc",
    "the views cover about {fitting:.1f}°, and not the {declared:.4g}° of their angles; {remedy}",
    "check the angles (--arc {fitting:.1f})",
)
WRONG_DIRECTION = Kind(
    "wrong-direction",
    "opposite rays agree far better with the rotation reversed; {remedy}",
    "negate the angles (--reverse)",
)
LOOKS_PARALLEL = Kind(
    "looks-parallel",
    "opposite rays agree far better as a parallel beam (--beam parallel)",
    "pass --beam parallel",
)
LOOKS_LIKE_FAN = Kind(
    "looks-like-fan",
    "opposite rays agree far better as a fan beam, with the source {distance:.3g} from the "
    "detector where a pixel is {pixel:g}; {remedy}",
    _pass_a_fan,
)
WRONG_DISTANCE = Kind("wrong-distance", _other_distance, _check_distances)


def looks_transposed(sinogram: Array) -> bool:
    """Every view sees about the same mass, while the columns at the detector's ends see little."""
    if min(sinogram.shape) < 8:
        return False
    views, columns = sinogram.mean(axis=1, dtype=float), sinogram.mean(axis=0, dtype=float)
    empty_ends = max(views[0], views[-1]) < 0.3 * views.max()
    return bool(empty_ends and columns.std() < 0.15 * columns.mean())


def find_mistakes(rows: Array, geometry: Geometry, logged: bool = False) -> list[Finding]:
    """The likeliest mistake in the data or the geometry, if there is one.

    `rows` is a sample of the attenuation, (views, rows, columns). `logged` says that abba took the
    logarithm itself.
    """
    views, _, columns = rows.shape
    if views == 1:
        return [SINGLE_VIEW()]
    if min(views, columns) < 16:
        return []
    if not logged and is_intensity(rows):
        return [LOOKS_LIKE_INTENSITY()]
    low, high = percentiles(rows, 5, 99)
    if -low > 3 * abs(high) and not logged:
        return [NEGATIVE_DATA()]
    if looks_transposed(rows.mean(axis=1)):
        return [LOOKS_TRANSPOSED()]
    return _about_angles(rows, geometry) if isinstance(geometry, Circular) else []


def _about_angles(rows: Array, geometry: Circular) -> list[Finding]:
    arc = np.rad2deg(covered_arc(geometry.angles))
    if 170 < arc < 190 and _convincing(match(rows, geometry, 2)):
        return [LOOKS_LIKE_FULL_TURN()]
    even = arcs.is_even(geometry.angles)
    if even and (sweeps := arcs.sweeps_in(rows, geometry.angles)):
        return [INTERLACED(sweeps=sweeps, restarts=sweeps - 1)]
    declared = match(rows, geometry)
    if (
        declared
        and 340 < arc < 380
        and declared.misfit > 0.5 * declared.turning > 0.005
        and _far_better(match(rows, geometry, 0.5), declared)
    ):
        return [LOOKS_LIKE_HALF_TURN()]
    if found := _about_rays(rows, geometry, arc, even):
        return found
    if (
        declared
        and declared.misfit < 0.05
        and abs(declared.center - geometry.center) > 2 + 0.002 * rows.shape[2]
    ):
        return [WRONG_CENTER(given=geometry.center, found=declared.center)]
    return []


def _about_rays(rows: Array, geometry: Circular, arc: float, even: bool) -> list[Finding]:
    views = len(rows)
    # A whole turn closes whatever the beam's shape. A half turn does only for parallel rays.
    half = arc < 359 and not geometry.divergent
    turn = 180 if half else 360
    again = arcs.views_per_turn(rows, views * turn / arc, half) if even else None
    if again is not None and np.isfinite(again) and not half:
        return [_wrong_arc(arc, turn * views / again, again == views - 1)]
    fit = Opposites(rows, geometry) if views >= 36 and arc > 190 else None
    if fit and (fan := fit.other_fan()) is not None:
        return [_wrong_fan(fan, geometry)]
    if again is not None and np.isfinite(again):
        return [_wrong_arc(arc, turn * views / again, again == views - 1)]
    speed = fit.other_speed() if fit and even else None
    if speed is None and again is not None and half:
        speed = arcs.speed_by_moments(rows, geometry.angles)
    return [] if speed is None else [_wrong_arc(arc, arc * speed, False)]


def _wrong_arc(declared: float, fitting: float, end_included: bool) -> Finding:
    return (END_ANGLE_INCLUDED if end_included else WRONG_ARC)(declared=declared, fitting=fitting)


def _wrong_fan(fan: float, geometry: Circular) -> Finding:
    """`fan` is the angle between neighbouring rays at which opposite rays agree best."""
    pixel, declared = float(np.ravel(geometry.detector_spacing)[-1]), fan_of(geometry)
    if fan < -0.1 * declared < 0:
        return WRONG_DIRECTION()
    if abs(fan) < 0.1 * declared:
        return LOOKS_PARALLEL()
    distance = pixel / abs(fan)
    if not geometry.divergent:
        return LOOKS_LIKE_FAN(distance=distance, pixel=pixel, reverse=fan < 0)
    source, beyond = (geometry._given[name] for name in ("source_origin", "origin_detector"))
    return WRONG_DISTANCE(distance=distance, source_origin=source, origin_detector=beyond)


def _far_better(other: Match | None, declared: Match) -> bool:
    return other is not None and other.misfit < 0.2 * declared.misfit


def _convincing(found: Match | None) -> bool:
    """The rays agree, and not merely because the object looks the same from all sides."""
    return (
        found is not None
        and found.misfit < min(0.4 * found.unmirrored, 0.2 * found.turning)
        and found.unmirrored > 1e-5
    )
