"""Decides on the filter of phase retrieval, and warns of fringes that are left without one."""

from __future__ import annotations

from abba._corrections.phase import Optics, RetrievePhase
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.fringes import fringe_length
from abba._findings import Kind
from abba._formats.contents import MILLIMETRES


def _retrieved(
    delta_beta: float, energy: float, propagation: float, length: float, **_: object
) -> str:
    return (
        f"retrieved with δ/β = {delta_beta:g}, at {energy:g} keV and {propagation:g} mm; the "
        f"filter's length is {length:.3g} pixels"
    )


def _listed(flags: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(flags[:-1]), flags[-1]]))


def _pass_the_flags(delta_beta: float | None, missing: list[str], **_: object) -> str:
    if delta_beta is not None:
        return f"--delta-beta {delta_beta:g} removes them, at the known --energy and --propagation"
    return f"pass --delta-beta with {_listed(missing)}, and see abba check for its value"


RETRIEVED = Kind("phase-retrieved", _retrieved, severity="note")
FRINGES = Kind(
    "phase-fringes",
    "the object's edges have the bright and dark fringes of phase contrast, so the image's values "
    "are not attenuation near any edge; {remedy}",
    _pass_the_flags,
)


def decide_phase(survey: Survey) -> None:
    """Retrieve the phase, if the user gives δ/β."""
    if (delta_beta := survey.asked("delta_beta")) is None:
        return
    optics = optics_of(survey)
    if optics.missing:
        raise ValueError(
            f"--delta-beta needs {_listed(optics.missing)} too, which the file does not give"
        )
    length, (_, rows, columns) = optics.length(delta_beta), survey.contents.projections.shape
    if length > columns:
        raise ValueError(
            f"the phase filter would be {length:.3g} pixels long, on a detector of {columns}; "
            f"check --delta-beta, and that --propagation and --pixel-size are in "
            f"{survey.placement.unit}"
        )
    known = {"energy": optics.energy, "propagation": optics.propagation}
    survey.say(RetrievePhase.name, RETRIEVED(delta_beta=delta_beta, length=length, **known))
    has_rows = rows > 1 and not survey.contents.rows_are_frames
    survey.correct(RetrievePhase((length / survey.pixel_aspect if has_rows else 0.0, length)))


def look_for_fringes(survey: Survey) -> None:
    """Warn of the fringes of phase contrast, if no filter takes them out."""
    if survey[RetrievePhase] or not survey.calibration.is_intensity:
        return
    if (length := fringe_length(survey.corrected().values, survey.whole_attenuation)) is not None:
        optics = optics_of(survey)
        delta_beta = optics.delta_beta(length)
        survey.warn(FRINGES(length=length, delta_beta=delta_beta, missing=optics.missing))


def optics_of(survey: Survey) -> Optics:
    """The energy and the lengths that the user or the file gives."""
    contents, placement = survey.contents, survey.placement
    unit = placement.unit or "mm"
    propagation = survey.asked("propagation") or placement.distances.get("origin_detector")
    if propagation is None and contents.propagation is not None:
        propagation = contents.propagation.to(unit)
    has_pixel_size = placement.unit and (survey.options.pixel_size or contents.pixel_size)
    return Optics(
        survey.asked("energy") or contents.energy,
        propagation * MILLIMETRES[unit] if propagation and propagation > 0 else None,
        placement.pixel_size * MILLIMETRES[unit] if has_pixel_size else None,
        survey.planar().magnification,
    )
