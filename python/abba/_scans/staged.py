"""Reads a scan that is compressed frame by frame through a plain copy."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from abba._formats import staging
from abba._formats.stored import Frames, Stored
from abba._scans.recipe import Recipe

_PARTS = ("projections", "flats", "darks")
_WASTE = 3  # how often the slabs may decode the same values before a copy is the cheaper way


@dataclass(frozen=True)
class Scratch:
    folder: Path
    shared: bool  # other processes read it
    block: int  # bytes of memory for the copying
    rehearsal: bool = False  # only make sure of the room, and copy nothing
    gpu: int | None = None  # that filters whole frames


@contextmanager
def staged(recipe: Recipe, rows: range, per_slab: int, scratch: Scratch) -> Iterator[Recipe]:
    """A recipe for these stored rows, `per_slab` at a time."""
    if halo := recipe.halo:
        rows = range(recipe.projections.shape[1])[max(rows[0] - halo, 0) : rows[-1] + halo + 1]
    wasteful: dict[int, tuple[Stored, int]] = {}
    for name in _PARTS:
        if isinstance(frames := getattr(recipe, name), Frames) and "r" in frames.axes:
            axis = frames.axes.index("r")
            if min(frames.stored.grain[axis] // rows.step, len(rows)) > _WASTE * per_slab:
                wasteful[id(frames.stored)] = (frames.stored, axis)
    if not wasteful:
        yield recipe
        return
    size = sum(staging.staged_size(array, axis, rows) for array, axis in wasteful.values())
    with staging.scratch_file(scratch.folder, size, scratch.shared) as (file, path):
        if scratch.rehearsal:
            yield recipe
            return
        copies = {
            key: staging.stage(array, axis, rows, file, path, scratch.block)
            for key, (array, axis) in wasteful.items()
        }
        parts = {
            name: replace(frames, stored=copies[id(frames.stored)])
            for name in _PARTS
            if isinstance(frames := getattr(recipe, name), Frames) and id(frames.stored) in copies
        }
        yield replace(recipe, **parts)  # type: ignore[arg-type]
