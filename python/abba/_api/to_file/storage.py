"""How the image's values are stored: as floats, or as integers that span one range."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abba import _checks, _display
from abba._checks import Array
from abba._findings import Finding, Kind
from abba._options import Accepts, Options, option
from abba._output import integers
from abba._output.destination import Destination
from abba._output.files import check_room
from abba._output.writer import Layout, Writer
from abba._solvers.host import norm_of

_MANY = 0.01  # of the voxels; the automatic range clips a fifth of that
_FAR = 0.5  # of the range; noise and ringing stay nearer to it, but a dense inclusion does not

PEAKS_CLIPPED = Kind(
    "peaks-clipped",
    "the image has values up to {largest:.3g}, but {dtype} holds only {low:.3g} to {high:.3g}, so "
    "its densest parts are clipped; {remedy}",
    "--range {low:.3g}:{largest:.3g} keeps them",
    "hint",
)
MUCH_CLIPPED = Kind(
    "much-clipped",
    "{share:.1%} of the voxels lie beyond the range, and are clipped; {remedy}",
    "widen --range, or leave it out",
    "hint",
)


def _ends(name: str, value: Any) -> tuple[float, float]:
    try:
        low, high = map(float, value.split(":") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 1e-300 < high - low < math.inf:
        raise ValueError(
            f"--range is {value!r} but must be LOW:HIGH, two rising numbers such as 0:0.05"
        )
    return low, high


def _type_name(name: str, value: Any) -> str:
    is_type = isinstance(value, type | np.dtype)
    _checks.choice(name, text := np.dtype(value).name if is_type else value, _TYPES)
    return str(text)


_TYPES = ("float32", "uint16", "uint8")


@dataclass(frozen=True)
class Storage(Options):
    """The keywords of `reconstruct_file`, which explains them."""

    dtype: str = option(
        "float32", Accepts(_TYPES, convert=_type_name), "The type of the stored values."
    )
    value_range: tuple[float, float] | None = option(
        None,
        Accepts(convert=_ends),
        "The attenuations that the least and the greatest integer stand for [default: the "
        "0.1 and 99.9 percentiles].",
        "LOW:HIGH",
        flag="range",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.value_range is not None and self.dtype == "float32":
            raise ValueError("--range is for integers; pass --dtype uint16 or uint8 too")

    def as_given(self) -> dict[str, Any]:
        """The keywords for integers. Floats, the default, add nothing to a run's identity."""
        return {} if self.dtype == "float32" else self.keywords()


