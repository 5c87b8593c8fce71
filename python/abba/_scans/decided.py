"""All that is decided about a scan, as plain values. A run's record holds them by these names."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array, Shape
from abba._corrections.block import Axis
from abba._corrections.contract import Correction
from abba._findings import Finding
from abba._formats.stored import Frames
from abba._scans.calibration import Calibration
from abba._scans.placement import Placement
from abba._scans.recipe import Recipe


@dataclass(frozen=True)
class Sample:
    """The part of a scan that its decisions were made on."""

    rows: range
    views: range | None  # one turn of a helix; None for all views
    stored_shape: Shape  # of the file's whole array
    checksum: int  # of its middle row, which tells this scan from another

    @classmethod
    def of(cls, projections: Frames, rows: range, views: range | None) -> Sample:
        """The sample of these rows and views, which are read for it."""
        values = Recipe(projections, None, None, views=views).frames.read(rows)
        checksum = zlib.crc32(np.ascontiguousarray(values[:, len(rows) // 2], "<f4").data)
        return cls(rows, views, projections.stored.shape, checksum)

    def is_of(self, projections: Frames) -> bool:
        """Whether these are the projections that it was taken from."""
        views, rows, _ = projections.shape
        fits = self.rows[-1] < rows and (self.views is None or self.views.stop <= views)
        if not fits or projections.stored.shape != self.stored_shape:
            return False
        return self == Sample.of(projections, self.rows, self.views)


@dataclass(frozen=True, eq=False)
class ScanDecisions:
    """With the scan's files and the user's options, these give its sinogram and its geometry."""

    transposed: bool  # its views and its columns are stored the other way round
    sample: Sample
    calibration: Calibration
    angles: Array  # in radians, of the views that are kept
    placement: Placement
    axis: Axis  # its column is counted among those that are used
    center_uncertainty: float | None
    corrections: tuple[Correction, ...]  # in the order in which they are applied
    image_size: int

    def recipe(self, readings: Recipe) -> Recipe:
        """The recipe that corrects these readings, without any binning."""
        calibrated = self.calibration.applied_to(readings)
        return replace(
            calibrated, axis=self.axis, corrections=self.corrections, views=self.sample.views
        )


@dataclass(frozen=True)
class Remarks:
    """What the user is told of those decisions. `Scan` explains each. They shape no image."""

    steps: dict[str, str]
    corrections: dict[str, Finding]
    findings: tuple[Finding, ...]
