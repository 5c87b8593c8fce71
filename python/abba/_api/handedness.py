"""Gives a 2D geometry's slices the orientation of a cone's, and says which an image has.

A 2D image has its first row at the top, against y. A stack of them, with z along the detector's
rows, is therefore a mirror image of the object. Rays that are mirrored in y undo that.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from abba._decide.scan.corrections.metal import NEAR_METAL
from abba._findings import Finding
from abba._geometry import Geometry
from abba._geometry.base import numbers
from abba._reconstruct.sources.source import Source
from abba._scans.staged import Scratch

RIGHT_HANDED = "y rises from each row of a slice to the next, as in a cone beam's slices"


def right_handed(source: Source) -> Source:
    """The source whose images have y rising with their rows. A volume's has that already."""
    if source.geometry.ndim == 3:
        return source
    height, timeline, stage = source.geometry.image_shape[0], source.timeline, source.stage
    if timeline is not None:
        own = {each: _mirrored(each) for each in set(timeline.geometries)}
        timeline = replace(timeline, geometries=tuple(own[each] for each in timeline.geometries))

    @contextmanager
    def mirrored_stage(slabs: list[range], scratch: Scratch) -> Iterator[Source]:
        assert stage is not None
        with stage(slabs, scratch) as quick:
            yield replace(quick, geometry=mirrored.geometry, timeline=timeline)

    mirrored = replace(
        source,
        geometry=_mirrored(source.geometry),
        timeline=timeline,
        stage=stage and mirrored_stage,
        findings=lambda: [_with_rows_reversed(each, height) for each in source.findings()],
    )
    return mirrored


def is_mirrored(source: Source, is_right_handed: bool) -> bool | None:
    """Whether the volume is a mirror image in the geometry's frame. Single slices have no hand."""
    if source.geometry.ndim == 3:
        return False
    slices = source.timeline.depth if source.timeline else source.rows
    return not is_right_handed if (slices or 1) > 1 else None


def _mirrored(geometry: Geometry) -> Geometry:
    y, x = numbers("image_center", geometry.image_center, 2)
    plain = geometry._with_image(geometry.image_shape, (-y, x))
    return plain.replace(vectors=geometry.vectors * np.tile([1, -1], 3))


def _with_rows_reversed(finding: Finding, height: int) -> Finding:
    if finding.code != NEAR_METAL.code:
        return finding
    regions = [
        [*slices, [height - stop, height - first], columns]
        for *slices, (first, stop), columns in finding.values["regions"]
    ]
    return NEAR_METAL(regions=regions)
