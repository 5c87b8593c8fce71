"""A scan's lengths, its kind of beam and its path."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._geometry import FanBeam, ParallelBeam
from abba._geometry.circular import Circular


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the source and the detector are, in the file's own pixels and one unit of length."""

    beam: str
    unit: str | None
    pixel_size: float
    row_size: float
    distances: dict[str, float]
    center_row: float
    tilt: float = 0.0  # degrees, as in `Contents`
    lean: float = 0.0  # laminography's angle; the tilt is then its negative
    heights: Array | None = None  # of a helix's source, in each stored view
    pitch: float = 0.0  # its travel per turn, which is positive
    slant: float = 0.0  # degrees, as the options of these names have them
    detector_tilt: float = 0.0

    @property
    def is_circular(self) -> bool:
        return self.heights is None and not self.lean

    @property
    def is_volume(self) -> bool:
        """Whether its rows are no slices."""
        return self.beam == "cone" or not self.is_circular

    @property
    def row_at_the_axis(self) -> float:
        source = self.distances.get("source_origin", 1.0)
        return self.row_size * source / (source + self.distances.get("origin_detector", 0.0))

    def planar(self, angles: Array, columns: int) -> Circular:
        """The geometry of one unbinned row. Only its rays matter, so it has one pixel."""
        kind: Callable[..., Circular] = ParallelBeam if self.beam == "parallel" else FanBeam
        return kind(angles, columns, 1, self.pixel_size, angle_unit="rad", **self.distances)

    def level_rays(self, planar: Circular, angles: Array) -> Circular:
        """The rays of a level sinogram at these angles. A plate sees a leaning fan shortened."""
        stretch = 1 / math.cos(math.radians(self.lean))
        distances = {name: stretch * length for name, length in self.distances.items()}
        return planar.replace(angles=np.unwrap(angles), angle_unit="rad", **distances)

    def describe(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        lengths = {"detector pixel": self.pixel_size} | dict(
            zip(("source to axis", "axis to detector"), self.distances.values(), strict=False)
        )
        path = f", laminography at {self.lean:g}°" if self.lean else ""
        if self.heights is not None:
            path, lengths["pitch"] = ", helix", self.pitch
        turns = {"slant": self.slant, "detector tilt": self.detector_tilt}
        parts = [f"{name} {value:.6g}{unit}" for name, value in lengths.items()]
        parts += [f"{name} {degrees:.3g}°" for name, degrees in turns.items() if degrees]
        return f"{self.beam} beam{path}; " + ", ".join(parts)
