"""Frames that do not belong in the scan."""

from __future__ import annotations

import operator
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction, Sample
from abba._corrections.repair import repair
from abba._diagnose.beam.obstacles import find_obstacles
from abba._diagnose.detector.stray_frames import Strays, find_strays, spell
from abba._diagnose.geometry.arc import seam
from abba._findings import Kind
from abba._options import Accepts, option
from abba._samples import sample_of

_BLANK = 0.9  # a frame with a larger share of unmeasured values had no beam
_KEEP_ALL = "--skip-views none"


def _strays(remedy: str = "", **found: Any) -> str:
    return Strays(**found).describe()


SKIPPED = Kind(
    "views-skipped", lambda views, **_: f"{spell(views)} are left out, as asked", _KEEP_ALL, "note"
)
BAD_VIEWS_SKIPPED = Kind(
    "bad-views-skipped",
    lambda count, **found: f"{count} are left out: {_strays(**found)}",
    _KEEP_ALL,
    "note",
)
BAD_VIEWS = Kind(
    "bad-views",
    lambda count, total, remedy, **found: (
        f"{count} of {total} views are left out, counted from 0: {_strays(**found)}; {remedy}"
    ),
    f"{_KEEP_ALL} keeps them",
)
OBSTRUCTED = Kind(
    "views-obstructed",
    lambda views, remedy: (
        f"something outside the field of view, such as a rig's post, crosses views {spell(views)}; "
        f"they are kept; {remedy}"
    ),
    lambda views: f"--skip-views {spell(views)} leaves them out",
)


def _view_list(name: str, views: Any) -> str | None:
    if views is None or views is False:
        return None
    text = (
        views
        if isinstance(views, str)
        else ",".join(str(operator.index(v)) for v in np.ravel(views))
    )
    text = text.replace(" ", "").lower()
    if not re.fullmatch(r"auto|none|(-?\d+|-?\d*:-?\d*)?(,(-?\d+|-?\d*:-?\d*))*", text):
        raise ValueError(f"--skip-views is {views!r} but must be auto, none, or such as 7,180:183")
    return None if text in ("none", "") else text


@dataclass(frozen=True, eq=False)
class SkipViews(Correction):
    """Leaves out the views that the user lists, or else those that do not belong."""

    name = "views"
    options = {
        "skip_views": option(
            "auto",
            Accepts(convert=_view_list),
            "Views to leave out, such as 7,180:183, or none.",
            "LIST",
        )
    }
    moves_rays = True

    kept: Array

    @classmethod
    def detect(cls, sample: Sample) -> SkipViews | None:
        asked, total = sample.asked("skip_views"), sample.contents.projections.shape[0]
        skipped = _listed(asked, total) if asked and asked != "auto" else []
        sample.say(cls.name, SKIPPED(views=skipped) if skipped else "all are used")
        # A view of a time series holds all times, and is not bad as a whole.
        if asked == "auto" and not sample.contents.rows_are_frames:
            readings = sample.before(cls).values
            measured = readings > 0 if sample.is_intensity else np.isfinite(readings)
            blank = np.mean(~measured, axis=(1, 2)) > _BLANK
            rows, blocked = sample.corrected().values, None
            if sample.confirms:
                obstacles = find_obstacles(rows, sample.angles)
                blocked = obstacles.opaque
                if obstacles.translucent.any():
                    sample.warn(OBSTRUCTED(views=np.flatnonzero(obstacles.translucent).tolist()))
            strays = find_strays(rows, blank, sample.angles, blocked, sample.confirms)
            strays = _without_returns(sample, strays)
            if skipped := strays.all:
                sample.say(cls.name, BAD_VIEWS_SKIPPED(count=len(skipped), **vars(strays)))
                sample.warn(BAD_VIEWS(count=len(skipped), total=total, **vars(strays)))
        if not skipped:
            return None
        kept = np.delete(np.arange(total), skipped)
        sample.angles = sample.angles[np.isin(sample.before(cls).views, kept)]
        return cls(kept)

    def apply(self, block: Block) -> None:
        kept = np.isin(block.views, self.kept)
        block.values, block.views = block.values[kept], block.views[kept]


def _listed(text: str, count: int) -> list[int]:
    """The views that a text such as "7,180:183" names, among `count`."""
    listed: set[int] = set()
    for item in filter(None, text.split(",")):
        if ":" in item:
            ends = (int(end) if end else None for end in item.split(":"))
            listed.update(range(count)[slice(*ends)])
        elif -count <= int(item) < count:
            listed.add(int(item) % count)
        else:
            raise ValueError(f"--skip-views names {item}, but the scan has views 0 to {count - 1}")
    if len(listed) == count:
        raise ValueError("--skip-views leaves no view")
    return sorted(listed)


def _without_returns(sample: Sample, strays: Strays) -> Strays:
    """The strays, with the frames that scanners add at 180°, 90° and 0° to judge drift.

    An arc does not count those frames, so the sample's angles are spread over the others.
    """
    total = count = len(sample.angles)
    while count - 1 in strays.other_angle:
        count -= 1
    arc = sample.asked("arc")
    if count == total or arc is None or sample.asked("sweeps") > 1:
        return strays
    half = abs(arc - 180) < 1
    closes = half or abs(arc - 360) < 1
    if closes and seam(sample.corrected().values[:count], half) < 0.5:
        count -= 1
    sample.angles = sample.angles * total / count
    sample.say("angles", f"by the first {count} views")
    return replace(strays, other_angle=sorted({*strays.other_angle, count}))


def drop_bad_views(attenuation: ArrayLike, angles: ArrayLike) -> tuple[Array, Array]:
    """Leave out the views with no beam or no object, from another angle, or blocked by a rig.

    Returns
    -------
    attenuation, angles : array
        Of the views that are kept. The angles are in radians.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> sinogram = abba.shepp_logan_sinogram(geometry)
    >>> sinogram[20] = 0
    >>> abba.prepare.drop_bad_views(sinogram, geometry.angles)[0].shape
    (47, 64)
    """
    data = _checks.projections("attenuation", attenuation)
    angles, rows = _checks.one_per_view("angles", angles, data), sample_of(data)
    blank, rows = np.isnan(rows).mean(axis=(1, 2)) > _BLANK, repair(rows)[0]
    strays = find_strays(rows, blank, angles, find_obstacles(rows, angles).opaque).all
    return np.delete(data, strays, axis=0), np.delete(angles, strays)
