"""A beam that flickers, fades or jumps."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction, Sample
from abba._diagnose.beam.changes import confirmed_beam, forced_beam, measure_beam
from abba._findings import Kind
from abba._options import CHOICE, option
from abba._samples import sample_of

_OFF = "--no-level-beam"


def _ranged(least: float, most: float, air_columns: int, **_: object) -> str:
    source = f"in {air_columns} columns of air" if air_columns else "with no air to go by"
    return f"levelled; it ranged from {least:.1%} to {most:.1%} of the flat, {source}"


LEVELLED = Kind("beam-levelled", _ranged, _OFF, "note")
FRAMES_LEVELLED = Kind("frames-levelled", "levelled in each frame", _OFF, "note")
DARK_MARGINS = Kind(
    "margins-not-open-beam",
    "the margins get {share:.1%} of the flats' light: either the object fills the detector, or the "
    "flats were taken at another exposure; they are left as they are; {remedy}",
    "if they are air, pass --level-beam",
)


@dataclass(frozen=True, eq=False)
class LevelBeam(Correction):
    """Subtracts what the beam's own changes have added to each view."""

    name = "beam"
    options = {"level_beam": option("auto", CHOICE, "Undo the beam's flicker, fading and jumps.")}

    offsets: Array | None = None  # of attenuation, for each kept view
    air: Array | None = None  # or the columns that give each row of a series or a helix its own

    @classmethod
    def detect(cls, sample: Sample) -> LevelBeam | None:
        if not (wanted := sample.asked("level_beam")):
            sample.say(cls.name, "left alone")
            return None
        center = sample.axis.center if sample.axis else None
        rows = sample.corrected().values
        if not sample.confirms:
            beam = measure_beam(rows, sample.angles, center)
        elif wanted is True:
            beam = forced_beam(rows, sample.angles, center)
        else:
            beam = confirmed_beam(rows, sample.planar(), center)
        if not len(beam.air):  # a slow fade then shows only about the axis
            sample.ask_again(cls)
        if beam.unexplained and sample.axis:
            sample.warn(DARK_MARGINS(share=math.exp(-beam.unexplained)))
        if not (beam.significant or wanted is True):
            sample.say(cls.name, "steady")
            return None
        if not (sample.contents.rows_are_frames or sample.is_helix):
            level = np.exp(-np.clip(beam.offsets, -20, 20))
            found = LEVELLED(least=level.min(), most=level.max(), air_columns=len(beam.air))
            sample.say(cls.name, found)
            return cls(offsets=beam.offsets)
        if not len(beam.air):
            sample.say(cls.name, "left alone, for lack of air")
            return None
        sample.say(cls.name, FRAMES_LEVELLED(air_columns=len(beam.air)))
        return cls(air=beam.air)

    def apply(self, block: Block) -> None:
        def level(row: int, sinogram: Array) -> dict[str, int]:
            air = self.air
            offsets = self.offsets if air is None else np.median(sinogram[:, air], axis=1)
            assert offsets is not None
            sinogram -= offsets[:, None]
            return {}

        block.each_row(level)


def level_beam(attenuation: ArrayLike, angles: ArrayLike, center: float | None = None) -> Array:
    """Subtract from each view what the beam's own changes have added to it.

    That is measured in the air beside the object. Without air, it is what the mean of a view does
    beyond following the rotation; a slow fade then shows only if `center` is given.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), 96, 64)
    >>> clean = abba.shepp_logan_sinogram(geometry) / 10
    >>> faded = clean + np.linspace(0, 0.2, 48)[:, None]
    >>> bool(np.allclose(abba.prepare.level_beam(faded, geometry.angles), clean, atol=1e-6))
    True
    """
    data = _checks.finite("attenuation", _checks.projections("attenuation", attenuation))
    beam = forced_beam(sample_of(data), _checks.one_per_view("angles", angles, data), center)
    return np.asarray(data - beam.offsets.reshape(-1, *[1] * (data.ndim - 1)))
