"""Phase retrieval, for a scan with propagation phase contrast."""

from __future__ import annotations

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._corrections import paganin
from abba._corrections.block import Block
from abba._corrections.contract import Correction, Phase, Sample
from abba._diagnose.beam.fringes import fringe_length
from abba._findings import Kind
from abba._formats.contents import MILLIMETRES
from abba._options import POSITIVE, Accepts, option

_HARDEST = 1000  # keV; a number above it is meant as eV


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

    @classmethod
    def of(cls, sample: Sample) -> Optics:
        planar, contents = sample.planar(), sample.contents
        unit = MILLIMETRES[sample.unit or "mm"]
        propagation = sample.asked("propagation") or planar._given.get("origin_detector")
        if propagation is None and contents.propagation is not None:
            propagation = contents.propagation.to(sample.unit or "mm")
        pixel = float(planar.detector_spacing) * unit if sample.has_pixel_size else None  # type: ignore[arg-type]
        distance = propagation * unit if propagation and propagation > 0 else None
        return cls(sample.asked("energy") or contents.energy, distance, pixel, planar.magnification)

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
        """In columns. In a cone, the distance and the pixel are divided by the magnification."""
        assert self.energy and self.propagation and self.pixel
        area = paganin.WAVELENGTH / self.energy * self.propagation / self.magnification
        return math.sqrt(area * delta_beta / (4 * math.pi)) * self.magnification / self.pixel

    def delta_beta(self, length: float) -> float | None:
        """That of a filter of this length, to two digits."""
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
    phase = Phase.WITH_AXIS
    whole_frames = True

    lengths: tuple[float, float]  # in rows, and in columns

    @classmethod
    def detect(cls, sample: Sample) -> RetrievePhase | None:
        optics, delta_beta = Optics.of(sample), sample.asked("delta_beta")
        if delta_beta is None:
            _look_for_fringes(sample, optics)
            return None
        if optics.missing:
            raise ValueError(
                f"--delta-beta needs {_listed(optics.missing)} too, which the file does not give"
            )
        length, (_, rows, columns) = optics.length(delta_beta), sample.contents.projections.shape
        if length > columns:
            raise ValueError(
                f"the phase filter would be {length:.3g} pixels long, on a detector of {columns}; "
                f"check --delta-beta, and that --propagation and --pixel-size are in {sample.unit}"
            )
        known = {"energy": optics.energy, "propagation": optics.propagation}
        sample.say(cls.name, RETRIEVED(delta_beta=delta_beta, length=length, **known))
        has_rows = rows > 1 and not sample.contents.rows_are_frames
        return cls((length / sample.pixel_aspect if has_rows else 0.0, length))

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


def _look_for_fringes(sample: Sample, optics: Optics) -> None:
    if not (sample.confirms and sample.is_intensity):
        return
    if (length := fringe_length(sample.corrected().values, sample.whole_attenuation)) is not None:
        delta_beta = optics.delta_beta(length)
        sample.warn(FRINGES(length=length, delta_beta=delta_beta, missing=optics.missing))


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
