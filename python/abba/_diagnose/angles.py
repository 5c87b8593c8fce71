"""Whether a list of angles is in the unit that it is said to be in."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._geometry.angles import covered_arc, look_like_degrees


def settle_unit(
    angles: Array, demanded: str | None, claimed: str | None, warnings: list[str]
) -> str:
    """A flag is obeyed. A file is believed unless its numbers cannot be in the unit it claims."""
    span = f"the angles run from {angles.min():g} to {angles.max():g}"
    degrees = look_like_degrees(angles)
    unit = demanded or claimed or ("deg" if degrees else "rad")
    if unit == "rad" and degrees and np.ptp(angles) > 10 * np.pi:
        likely, doubt = "deg", f"{span}, which looks like degrees and not radians"
    elif unit == "deg" and any(
        abs(covered_arc(angles) / turn - 1) < 0.03 for turn in (np.pi, 2 * np.pi)
    ):
        likely, doubt = "rad", f"{span}, which looks like radians and not degrees"
    else:
        return unit
    warnings.append(
        f"{doubt}; "
        + (
            "check --angle-unit"
            if demanded
            else "they are read so, unless --angle-unit says otherwise"
        )
    )
    return demanded or likely