class StoredImage:
    """The image while it is written. Until its range is known, it is held as floats."""

    def __init__(self, storage: Storage, destination: Destination, layout: Layout) -> None:
        self._storage, self._destination = storage, destination
        self._converts = storage.dtype != "float32" and storage.value_range is None
        self.layout = replace(layout, display_range=(0.0, 1.0))  # this keeps its room in a header
        if storage.value_range is not None:
            self.layout = integers.spanning(self.layout, storage.dtype, *storage.value_range)
        self._sampled = _display.sampled_slices(layout.slices)
        self._samples: dict[int, Array] = {}  # of the stored values, for the display range
        self._checksums: dict[range, int] = {}
        self._clipped: dict[range, int] = {}

    def create(self) -> None:
        if self._converts:
            self._destination.writer.discard(self._destination.partial)
            final = replace(self.layout, dtype=self._storage.dtype)
            check_room(self._destination.image, self.layout.bytes + final.bytes)
        self._writer = self._destination.writer.create(self._destination.partial, self.layout)

    @property
    def state(self) -> dict[str, Any]:
        """What `reopen` needs. The journal's header holds it."""
        return self._writer.state | {"has_display_range": bool(self.layout.display_range)}

    def reopen(self, state: Any) -> None:
        destination = self._destination
        if not state.get("has_display_range"):  # up to 0.3.0, a header had no room for one
            self.layout = replace(self.layout, display_range=None)
        self._writer = destination.writer.reopen(destination.partial, self.layout, state)

    def keep(self, slices: range, entry: dict[str, Any]) -> bool:
        """Take over the slab with this entry in the journal, if it is still as it was written."""
        if kept := self._writer.holds(slices, entry["checksum"]):
            self._checksums[slices], self._clipped[slices] = (
                entry["checksum"],
                entry.get("clipped", 0),
            )
        return kept

    def write(self, slices: range, block: Array, clipped: int) -> dict[str, int]:
        """Write these slices, and return their entry for the journal, which `keep` reads.

        A block of integers comes with its `clipped` count.
        """
        values, self._clipped[slices] = (
            (block, clipped) if block.dtype.kind == "u" else integers.quantized(block, self.layout)
        )
        self._checksums[slices] = self._writer.write(slices.start, values)
        for index, plane in zip(slices, values.reshape(-1, *self.layout.plane), strict=True):
            if index in self._sampled:
                self._samples[index] = _display.thinned(plane, len(self._sampled))
        return {"checksum": self._checksums[slices], "clipped": self._clipped[slices]}

    def difference(self, slices: range, block: Array) -> float:
        """How far these floats are from the slices that it holds, as a share of those."""
        held = self._writer.read(slices).astype(np.float32)
        new = integers.quantized(block, self.layout)[0].reshape(held.shape)
        apart = abs(new - held)
        if self.layout.is_scaled:  # rounding alone may move an integer by one
            apart, held = np.maximum(apart - 1, 0), held + self.layout.offset / self.layout.scale
        return norm_of(apart) / (norm_of(held) or 1)

    def values(self, index: int) -> Array:
        """The slice with this index, in the image's units."""
        stored = self._writer.read(range(index, index + 1))[0]
        return np.asarray(stored * np.float32(self.layout.scale) + np.float32(self.layout.offset))

    def discard_copy(self) -> None:
        """Remove what `completed` has made, unless that has got its name."""
        if self._converts:
            with suppress(OSError):  # after Ctrl-C zarr may still write; the next run removes that
                self._destination.writer.discard(self._destination.converting)

    def completed(self, is_whole: bool) -> tuple[Writer, list[Any], list[Finding]]:
        """What is ready to get its name, with its checksums and the findings of its range."""
        writer, checksums, clipped = self._writer, self._checksums, sum(self._clipped.values())
        findings = []
        if self._converts and is_whole:
            slabs = sorted(checksums, key=lambda slices: slices.start)
            (low, high), largest = integers.automatic_range(writer, slabs)
            layout = integers.spanning(self.layout, self._storage.dtype, low, high)
            path = self._destination.converting
            writer, checksums, clipped = integers.converted(writer, slabs, path, layout)
            if largest - high > _FAR * (high - low):
                findings.append(
                    PEAKS_CLIPPED(largest=largest, low=low, high=high, dtype=layout.dtype)
                )
        share = clipped / math.prod(self.layout.shape)
        if share > _MANY:
            findings.append(MUCH_CLIPPED(share=share))
        shown = self.layout.display_range and self._display_range()
        writer = writer.completed(replace(writer.layout, clipped=share, display_range=shown))
        return writer, writer.checksums(checksums) if is_whole else [], findings

    def _display_range(self) -> tuple[float, float]:
        """That of the slices so far. Those that an earlier run has left are read for it."""
        for index in self._sampled:
            if index not in self._samples:
                plane = self._writer.read(range(index, index + 1))[0]
                self._samples[index] = _display.thinned(plane, len(self._sampled))
        stored = np.concatenate([self._samples[index] for index in self._sampled])
        values = stored * self.layout.scale + self.layout.offset
        if self.layout.is_scaled:  # rounding has moved the zeros outside the field of view
            values[abs(values) <= self.layout.scale / 2] = 0
        return _display.range_of_sample(values)
