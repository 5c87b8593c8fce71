"""Series of files with a frame or a few in each: TIFF, FITS, EDF, DICOM, pictures or raw."""

from __future__ import annotations

import glob
import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any, cast

import numpy as np

from abba._checks import Array, Shape
from abba._formats import dicom, edf, fits, pictures, raw, tiff
from abba._formats.own_outputs import without_own_outputs
from abba._formats.raw import RawFormat
from abba._formats.stored import Contiguous, Stored, UnreadableError, reading
from abba._monitor import checkpoint, counted

MEASURED = (*tiff.SUFFIXES, *fits.SUFFIXES)  # pictures are more often previews
_SUFFIXES = {
    "TIFF": tiff.SUFFIXES,
    "FITS": fits.SUFFIXES,
    "EDF": edf.SUFFIXES,
    "DICOM": dicom.SUFFIXES,
    "PNG": pictures.PNG,
    "JPEG": pictures.JPEG,
    "BMP": pictures.BMP,
}
OPENERS: dict[str, Callable[[Path], Stored]] = {
    "TIFF": tiff.open_file,
    "FITS": fits.open_file,
    "EDF": edf.open_file,
    "DICOM": dicom.open_file,
    **dict.fromkeys(("PNG", "JPEG", "BMP"), pictures.open_file),
}
_FEWEST = 8  # frames of a scan
_OF_ANGLES = re.compile("angle|theta", re.IGNORECASE)


@dataclass(frozen=True)
class Files(Stored):
    """The frames of several files, end to end."""

    parts: tuple[Stored, ...]

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(part.path for part in self.parts))

    @cached_property
    def grain(self) -> Shape:
        return 1, *np.max([part.grain[-2:] for part in self.parts], axis=0).tolist()

    @cached_property
    def reads_in_parts(self) -> bool:
        # The other formats' libraries are not known to be safe in threads.
        is_safe = all(format_of(part.path) in ("TIFF", "raw", "PNG") for part in self.parts)
        return is_safe and all(part.reads_in_parts or len(part.shape) == 2 for part in self.parts)

    @cached_property
    def _firsts(self) -> list[int]:
        """The first frame of each file, and then the number of all frames."""
        return [*accumulate(map(_frames_of, self.parts), initial=0)]

    @cached_property
    def _are_plain(self) -> bool:
        """Whether each file has one frame of raw values, all of one type."""
        return all(
            type(part) is Contiguous and len(part.shape) == 2 and part.dtype == self.dtype
            for part in self.parts
        )

    def _read(self, index: tuple[slice, ...]) -> Array:
        if self._are_plain:
            parts = cast(tuple[Contiguous, ...], self.parts[index[0]])
            return _rows_of(parts, range(self.shape[1])[index[1]])[..., index[2]]
        wanted, planes = range(self.shape[0])[index[0]], []
        while wanted:
            file = bisect_right(self._firsts, wanted[0]) - 1
            part, first = self.parts[file], self._firsts[file]
            own = wanted[: bisect_left(wanted, self._firsts[file + 1])]
            pages = slice(own.start - first, own.stop - first, own.step)
            block = part.read((pages, *index[1:])[-len(part.shape) :])
            planes.append(block.reshape(len(own), *block.shape[-2:]).copy())
            wanted = wanted[len(own) :]
        return np.concatenate(planes)


def _rows_of(frames: tuple[Contiguous, ...], rows: range) -> Array:
    """These rows of raw frames. The decisions read a few rows of thousands of files, many times."""
    columns, dtype = frames[0].shape[1], frames[0].dtype
    out = np.empty((len(frames), len(rows), columns), dtype)
    line, room = columns * dtype.itemsize, out.reshape(-1).view(np.uint8).data
    stretches = [rows] if rows.step == 1 else [range(row, row + 1) for row in rows]
    for frame in frames:
        checkpoint()
        with reading(frame.path), open(frame.path, "rb", buffering=0) as file:
            for stretch in stretches:
                file.seek(frame.offset + stretch.start * line)
                left = len(stretch) * line
                while left:
                    if not (count := file.readinto(room[:left])):
                        raise EOFError("it ends too soon")
                    room, left = room[count:], left - count
    return out


def _frames_of(part: Stored) -> int:
    return part.shape[0] if len(part.shape) > 2 else 1


def format_of(path: Path) -> str:
    """By its suffix. A DICOM file may have none."""
    named = (name for name, ends in _SUFFIXES.items() if path.suffix.lower() in ends)
    return next(named, None) or ("DICOM" if _is_unnamed_dicom(path) else "raw")


