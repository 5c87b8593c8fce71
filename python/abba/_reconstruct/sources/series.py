"""The data of a time series: frames that are given one by one, or cut from a long scan."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from abba._corrections.block import Counts
from abba._findings import Kind
from abba._formats.staging import scratch_file
from abba._geometry import Geometry
from abba._operators.base import check_geometry
from abba._reconstruct.sources import long_scan
from abba._reconstruct.sources.single import source_of
from abba._reconstruct.sources.source import Reader, Readers, Reading, Source
from abba._reconstruct.sources.timeline import Timeline
from abba._scans.staged import Scratch

_HELD = 1 << 24  # bytes; a long scan that takes more to read goes through a scratch file

VIEWS_LEFT_OVER = Kind(
    "views-left-over",
    "the last {count} views fill no frame, and are left out",
    "pass a --frame-views that divides the number of views",
)


def from_frames(
    sinograms: Sequence[Any],
    geometries: Geometry | Sequence[Geometry],
    weights: Sequence[Any] | None,
) -> Source:
    """No more than one frame is converted or copied at a time."""
    if not (hasattr(sinograms, "__len__") and (count := len(sinograms))):
        raise ValueError("sinograms must be a list or an array with a sinogram for each frame")
    each = tuple(geometries) if isinstance(geometries, Sequence) else (geometries,) * count
    for name, given in (("geometries", each), ("weights", weights)):
        if given is not None and len(given) != count:
            raise ValueError(f"there are {count} sinograms but {len(given)} {name}")

    def frame(index: int) -> Source:
        try:
            own = None if weights is None else weights[index]
            return source_of(sinograms[index], each[index], weights=own)
        except ValueError as error:
            raise ValueError(f"frame {index}: {error}") from None

    for geometry in each:
        check_geometry(geometry)
    middle = frame(count // 2)
    for index, geometry in enumerate(each):
        if frame(index).shape[1:] != middle.shape[1:] or not _same_grid(geometry, middle.geometry):
            raise ValueError(
                f"frame {index} differs from frame {count // 2} in its detector or its image's "
                "grid; only the views may change"
            )

    def reader(frames: range, counted: bool = False) -> Reader:
        return partial(_joined, [frame(f).reader(range(middle.rows)) for f in frames])

    timeline = Timeline(each, middle.rows if middle.stacked else None)
    return replace(middle, reader=reader, timeline=timeline)


def cut(whole: Source, views: int) -> Source:
    """Each `views` views in turn make a frame."""
    total = whole.shape[0]
    if whole.timeline is not None:
        raise ValueError("--frame-views cuts one long scan, but this one is a series already")
    if views > total // 2:
        raise ValueError(f"frame_views is {views}, but two frames must fit in the {total} views")
    parts = [slice(at, at + views) for at in range(0, total - views + 1, views)]
    shape = whole.geometry.image_shape
    geometries = tuple(whole.geometry._with_image(shape, views=part) for part in parts)

    def reader_by(read: long_scan.Views) -> Readers:
        def reader(frames: range, counted: bool = False) -> Reader:
            whole.check()
            some = read(range(frames.start * views, frames.stop * views), counted)
            return partial(
                Reading, some.data, some.counts if frames.start == 0 else Counts(), some.weights
            )

        return reader

    @contextmanager
    def stage(slabs: list[range], scratch: Scratch) -> Iterator[Source]:
        size = math.prod(whole.shape) * whole.itemsize
        with ExitStack() as cleanup:
            file, _ = cleanup.enter_context(scratch_file(scratch.folder, size, shared=False))
            quick = whole
            if whole.stage is not None and whole.rows > 1:
                rows = [range(row, row + 1) for row in range(whole.rows)]
                quick = cleanup.enter_context(whole.stage(rows, scratch))
            yield replace(source, reader=reader_by(long_scan.on_disk(quick, file)))

    left_over = [VIEWS_LEFT_OVER(count=total % views)] if total % views else []
    middle, is_large = len(parts) // 2, whole.rows * whole.bytes_per_row > _HELD
    source = replace(
        whole,
        geometry=geometries[middle],
        shape=(views, *whole.shape[1:]),
        sample=whole.sample[parts[middle]],
        bytes_per_row=whole.bytes_per_row * views // total,
        reader=reader_by(long_scan.in_memory(whole)),
        findings=lambda: whole.findings() + left_over,
        stage=stage if whole.from_scan and is_large else None,
        timeline=Timeline(geometries, whole.rows if whole.stacked else None),
    )
    return source


def _joined(readers: list[Reader]) -> Reading:
    parts = [read() for read in readers]
    weights = [part.weights for part in parts if part.weights is not None]
    data = np.concatenate([part.data for part in parts])
    return Reading(data, Counts(), np.concatenate(weights) if weights else None)


def _same_grid(one: Geometry, other: Geometry) -> bool:
    return one.image_shape == other.image_shape and np.allclose(
        one._spacing(), other._spacing(), rtol=1e-3, atol=0
    )
