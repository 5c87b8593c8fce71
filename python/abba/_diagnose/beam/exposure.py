"""Whether the values are intensities, and what stands for the open beam if they are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from abba._checks import Array
from abba._diagnose.beam.margins import looks_like_intensity, margins, open_beam_level
from abba._diagnose.beam.view_sums import reading_by_sums
from abba._diagnose.detector.gaps import without_marks
from abba._findings import Finding, Kind
from abba._statistics import percentiles

_MOSTLY = 0.9  # a flat that is no brighter than the dark in more pixels than this is of no use
_ZERO = 0.01  # of the highest values; intensities have few so low, and attenuation has its air
_BRIGHTER = 1.1, 6.0  # times the margin, plus its scatter: brighter values show that it is no air
_MOST_ATTENUATION = 20.0  # that a detector can measure
_OTHER_SCALE = 150.0  # times the brightest readings; no white level is that far above a dense part
_ABOVE_WHITE = 3.0  # times the white level; a drifting source stays far below it

OTHER_SCALE = Kind(
    "white-level-unfit",
    "the header's white level is {level:g} but the frames reach {brightest:g}, so they were "
    "converted to another type or scale; the open beam is measured in them instead",
    "use the scanner's own frames, or pass their level with --flats",
)
BLANK_FLATS = Kind("blank-flats", "the flats are blank, so they are ignored", "pass --flats")
LOOKS_LIKE_ATTENUATION = Kind(
    "looks-like-attenuation",
    "the data are said to be intensities, but their dark margins look like attenuation",
    "pass --data attenuation",
)
UNSURE = Kind(
    "data-kind-unsure",
    "the values are taken for {taken}, but may be {other}, and the image is then a negative; "
    "{remedy}",
    "pass --data {taken} or --data {other}",
)
NO_OPEN_BEAM = Kind(
    "no-open-beam",
    "there is no flat and the margins are not open beam, so the brightest values stand in for it "
    "and the image may be offset; {remedy}",
    "pass --flats",
)


@dataclass(frozen=True)
class Exposure:
    intensity: bool
    reason: str
    level: float | None  # of the open beam, where intensities have no usable flat
    findings: tuple[Finding, ...]


def assess_exposure(
    raw: Array,
    flats: Array | float | None,
    darks: Array | float,
    stated: str | None,
    counts: bool,
    by_sums: bool = False,
) -> Exposure:
    """Measure what kind of values a sample of rows holds, and how bright its open beam is.

    `stated` is the kind that they are said to be, and `counts` is whether they are whole numbers.
    With `by_sums`, the views' sums check what the margins say.
    """
    findings = []
    informative = flats is not None and bool(np.ptp(flats) > 0 or np.max(flats) > 1)
    if flats is not None and _unlit_share(flats, darks) > _MOSTLY:
        if informative:
            raise ValueError("the flats are no brighter than the darks; are the two swapped?")
        findings.append(BLANK_FLATS())
        flats = None
    looks = looks_like_intensity(raw, counts)
    if stated:
        intensity, reason = stated == "intensity", "as stated"
    elif informative:
        intensity, reason = True, "as there are flats"
    else:
        intensity, reason = looks, f"as the margins are {'bright' if looks else 'dark'}"
        if by_sums and _could_be_either(raw):
            intensity, reason = _second_opinion(raw, looks, counts, findings) or (looks, reason)
            reason = (
                "but that is unsure" if findings and findings[-1].code == UNSURE.code else reason
            )
    if intensity and not (looks or informative):
        low, high = percentiles(raw, 5, 99)
        if low <= _ZERO * high:
            findings.append(LOOKS_LIKE_ATTENUATION())
    level = _stand_in_for_flat(raw, findings) if intensity and flats is None else None
    return Exposure(intensity, reason, level, tuple(findings))


def _could_be_either(raw: Array) -> bool:
    """Whether next to no value is as low as the air of attenuation."""
    low, high = percentiles(raw, 5, 99)
    return bool(low > _ZERO * high > 0)


def _second_opinion(
    raw: Array, looks: bool, counts: bool, findings: list[Finding]
) -> tuple[bool, str] | None:
    """Whether they are intensities, and why, if the sums overrule the margins. A doubt is added."""
    by_sums = reading_by_sums(raw)
    if by_sums == "intensity" and not looks:
        return True, "as the views' sums agree only after the log"
    is_like_counts = counts or percentiles(raw, 99)[0] > _MOST_ATTENUATION
    if by_sums == "attenuation" if looks else by_sums is None and is_like_counts:
        taken, other = ("intensity", "attenuation")[:: 1 if looks else -1]
        findings.append(UNSURE(taken=taken, other=other))
    return None


def find_other_scale(raw: Array, white_level: float, dtype: np.dtype[Any]) -> list[Finding]:
    """A finding, if these readings cannot have come from a beam of that level."""
    brightest = float(percentiles(without_marks(raw), 99)[0])
    largest = np.iinfo(dtype).max if dtype.kind in "iu" else np.inf
    too_high = white_level > min(largest, _OTHER_SCALE * brightest)
    too_low = brightest > _ABOVE_WHITE * white_level
    return [OTHER_SCALE(level=white_level, brightest=brightest)] * (too_high or too_low)


def _unlit_share(flats: Array | float, darks: Array | float) -> float:
    with np.errstate(all="ignore"):
        flat, dark = (
            np.mean(frames, axis=0, dtype=float) if np.ndim(frames) else frames
            for frames in (flats, darks)
        )
        return float(1 - np.mean(flat - dark > 0))


def _stand_in_for_flat(raw: Array, findings: list[Finding]) -> float:
    level = open_beam_level(raw)
    brightest = percentiles(raw, 99.5)[0]
    scatter = min(np.median(abs(side - np.median(side))) for side in margins(raw))
    if brightest <= _BRIGHTER[0] * level + _BRIGHTER[1] * scatter:
        return level
    findings.append(NO_OPEN_BEAM(level=brightest))
    return float(brightest)