def _is_unnamed_dicom(path: Path) -> bool:
    has_no_suffix = not path.suffix or path.suffix[1:].isdigit()  # as a UID's last number is none
    return (
        has_no_suffix
        and path.name.upper() != "DICOMDIR"
        and path.is_file()
        and dicom.is_dicom(path)
    )


def _open(path: Path, raw_format: RawFormat | None) -> Stored:
    kind = format_of(path)
    return raw.open_file(path, raw_format) if kind == "raw" else OPENERS[kind](path)


def open_files(paths: list[Path], raw_format: RawFormat | None = None) -> Stored:
    opened: list[Stored] = []
    for path in counted("reading", paths, "file"):
        opened.append((opened and tiff.twin_of(opened[-1], path)) or _open(path, raw_format))
    parts = dicom.in_order(tuple(opened))
    for part in parts:
        if part.shape[-2:] != parts[0].shape[-2:]:
            raise UnreadableError(
                f"{part.path} has shape {part.shape} but {paths[0].name} has {parts[0].shape}"
            )
        if format_of(part.path) in ("PNG", "JPEG") and part.dtype != parts[0].dtype:
            raise UnreadableError(
                f"{part.path} holds {part.dtype} but {paths[0].name} holds {parts[0].dtype}"
            )
    shape = (sum(map(_frames_of, parts)), *parts[0].shape[-2:])
    return Files(paths[0].parent, "", shape, parts[0].dtype, parts)


def _natural(path: Path) -> list[Any]:
    """Sorts proj_2 before proj_10."""
    return [
        int(part) if i % 2 else part
        for i, part in enumerate(re.split(r"([0-9]+)", str(path).lower()))
    ]


def _ending_in(suffixes: Collection[str], paths: Iterable[Path]) -> list[Path]:
    wanted = (p for p in paths if p.suffix.lower() in suffixes and not p.name.startswith("."))
    return sorted(wanted, key=_natural)


def _frames_among(paths: list[Path], raw_format: RawFormat | None) -> list[Path]:
    """Those of the kind that the frames are of."""
    bare = [p for p in _ending_in(raw.SUFFIXES, paths) if not _OF_ANGLES.search(p.name)]
    if raw_format is not None and bare:
        return bare
    measured, drawn = (
        _ending_in(MEASURED, paths),
        _ending_in((*pictures.PNG, *pictures.JPEG), paths),
    )
    if not measured and len(drawn) < _FEWEST:  # beside other frames, bitmaps are a vendor's slices
        drawn = max(drawn, _ending_in(pictures.BMP, paths), key=len)
    if len(measured) < _FEWEST:
        others = _ending_in(edf.SUFFIXES, paths) or _dicom_among(paths)
        if others and (not measured or len(others) >= _FEWEST):
            return others
    if len(measured) < _FEWEST <= len(drawn):
        frames = sum(_frames_of(_open(path, None)) for path in measured)
        return measured if frames >= _FEWEST else sorted(measured + drawn, key=_natural)
    return measured or max(drawn, bare, key=len)


def _dicom_among(paths: list[Path]) -> list[Path]:
    return sorted((path for path in paths if format_of(path) == "DICOM"), key=_natural)


def matching(pattern: Path, raw_format: RawFormat | None = None) -> list[Path]:
    """What exists of the path stands for itself, even if it has brackets."""
    root = next(parent for parent in pattern.parents if parent.is_dir())
    rest = str(pattern.relative_to(root))
    for spelling in (rest, rest.replace("[", "[[]")):
        paths = [root / name for name in glob.glob(spelling, root_dir=root)]
        if found := _frames_among(paths, raw_format):
            return found
    return []


def listing(folder: Path, depth: int) -> list[Path]:
    """All that is neither hidden nor abba's own output, down to this depth."""
    paths = [path for level in range(depth) for path in folder.glob("*/" * level + "*")]
    shown = [p for p in paths if not any(part[0] == "." for part in p.relative_to(folder).parts)]
    return without_own_outputs(shown)


def find(folder: Path, depth: int = 3) -> list[Path]:
    """The TIFF and FITS files."""
    return _ending_in(MEASURED, listing(folder, depth))


def files_in(folder: Path, depth: int = 1, raw_format: RawFormat | None = None) -> list[Path]:
    if paths := _frames_among(listing(folder, depth), raw_format):
        return paths
    raise UnreadableError(f"{folder} holds no TIFF files, and no other scan that abba knows")
