"""Whether a list of angles is in the unit that it is said to be in."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._findings import Finding, Kind
from abba._geometry.angles import covered_arc, look_like_degrees

_MOST_RADIANS = 10 * np.pi  # five turns; a longer list that looks like degrees is in degrees
_ABOUT = 0.03  # relative; an arc this near to π or 2π degrees is a half or a full turn in radians
_WORDS = {"deg": "degrees", "rad": "radians"}
_LOOKS = "the angles run from {least:g} to {most:g}, which looks like {likely} and not {stated}"
UNIT_UNLIKELY = Kind("angle-unit-unlikely", _LOOKS + "; {remedy}", "check --angle-unit")
UNIT_OVERRULED = Kind(
    "angle-unit-overruled",
    _LOOKS + "; they are read so, unless --angle-unit says otherwise",
    "pass --angle-unit",
)


def settle_unit(
    angles: Array, demanded: str | None, claimed: str | None, findings: list[Finding]
) -> str:
    """The unit of the angles, "deg" or "rad". Adds to `findings` if it is in doubt.

    A flag is obeyed. A file is believed unless its numbers cannot be in the unit that it claims.
    """
    degrees = look_like_degrees(angles)
    unit = demanded or claimed or ("deg" if degrees else "rad")
    if unit == "rad" and degrees and np.ptp(angles) > _MOST_RADIANS:
        likely = "deg"
    elif unit == "deg" and any(
        abs(covered_arc(angles) / turn - 1) < _ABOUT for turn in (np.pi, 2 * np.pi)
    ):
        likely = "rad"
    else:
        return unit
    kind = UNIT_UNLIKELY if demanded else UNIT_OVERRULED
    findings.append(
        kind(least=angles.min(), most=angles.max(), likely=_WORDS[likely], stated=_WORDS[unit])
    )
    return demanded or likely
