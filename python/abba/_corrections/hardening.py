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
from abba._corrections.contract import Correction, Phase, Sample
from abba._diagnose.beam import hardening
from abba._findings import Kind
from abba._geometry import FanBeam, Geometry, ParallelBeam
from abba._geometry.circular import Circular
from abba._operators.base import check_geometry, check_sinogram_shape
from abba._options import Accepts, option
from abba._samples import planar_rows


def _polynomial_used(coefficients: Sequence[float], fitted: bool, **_: object) -> str:
    return ",".join(f"{c:g}" for c in coefficients) + (", fitted" if fitted else "")


UNDONE = Kind("hardening-undone", _polynomial_used, severity="note")


def _polynomial(name: str, value: Any) -> str | None:
    if isinstance(value, str) and value.lower() in ("fit", "none"):
        return "fit" if value.lower() == "fit" else None
    try:
        numbers = np.array(value.split(",") if isinstance(value, str) else value, float).ravel()
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if not (numbers.any() and np.isfinite(numbers).all()):
        raise ValueError(f"--hardening is {value!r} but must be fit, or coefficients such as 1,0.1")
    return ",".join(map(repr, numbers.tolist()))


@dataclass(frozen=True)
class UndoHardening(Correction):
    """Passes the attenuation through a polynomial. It is only done on request."""

    name = "hardening"
    options = {
        "hardening": option(
            None, Accepts(convert=_polynomial), "Undo beam hardening.", "fit|C1,C2,..."
        )
    }
    phase = Phase.WITH_AXIS

    coefficients: tuple[float, ...]

    @classmethod
    def detect(cls, sample: Sample) -> UndoHardening | None:
        asked = sample.asked("hardening")
        if asked is None:
            return None
        if fitted := asked == "fit":
            coefficients = hardening.fit_hardening(sample.level_rows(), sample.planar())
        else:
            coefficients = tuple(map(float, asked.split(",")))
        sample.say(cls.name, UNDONE(coefficients=coefficients, fitted=fitted))
        return cls(coefficients)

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


def fit_hardening(attenuation: ArrayLike, geometry: Geometry) -> tuple[float, ...]:
    """Coefficients for `correct_hardening` that make an object of mostly one material uniform.

    The first is 1, so the image shows the attenuation that a thin piece would have.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 90, endpoint=False), detectors=64)
    >>> rod = np.tile(np.sqrt(np.maximum(25**2 - (np.arange(64) - 31.5) ** 2, 0)) / 20, (90, 1))
    >>> abba.prepare.fit_hardening(rod - 0.1 * rod**2, geometry)[1] > 0
    True
    """
    check_geometry(geometry)
    if not isinstance(geometry, Circular):
        raise TypeError("the fit needs a ParallelBeam, a FanBeam or a ConeBeam")
    data = _checks.finite("attenuation", _checks.projections("attenuation", attenuation))
    check_sinogram_shape("attenuation", data.shape, geometry, stack=True)
    lengths = {
        n: v for n, v in geometry._given.items() if n in ("source_origin", "origin_detector")
    }
    spacing = float(np.ravel(geometry.detector_spacing)[-1])
    planar = (FanBeam if lengths else ParallelBeam)(
        geometry.angles,
        data.shape[-1],
        1,
        spacing,
        center=geometry.center,
        angle_unit="rad",
        **lengths,
    )
    return hardening.fit_hardening(planar_rows(data, geometry), planar)
