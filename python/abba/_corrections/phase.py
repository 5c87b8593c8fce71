"""Phase retrieval, for a scan with propagation phase contrast."""

from __future__ import annotations

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._corrections import paganin
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._options import POSITIVE, Accepts, option

_HARDEST = 1000  # keV; a number above it is meant as eV


def _energy(name: str, value: object) -> float:
    if (energy := _checks.number(name, value, above=0)) > _HARDEST:
        raise ValueError(f"--energy is {energy:g} but must be in keV, and not in eV")
    return energy


@dataclass(frozen=True)
class Optics:
    """What turns δ/β into the length of the filter. Each is None if it is not known."""

    energy: float | None  # keV
    propagation: float | None  # mm, from the object to the detector
    pixel: float | None  # mm, of the detector
    magnification: float

    @property
    def missing(self) -> list[str]:
        """The flags of what is not known."""
        flags = {
            "--energy": self.energy,
            "--propagation": self.propagation,
            "--pixel-size": self.pixel,
        }
        return [flag for flag, value in flags.items() if value is None]

    def length(self, delta_beta: float) -> float:
        """The filter's length in columns. A cone's magnification shrinks distance and pixel."""
        assert self.energy and self.propagation and self.pixel
        area = paganin.WAVELENGTH / self.energy * self.propagation / self.magnification
        return math.sqrt(area * delta_beta / (4 * math.pi)) * self.magnification / self.pixel

    def delta_beta(self, length: float) -> float | None:
        """The δ/β that gives a filter of this length, to two digits."""
        return None if self.missing else float(f"{(length / self.length(1)) ** 2:.2g}")


@dataclass(frozen=True)
class RetrievePhase(Correction):
    """Filters each frame's intensity, so that an object of one material gives its attenuation."""

    name = "phase"
    options = {
        "delta_beta": option(
            None, POSITIVE, "Retrieve the phase, for a material of this δ/β.", "R"
        ),
        "energy": option(
            None, Accepts(number=float, convert=_energy), "The energy of the beam.", "KEV"
        ),
        "propagation": option(
            None, POSITIVE, "The distance from the object to the detector.", "DIST"
        ),
    }
    whole_frames = True

    lengths: tuple[float, float]  # in rows, and in columns

    @property
    def halo(self) -> float:
        return paganin.reach_of(self.lengths[0])

    def within_rows(self) -> RetrievePhase:
        return RetrievePhase((0.0, self.lengths[1]))

    def apply(self, block: Block) -> None:
        first = block.rows.index(block.wanted[0])
        wanted = slice(first, first + len(block.wanted))
        block.values = paganin.filtered(block.values, self.lengths, wanted)
        block.rows, block.one_count = block.wanted, None


def retrieve_phase(attenuation: ArrayLike, length: float) -> Array:
    """Paganin's phase retrieval, of (views, rows, columns) or of one row's (views, columns).

    `length` is sqrt(λ D (δ/β) / 4π) in pixels, for the wavelength λ and the distance D from the
    object to the detector. The data are -log of the intensity, before and after.

    Examples
    --------
    >>> import abba
    >>> fringe = [[0, 0, -0.1, 0.13, 0.03, 0.03]]
    >>> bool(abba.prepare.retrieve_phase(fringe, length=2).min() > -0.001)
    True
    """
    data = _checks.finite("attenuation", _checks.projections("attenuation", attenuation))
    length = _checks.number("length", length, above=0)
    frames = data.reshape(len(data), -1, data.shape[-1])
    lengths = (length if data.ndim == 3 else 0.0, length)
    return paganin.filtered(frames, lengths, slice(None)).reshape(data.shape)
