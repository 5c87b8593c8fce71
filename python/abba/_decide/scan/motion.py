"""The warning that a sample moved, for a scan whose views are left where they are."""

from __future__ import annotations

from abba._checks import Array
from abba._corrections.align import Align
from abba._decide.scan.corrections.shifts import band_of
from abba._decide.scan.survey import Survey
from abba._diagnose.geometry.motion import drift_in, jitter_in, rise_in
from abba._diagnose.geometry.section import vertical_jitter_in
from abba._findings import Finding, Kind
from abba._geometry.circular import Circular

_FEWEST_ROWS = 16  # that show a vertical jitter

_HOW = {
    "jitter": "the views jitter sideways by about {pixels:.2g} columns",
    "bounce": "the views jitter along the axis by about {pixels:.2g} rows",
    "drift": "the rotation axis drifts by {pixels:.2g} columns or more",
    "rise": "the object moves along the axis by {pixels:.2g} rows or more",
}


def _moved(how: str, pixels: float, remedy: str) -> str:
    return f"{_HOW[how].format(pixels=pixels)}, which blurs the image; {remedy}"


def _not_aligned(how: str, pixels: float, remedy: str) -> str:
    return f"no shifts are clear enough to be undone, though {_moved(how, pixels, remedy)}"


MOVED = Kind("sample-moved", _moved, "pass --align")
NOT_ALIGNED = Kind("alignment-failed", _not_aligned, "check the angles, or pass --shifts")


def find_motion(survey: Survey, rows: Array, planar: Circular) -> list[Finding]:
    """A warning if these corrected rows, which are slices, show that the sample moved."""
    options, aligning = survey.options, survey[Align]
    if aligning and (aligning.shifts.any() or not options.asked("align")):
        return []
    if survey.contents.rows_are_frames or not survey.placement.is_circular:
        return []
    if options.asked("detector") == "curved":  # its views cannot be aligned
        return []
    kind = NOT_ALIGNED if options.asked("align") else MOVED
    if pixels := jitter_in(rows, planar.angles):
        return [kind(how="jitter", pixels=pixels)]
    if survey.layer and (pixels := _vertical_jitter(survey)):
        return [kind(how="bounce", pixels=pixels)]
    if pixels := drift_in(rows, planar):
        return [kind(how="drift", pixels=pixels)]
    is_still = not planar.divergent and survey.contents.shifts is None
    frames = survey.whole_attenuation() if is_still else None
    if frames is not None and (pixels := rise_in(frames)):
        return [kind(how="rise", pixels=pixels)]
    return []


def _vertical_jitter(survey: Survey) -> float | None:
    """The rows by which a section's views jitter. A band of neighbouring rows is read for it."""
    if survey.contents.projections.shape[1] < _FEWEST_ROWS:
        return None
    band = band_of(survey)
    rows = vertical_jitter_in(band.frames, survey.angles)
    return rows and rows * band.binning[1]
