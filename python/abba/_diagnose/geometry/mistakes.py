"""Mistakes that leave a small residual and a wrong image, and so must be looked for."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose.beam.margins import is_intensity, margins
from abba._diagnose.estimate import CHANCE, Estimate
from abba._diagnose.geometry import arc as arcs
from abba._diagnose.geometry.center import locate_center
from abba._diagnose.geometry.fan_and_speed import FanAndSpeed
from abba._diagnose.geometry.opposite_rays import Match, match
from abba._diagnose.geometry.pose import Pose, fit_pose
from abba._diagnose.overview import Overview
from abba._findings import KINDS, Finding, Kind
from abba._geometry import Geometry
from abba._geometry.angles import covered_arc
from abba._geometry.circular import Circular, fan_of
from abba._statistics import percentiles

_FEWEST = 16  # views and columns; fewer show no pattern
_EMPTY = 0.3  # of the heaviest view's mass; no true view has less, but a column at the edge has
_SAME_MASS = 0.15  # relative; true views differ in mass by less, and columns by more
_NEGATIVE = 3.0  # times the highest values; noise and phase contrast do not reach so far below 0
_ABOUT = 1 / 18  # relative; an arc this near to a half or a full turn may be meant as one
_FULL_TURN = 359  # degrees, from which the first view comes again
_BETWEEN = 1 / 3  # steps; a turn that ends further from a view does not end on it
_TURNING = 0.01  # of the variance; an object that changes less looks the same from all sides
_EXACT = 1e-5  # misfit; views that are so alike unmirrored are those of a symmetric object
_FAR_BETTER = 0.2  # of a misfit; chance does not lower one so far
_CLOSE = 0.05  # misfit; a poorer match does not overrule the centre that the user gave
_OFF_CENTER = 2, 0.002  # columns, and a share of them besides, by which a given centre may be off
_NO_FAN = 0.1  # of the declared fan; a narrower one is a parallel beam


def _arc_flags(degrees: str, reverse: bool) -> str:
    return f"--arc {degrees}{' --reverse' * reverse}"


def _pass_a_fan(distance: float, reverse: bool, **_: object) -> str:
    return (
        f"pass --source-origin {distance:.3g}{' --reverse' * bool(reverse)}, or the true distances"
    )


def _check_distances(distance: float, source_origin: float, origin_detector: float) -> str:
    fitting = {
        "--origin-detector": distance - source_origin,
        "--source-origin": distance - origin_detector,
    }
    flags = [f"{flag} {value:.3g}" for flag, value in fitting.items() if value > distance / 20]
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
    lambda reverse=False: f"check the angles ({_arc_flags('360', reverse)})",
)
LOOKS_LIKE_HALF_TURN = Kind(
    "looks-like-half-turn",
    "opposite views differ, but the last mirrors the first: the scan looks like 180° and not "
    "360°; {remedy}",
    lambda reverse=False: f"check the angles ({_arc_flags('180', reverse)})",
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
    lambda declared, fitting, reverse=False, **_: (
        f"the last view repeats the first, so the end angle of {declared:.4g}° is included; "
        f"{_arc_flags(f'{fitting:.2f}', reverse)} fits that"
    ),
    lambda fitting, reverse=False, **_: f"pass {_arc_flags(f'{fitting:.2f}', reverse)}",
)
WRONG_ARC = Kind(
    "wrong-arc",
    "the views cover about {fitting:.1f}°, and not the {declared:.4g}° of their angles; {remedy}",
    lambda fitting, reverse=False, **_: (
        f"check the angles ({_arc_flags(f'{fitting:.1f}', reverse)})"
    ),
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
_ADVISING_AN_ARC = (LOOKS_LIKE_FULL_TURN, LOOKS_LIKE_HALF_TURN, END_ANGLE_INCLUDED, WRONG_ARC)


def for_falling_angles(finding: Finding) -> Finding:
    """The finding, with `--reverse` beside any `--arc` that it advises, as that counts upwards."""
    kind = KINDS[finding.code]
    return kind(**finding.values, reverse=True) if kind in _ADVISING_AN_ARC else finding


def is_refuted(finding: Finding, speed: Estimate) -> bool:
    """Whether it names another arc, where the speed from more rows is the declared one."""
    if finding.code != WRONG_ARC.code:
        return False
    named = Estimate(finding.values["fitting"] / finding.values["declared"], 0.0)
    return speed.agrees_with(Estimate(1.0, 0.0)) and not speed.agrees_with(named)


def looks_transposed(sinogram: Array) -> bool:
    """Whether the views and the columns seem to have been swapped.

    Every view sees about the same mass, while the columns at the detector's ends see little.
    """
    if min(sinogram.shape) < _FEWEST // 2:
        return False
    views, columns = sinogram.mean(axis=1, dtype=float), sinogram.mean(axis=0, dtype=float)
    empty_ends = max(views[0], views[-1]) < _EMPTY * views.max()
    return bool(empty_ends and columns.std() < _SAME_MASS * columns.mean())


def find_mistakes(
    rows: Array, geometry: Geometry, logged: bool = False, first_column: int = 0
) -> list[Finding]:
    """The likeliest mistake in the data or the geometry, if there is one.

    `rows` is a sample of the attenuation, (views, rows, columns). `logged` says that abba took the
    logarithm itself. `first_column` is the number that the file has for the first of the columns.
    """
    views, _, columns = rows.shape
    if views == 1:
        return [SINGLE_VIEW()]
    if min(views, columns) < _FEWEST:
        return []
    if not logged and is_intensity(rows):
        return [LOOKS_LIKE_INTENSITY()]
    low, high = percentiles(rows, 5, 99)
    if -low > _NEGATIVE * abs(high) and not (logged and _margins_match_the_flats(rows, low)):
        return [NEGATIVE_DATA()]
    if looks_transposed(rows.mean(axis=1)):
        return [LOOKS_TRANSPOSED()]
    if not isinstance(geometry, Circular):
        return []
    declared = match(rows, geometry)
    found = _about_turns(rows, geometry, declared) or _about_rays(rows, geometry)
    return found or _about_center(rows, geometry, declared, first_column)


def _margins_match_the_flats(rows: Array, low: float) -> bool:
    """The object is then lighter than what the flats were taken through, such as water."""
    return any(abs(np.median(side)) < -low / _NEGATIVE for side in margins(rows))


def _about_turns(rows: Array, geometry: Circular, declared: Match | None) -> list[Finding]:
    """A half turn that is a full one, the reverse, or several sweeps."""
    arc = np.rad2deg(covered_arc(geometry.angles))
    if abs(arc / 180 - 1) < _ABOUT and _is_a_full_turn(rows, match(rows, geometry, 2), declared):
        return [LOOKS_LIKE_FULL_TURN()]
    if arcs.is_even(geometry.angles) and (sweeps := arcs.sweeps_in(rows, geometry.angles)):
        return [INTERLACED(sweeps=sweeps, restarts=sweeps - 1)]
    if declared is None or abs(arc / 360 - 1) >= _ABOUT:
        return []
    unrelated = declared.misfit > declared.turning / 2 and declared.turning > _TURNING
    half = match(rows, geometry, 0.5) if unrelated else None
    return [LOOKS_LIKE_HALF_TURN()] if half and half.misfit < _FAR_BETTER * declared.misfit else []


def _is_a_full_turn(rows: Array, doubled: Match | None, declared: Match | None) -> bool:
    """The second half mirrors the first, and not merely because the object is symmetric."""
    if doubled is None or doubled.unmirrored < _EXACT:
        return False
    if doubled.misfit >= _FAR_BETTER * min(2 * doubled.unmirrored, doubled.turning):
        return False
    open_seam = declared is None or doubled.misfit < _FAR_BETTER**2 * declared.misfit
    return arcs.halves_are_mirrored(rows) or (open_seam and arcs.ends_alike(rows))


def _about_rays(rows: Array, geometry: Circular) -> list[Finding]:
    """Warn if the data fit another arc or another fan than the geometry has.

    Searches propose large errors. The joint fit confirms them, and finds the small ones.
    """
    views, arc = len(rows), float(np.rad2deg(covered_arc(geometry.angles)))
    even = arcs.is_even(geometry.angles)
    # A whole turn closes whatever the beam's shape. A half turn does only for parallel rays.
    half = arc < _FULL_TURN and not geometry.divergent
    turn = 180 if half else 360
    again = arcs.views_per_turn(rows, views * turn / arc, half) if even else None
    overlapping = views >= arcs.FEWEST and arc > 180 * (1 + _ABOUT)
    search = FanAndSpeed(rows, geometry) if overlapping else None
    pose = _pose_of(rows, geometry) if overlapping else None

    def allows_another(name: str) -> bool:
        return pose is None or pose.are_unlike or name in pose.differing

    fitted = pose.estimates["speed"] if pose and even and "speed" in pose.differing else None
    by_return = []
    if again is not None and np.isfinite(again) and allows_another("speed"):
        by_return = [_other_arc(arc, turn * views / again, again == views - 1)]
    if again and by_return and not half:
        # The view that comes again gives the arc to a whole step, and the fit gives it finer.
        is_finer = fitted and abs(fitted.value * arc * again / views - 360) < 360 / views
        return [_fitted_arc(arc, views, fitted)] if fitted and is_finer else by_return
    if search and allows_another("fan") and (fan := search.other_fan()) is not None:
        return [_wrong_fan(fan, geometry)]
    if by_return:
        return by_return
    speed = search.other_speed() if search and even and allows_another("speed") else None
    # If the fan does not fit either, the rays are not as declared, and the speed may come of that.
    is_alone = pose is not None and "fan" not in pose.differing and arc >= _FULL_TURN
    if speed is None and fitted and is_alone and arcs.seam_shows(fitted, rows, geometry):
        return [_fitted_arc(arc, views, fitted)]
    if speed is None and again is not None and half:
        speed = arcs.speed_by_moments(rows, geometry.angles)
    return [] if speed is None else [_other_arc(arc, arc * speed)]


def _pose_of(rows: Array, geometry: Circular) -> Pose | None:
    """The joint fit to these rows. It has the slant too, which would feign another arc."""
    names = {"center", "speed", "fan"} | ({"slant"} if geometry.divergent else set())
    return fit_pose(Overview.of_rows(rows, geometry), names, may_reverse=False)


def _fitted_arc(arc: float, views: int, speed: Estimate) -> Finding:
    """Name the arc of a full turn. One that ends as near the first view as can be told, does so."""
    repeating, step = 360 * views / (views - 1), 360 / views
    tolerance = min(max(_BETWEEN * step, CHANCE * arc * speed.deviation), step / 2)
    repeats = abs(arc * speed.value - repeating) < tolerance
    return _other_arc(arc, repeating if repeats else arc * speed.value, repeats)


def _other_arc(declared: float, fitting: float, repeats: bool = False) -> Finding:
    return (END_ANGLE_INCLUDED if repeats else WRONG_ARC)(declared=declared, fitting=fitting)


def _about_center(
    rows: Array, geometry: Circular, declared: Match | None, first_column: int
) -> list[Finding]:
    allowed = _OFF_CENTER[0] + _OFF_CENTER[1] * rows.shape[2]
    if (
        not declared
        or declared.misfit >= _CLOSE
        or abs(declared.center - geometry.center) <= allowed
    ):
        return []
    found = locate_center(rows, geometry)
    if not found.ways or abs(found.column - geometry.center) <= allowed + CHANCE * found.deviation:
        return []
    return [WRONG_CENTER(given=first_column + geometry.center, found=first_column + found.column)]


def _wrong_fan(fan: float, geometry: Circular) -> Finding:
    """Name the mistake, if opposite rays agree best with this angle between neighbouring rays."""
    pixel, declared = float(np.ravel(geometry.detector_spacing)[-1]), fan_of(geometry)
    if abs(fan) < _NO_FAN * declared:
        return LOOKS_PARALLEL()
    if fan < 0 < declared:
        return WRONG_DIRECTION()
    distance = pixel / abs(fan)
    if not geometry.divergent:
        return LOOKS_LIKE_FAN(distance=distance, pixel=pixel, reverse=fan < 0)
    source, beyond = (geometry._given[name] for name in ("source_origin", "origin_detector"))
    return WRONG_DISTANCE(distance=distance, source_origin=source, origin_detector=beyond)
