"""Arrays in files. They hold no open file and no data, so they travel to workers cheaply."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

import numpy as np

from abba import _spare
from abba._blocks import on_threads
from abba._checks import Array, Shape
from abba._monitor import checkpoint

MOST_FRAMES = 2**20
MOST_PIXELS_PER_SIDE = 2**16
MOST_VALUES = 2**42
_BEST_PACKING = 1100  # the factor that deflate reaches on zeros
_SMALL = 2**22  # values
_PART = 2**18  # values that one thread reads at a time, which then stay in its cache


Memory = dict[object, tuple["Stored", Array]]  # of the rows that have been read
_remembered: ContextVar[Memory | None] = ContextVar("rows", default=None)


@contextmanager
def remembering(memory: Memory | None = None) -> Iterator[None]:
    """Within it, the same rows are read once. Each read of a compressed file decodes it all.

    They are put into `memory`, if that is given, and what it holds already is not read at all.
    """
    token = _remembered.set({} if memory is None else memory)
    try:
        yield
    finally:
        _remembered.reset(token)


@contextmanager
def forgetting() -> Iterator[None]:
    """Within it, no rows are remembered, even inside `remembering`."""
    token = _remembered.set(None)
    try:
        yield
    finally:
        _remembered.reset(token)


class UnreadableError(ValueError):
    """A scan's file is damaged or cut short. The message names the file and the cause.

    Examples
    --------
    >>> from pathlib import Path
    >>> import abba
    >>> written = Path("cut.npz").write_bytes(b"PK\\3\\4")
    >>> try:
    ...     abba.load_scan("cut.npz")
    ... except abba.frontend.UnreadableError as error:
    ...     print("cut.npz" in str(error))
    True
    """


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Libraries raise all kinds of exceptions on a damaged file. This makes them one kind."""
    try:
        yield
    except (UnreadableError, FileNotFoundError, PermissionError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise UnreadableError(
            f"cannot read {path}: it is damaged or truncated ({error or type(error).__name__})"
        ) from error


def check_holds(path: Path, shape: Shape, dtype: np.dtype[Any], packed: bool = False) -> None:
    """Raises if the file is too short for these values, even if they are `packed` by a codec."""
    needed, available = math.prod(shape) * dtype.itemsize, path.stat().st_size
    if needed > available * (_BEST_PACKING if packed else 1):
        raise UnreadableError(
            f"{path} is truncated: shape {shape} needs {needed} bytes but there are {available}"
        )


@dataclass(frozen=True)
class Stored(ABC):
    path: Path
    name: str  # within the file
    shape: Shape
    dtype: np.dtype[Any]

    @property
    def files(self) -> list[Path]:
        return [self.path]

    @property
    def label(self) -> str:
        return f"{self.name} in {self.path}" if self.name else str(self.path)

    @property
    def numeric(self) -> bool:
        return self.dtype.kind in "fiub" and min(self.shape, default=1) > 0

    @property
    def grain(self) -> Shape:
        """The block that must be decoded to get at one value."""
        return (1,) * len(self.shape)

    @property
    def reads_in_parts(self) -> bool:
        """Whether threads can each read some of the first axis, at no more cost than one read."""
        return False

    def blocks(self, length: int, index: tuple[slice, ...]) -> Iterator[Array]:
        """All of the first axis, this much at a time. `index` is for the other axes."""
        for first in range(0, self.shape[0], length):
            yield self.read((slice(first, first + length), *index))

    @abstractmethod
    def _read(self, index: tuple[slice, ...]) -> Array:
        """One ascending slice per axis."""

    def read(self, index: tuple[slice, ...]) -> Array:
        checkpoint()
        with reading(self.path):
            return self._read(index)

    def values(self) -> Array:
        """All of a small array, flat."""
        if not self.numeric or math.prod(self.shape) > MOST_FRAMES:
            raise UnreadableError(f"{self.label} is not a list of at most {MOST_FRAMES} numbers")
        return np.asarray(self.read((slice(None),) * len(self.shape)), float).reshape(-1)


@dataclass(frozen=True)
class InPages(Stored):
    """One frame or several, each of which is decoded whole."""

    @property
    def grain(self) -> Shape:
        return (1, *self.shape[-2:])[-len(self.shape) :]


@dataclass(frozen=True)
class InMemory(Stored):
    array: Array

    def _read(self, index: tuple[slice, ...]) -> Array:
        return self.array[index]

    @property
    def files(self) -> list[Path]:
        return []


@dataclass(frozen=True)
class Reversed(Stored):
    """An array stored in Fortran's order."""

    inner: Stored

    @classmethod
    def of(cls, inner: Stored) -> Reversed:
        return cls(inner.path, inner.name, inner.shape[::-1], inner.dtype, inner)

    @property
    def grain(self) -> Shape:
        return self.inner.grain[::-1]

    def _read(self, index: tuple[slice, ...]) -> Array:
        return self.inner._read(index[::-1]).T


@dataclass(frozen=True)
class Flipped(Stored):
    """An array that is stored backwards along some axes."""

    inner: Stored
    axes: tuple[int, ...]

    @classmethod
    def of(cls, inner: Stored, axes: tuple[int, ...]) -> Flipped:
        return cls(inner.path, inner.name, inner.shape, inner.dtype, inner, axes)

    @property
    def files(self) -> list[Path]:
        return self.inner.files

    @property
    def grain(self) -> Shape:
        return self.inner.grain

    @property
    def reads_in_parts(self) -> bool:
        return self.inner.reads_in_parts

    def _read(self, index: tuple[slice, ...]) -> Array:
        parts = list(index)
        for axis in self.axes:
            mirrored = range(self.shape[axis])[::-1][index[axis]]
            parts[axis] = slice(mirrored[-1], mirrored[0] + 1, -mirrored.step)
        return np.flip(self.inner._read(tuple(parts)), self.axes)


@dataclass(frozen=True)
class Contiguous(Stored):
    """Raw values in C order. They are read, as mapped pages would count as the reader's memory."""

    offset: int

    @property
    def reads_in_parts(self) -> bool:
        return self.grain[0] == 1

    def _open(self) -> AbstractContextManager[IO[bytes]]:
        return self.path.open("rb")

    def check_length(self, available: int) -> None:
        if (needed := self.offset + math.prod(self.shape) * self.dtype.itemsize) > available:
            raise UnreadableError(
                f"{self.label} is truncated: shape {self.shape} needs {needed} bytes "
                f"but there are {available}"
            )

    def _read(self, index: tuple[slice, ...]) -> Array:
        with self._open() as file:
            return self._read_from(file, index)

    def blocks(self, length: int, index: tuple[slice, ...]) -> Iterator[Array]:
        with reading(self.path), self._open() as file:  # a compressed stream cannot skip ahead
            for first in range(0, self.shape[0], length):
                yield self._read_from(file, (slice(first, first + length), *index))

    def _read_from(self, file: IO[bytes], index: tuple[slice, ...]) -> Array:
        extra = max(3 - len(self.shape), 0)
        shape, index = (1,) * extra + self.shape, (slice(None),) * extra + index
        wanted = [range(size)[part] for size, part in zip(shape, index, strict=True)]
        line = math.prod(shape[2:]) * self.dtype.itemsize
        together = len(wanted[1]) if wanted[1].step == 1 else 1
        out = np.empty([len(part) for part in wanted], self.dtype)
        is_whole = out.shape[2:] == shape[2:]  # then the lines go straight into their place
        for i, plane in enumerate(wanted[0]):
            checkpoint()
            for j in range(0, len(wanted[1]), together):
                file.seek(self.offset + (plane * shape[1] + wanted[1][j]) * line)
                part = out[i, j : j + together]
                lines = part if is_whole else np.empty((together, *shape[2:]), self.dtype)
                if file.readinto(lines.reshape(-1).view(np.uint8)) < lines.nbytes:  # type: ignore[attr-defined]
                    raise EOFError("it ends too soon")
                if not is_whole:
                    part[...] = lines[(slice(None), *index[2:])]
        return out.reshape(out.shape[extra:])


@dataclass(frozen=True)
class Frames:
    """A stored array seen as (frames, rows, columns), or some of its frames."""

    stored: Stored
    axes: str  # a letter per stored axis: a(ngles), r(ows), c(olumns), or - for a length of one
    runs: tuple[range, ...] | None = None
    columns: range | None = None  # those that are used, if not all
    signed: str | None = None  # "wrapped" or "shifted", if the file has counts as signed integers

    @classmethod
    def of(cls, stored: Stored, axes: str | None = None, *, plane: str = "ac") -> Frames:
        """`plane` is what a 2D array is, if `axes` does not say."""
        shape = stored.shape
        if not stored.numeric:
            raise UnreadableError(
                f"{stored.label} has shape {shape} and type {stored.dtype} "
                "but must hold real numbers"
            )
        if axes is None:
            axes = {1: "c", 2: plane}.get(len(shape), "arc")
        if len(axes) != len(shape):
            long = [size > 1 for size in shape]
            letters = list(axes if sum(long) == len(axes) else plane if axes == "arc" else "")
            if sum(long) != len(letters):
                raise UnreadableError(
                    f"{stored.label} has shape {shape} but must have {len(axes)} axes"
                )
            axes = "".join(letters.pop(0) if keep else "-" for keep in long)
        if max(shape) > MOST_FRAMES or math.prod(shape) > MOST_VALUES:
            raise _too_large(stored)
        return cls(stored, axes)

    def check_size(self) -> None:
        """Once it is settled which axis is which."""
        if max(self.shape[1:]) > MOST_PIXELS_PER_SIDE:
            raise _too_large(self.stored)

    @property
    def shape(self) -> Shape:
        sizes = dict(zip(self.axes, self.stored.shape, strict=True))
        frames = sizes.get("a", 1) if self.runs is None else sum(map(len, self.runs))
        return frames, sizes.get("r", 1), len(self.columns or range(sizes.get("c", 1)))

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the values, which is not the stored one if those are `signed`."""
        return np.dtype(f"u{self.stored.dtype.itemsize}") if self.signed else self.stored.dtype

    @property
    def first_column(self) -> int:
        """Of those that are used, counted as in the file."""
        return self.columns.start if self.columns else 0

    def where(self, chosen: Array) -> Frames:
        edges = np.flatnonzero(np.diff(chosen.astype(int), prepend=0, append=0)).tolist()
        return replace(self, runs=tuple(map(range, edges[::2], edges[1::2])))

    def only(self, *frames: int) -> Frames:
        runs = self.runs or (range(self.shape[0]),)
        stored = np.concatenate([np.arange(r.start, r.stop, r.step) for r in runs])[list(frames)]
        # Even steps are read in one go, as a compressed stream starts over for each run.
        step = max(int(np.median(np.diff(stored))), 1) if len(stored) > 2 else 1
        parts = np.split(stored, np.flatnonzero(np.diff(stored) != step) + 1)
        return replace(self, runs=tuple(range(part[0], part[-1] + 1, step) for part in parts))

    def read(self, rows: range) -> Array:
        """These rows of every frame, as float32."""
        if (memory := _remembered.get()) is None:
            return self._read(rows)
        key = (id(self.stored), self.axes, self.runs, self.columns, self.signed, rows)
        if key not in memory:
            memory[key] = (self.stored, self._read(rows))  # the first keeps its id from reuse
        return memory[key][1].copy()

    def readings(self, rows: range) -> Array:
        """As `read`, but counts may keep their own type."""
        return (
            self.read_as_stored(rows, _spare.empty)
            if _remembered.get() is None
            else self.read(rows)
        )

    def _block(self, index: tuple[slice, ...]) -> Array:
        """A small array that is decoded by whole frames is remembered whole."""
        memory, stored = _remembered.get(), self.stored
        by_frames = "r" in self.axes and stored.grain[self.axes.index("r")] >= self.shape[1] > 1
        if memory is None or not by_frames or math.prod(stored.shape) > _SMALL:
            return stored.read(index)
        if id(stored) not in memory:
            memory[id(stored)] = (stored, stored.read((slice(None),) * len(index)))
        return memory[id(stored)][1][index]

    def read_as_stored(self, rows: range, allocate: Callable[[Shape, Any], Array]) -> Array:
        """Counts of 8 or 16 bits stay so, and others become float32. `allocate` gives the room."""
        kind = self.dtype
        kind = (
            kind.newbyteorder("=") if kind.kind in "iu" and kind.itemsize <= 2 else np.dtype("f4")
        )
        return self._fill(allocate((self.shape[0], len(rows), self.shape[2]), kind), rows)

    def _read(self, rows: range) -> Array:
        return self._fill(np.empty((self.shape[0], len(rows), self.shape[2]), np.float32), rows)

    def _fill(self, out: Array, rows: range) -> Array:
        present = [letter for letter in "arc-" if letter in self.axes]
        order = sorted(range(len(self.axes)), key=lambda axis: present.index(self.axes[axis]))

        def fill(piece: tuple[int, range]) -> None:
            done, run = piece
            parts = {
                "a": slice(run.start, run.stop, run.step),
                "r": slice(rows.start, rows[-1] + 1, rows.step),
            }
            if self.columns:
                parts["c"] = slice(self.columns.start, self.columns.stop)
            block = self._block(tuple(parts.get(letter, slice(None)) for letter in self.axes))
            if self.signed:
                half = 1 << (8 * self.dtype.itemsize - 1)
                block = block.astype(self.dtype) ^ (half if self.signed == "shifted" else 0)
            with np.errstate(over="ignore", invalid="ignore"):
                out[done : done + len(run)] = block.transpose(order).reshape(
                    len(run), *out.shape[1:]
                )

        runs = self.runs or (range(len(out)),)
        in_parts = self.axes[0] == "a" and self.stored.reads_in_parts and out.size > _SMALL
        if in_parts:
            step = max(_PART // out[0].size, 1)
            runs = tuple(run[at : at + step] for run in runs for at in range(0, len(run), step))
        on_threads(
            fill, [*zip(accumulate(map(len, runs), initial=0), runs, strict=False)], in_parts
        )
        return out


def _too_large(stored: Stored) -> UnreadableError:
    return UnreadableError(
        f"{stored.label} has shape {stored.shape}, beyond the limit of {MOST_FRAMES} frames, "
        f"{MOST_PIXELS_PER_SIDE} rows or columns and {MOST_VALUES:.2g} values"
    )
