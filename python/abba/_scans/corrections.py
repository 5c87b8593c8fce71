"""What is done to each row's sinogram, as it was decided once for the scan."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._diagnose.counts import starved
from abba.prepare._hits import mend_hits
from abba.prepare._repair import fill
from abba.prepare._rings import mend_stripes

Findings = Counter[str]  # how many of each defect were corrected


@dataclass(frozen=True)
class Axis:
    center: float  # its column in the row `pivot`
    pivot: float = 0.0
    slope: float = 0.0  # columns per row

    def at(self, row: float) -> float:
        return self.center + self.slope * (row - self.pivot)


@dataclass(frozen=True, eq=False)
class Corrections:
    """By default there are none, but for the repair of values that were not measured."""

    flat_series: tuple[tuple[int, float], ...] = ()  # each one's first flat, and its time in views
    keep_starved: bool = False
    kept: Array | None = None  # the views
    offsets: Array | None = None  # of the beam, per kept view
    air: Array | None = None  # the columns that give each row its own offsets
    order: Array | None = None  # of the kept views by angle, if they are not in it
    hits: bool = False
    faint_hits: bool = False
    stripes: bool = False
    axis: Axis | None = None
    straighten: bool = False
    shifts: Array | None = None  # (kept views, 2), as in `Contents`
    hardening: tuple[float, ...] = ()
    saturation: float | None = None  # the reading at which the detector was seen to clip

    def mend(self, sinogram: Array, row: int, take_log: bool, one_count: Array | None) -> Findings:
        """In place, from one row's transmission (or attenuation) to its attenuation."""
        found: Findings = Counter()
        if take_log:
            if not sinogram.min() > 0:
                dark = sinogram <= 0
                if self.keep_starved:
                    rays, least = starved(sinogram, one_count)
                    sinogram[rays], found["starved"] = least / 2, int(rays.sum())
                    dark &= ~rays
                sinogram[dark] = np.nan
            np.negative(np.log(sinogram, out=sinogram), out=sinogram)
        found["repaired"] = fill(sinogram)
        if self.air is not None:
            sinogram -= np.median(sinogram[:, self.air], axis=1, keepdims=True)
        elif self.offsets is not None:
            sinogram -= self.offsets[:, None]
        if self.hits or self.stripes:
            turning = sinogram if self.order is None else sinogram[self.order]
            if self.hits:
                found["hits"] = mend_hits(turning, strict=not self.faint_hits)
            if self.stripes:
                stripes = mend_stripes(turning, self.axis.at(row) if self.axis else None)
                found["stripes"] = stripes.count + int(stripes.erratic.sum())
                found["rows with gain errors"] = int(stripes.spread > 0)
            if self.order is not None:
                sinogram[self.order] = turning
        return found


def describe(found: Findings, where: str = "") -> dict[str, str]:
    """The steps "hits" and "rings", where they found something."""
    steps = {}
    if found["hits"]:
        steps["hits"] = f"replaced {_counted(found['hits'], 'stray hit')}{where}"
    if found["stripes"] or found["rows with gain errors"]:
        rows = found["rows with gain errors"]
        parts = [_counted(found["stripes"], "stripe")] * (found["stripes"] > 0)
        parts += [f"the gain errors of {_counted(rows, 'row')}"] * (rows > 0)
        steps["rings"] = f"removed {' and '.join(parts)}{where}"
    return steps


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"
