"""What a list of angles says about its unit and about the arc that it covers."""

from __future__ import annotations

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array

_GOLDEN = (math.sqrt(5) - 1) / 2
_GOLDEN_STEPS = np.pi * np.array([_GOLDEN, 1 - _GOLDEN, 2 * _GOLDEN, 2 - 2 * _GOLDEN])


def look_like_degrees(angles: Array) -> bool:
    """Judge by span and step, never by size: radians may well start at 100π."""
    steps = np.diff(np.unique(angles))
    span = float(steps.sum())
    if span <= 2.2 * np.pi:
        return False
    step = float(np.median(steps))
    half_turns = np.array([span, span + step]) / np.pi
    whole_half_turns = np.abs(half_turns - half_turns.round()).min() < 3e-4
    golden = np.abs(step - _GOLDEN_STEPS).min() < 1e-3
    a_few_fine_turns = span < 10 * np.pi and step < 0.2
    # Steps of 1.2° resemble the golden angle, and 355° is all but 113π, but neither by design.
    even_step = span / len(steps)
    round_steps = np.ptp(steps) < 1e-3 and abs(100 * even_step - round(100 * even_step)) < 2e-4
    return not (a_few_fine_turns or ((whole_half_turns or golden) and not round_steps))


def as_radians(angles: ArrayLike, unit: str | None) -> Array:
    """Check the angles of a geometry. With no unit they are radians, unless they cannot be."""
    _checks.choice("angle_unit", unit, (None, "rad", "deg"))
    values = _checks.real_array("angles", np.atleast_1d(angles), np.float64)
    if values.size == 0 or values.size != max(values.shape):
        raise ValueError(f"angles has shape {values.shape} but must list one or more angles")
    values = _checks.finite("angles", values.flatten())
    if unit is None and look_like_degrees(values):
        message = (
            f"angles run from {values.min():g} to {values.max():g}, which looks like degrees, but "
            "radians are expected; pass np.deg2rad(angles), or angle_unit='rad' if they are radians"
        )
        if np.ptp(values) > 10 * np.pi:
            raise ValueError(message)
        warnings.warn(message, stacklevel=4)
    return np.deg2rad(values) if unit == "deg" else values


def covered_arc(angles: Array) -> float:
    """The span plus one step, so that n even views with the end excluded cover the whole arc."""
    steps = np.diff(np.unique(angles))
    return float(steps.sum() + np.median(steps)) if steps.size else 0.0
