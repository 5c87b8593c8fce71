"""Beam hardening."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._options import Accepts, option


def _polynomial(name: str, value: Any) -> str | None:
    word = value.lower() if isinstance(value, str) else None
    if value is None or value is False or word in ("auto", "fit", "none"):
        return None if word == "none" else word
    try:
        numbers = np.array(value.split(",") if isinstance(value, str) else value, float).ravel()
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if not (numbers.any() and np.isfinite(numbers).all()):
        raise ValueError(
            f"--hardening is {value!r} but must be auto, fit, none, or coefficients such as 1,0.1"
        )
    return ",".join(map(repr, numbers.tolist()))


@dataclass(frozen=True)
class UndoHardening(Correction):
    """Passes the attenuation through a polynomial."""

    name = "hardening"
    options = {
        "hardening": option(
            "auto",
            Accepts(convert=_polynomial),
            "Undo beam hardening. auto does so where the data confirm it, and fit makes the main "
            "material uniform in any case.",
            "auto|fit|none|C1,C2,...",
        )
    }

    coefficients: tuple[float, ...]

    def apply(self, block: Block) -> None:
        block.values = correct_hardening(block.values, self.coefficients)


def correct_hardening(attenuation: ArrayLike, coefficients: Sequence[float]) -> Array:
    """c₁ p + c₂ p² + …, for each attenuation p.

    Examples
    --------
    >>> import abba
    >>> abba.prepare.correct_hardening([[0.0, 2.0]], [1, 0.25])
    array([[0., 3.]])
    """
    data = _checks.projections("attenuation", attenuation)
    total = np.zeros_like(data)
    for coefficient in reversed(coefficients):
        total += _checks.number("a coefficient", coefficient)
        total *= data
    return total
