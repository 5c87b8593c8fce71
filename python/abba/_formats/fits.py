"""FITS frames, as neutron beamlines write them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from abba._checks import Array, Shape
from abba._formats.libraries import optional
from abba._formats.stored import Contiguous, Stored, UnreadableError, reading

SUFFIXES = (".fits", ".fit", ".fts")


def _library() -> ModuleType:
    return optional("astropy.io.fits", "FITS files", "fits")


@dataclass(frozen=True)
class _Image(Stored):
    """One that is compressed, and must be decoded whole."""

    unit: int  # which of the file's header-data units

    @property
    def grain(self) -> Shape:
        return self.shape

    def _read(self, index: tuple[slice, ...]) -> Array:
        with _library().open(self.path, memmap=False) as units:
            return np.asarray(units[self.unit].data.reshape(self.shape)[index], self.dtype)


@dataclass(frozen=True)
class _Scaled(Stored):
    """One that lies in the file as it is."""

    inner: Contiguous
    scale: float
    zero: float
    blank: int | None  # the integer that marks a pixel without a value

    def _read(self, index: tuple[slice, ...]) -> Array:
        stored = self.inner._read(index)
        values = stored.astype(np.promote_types(stored.dtype, np.float32))
        values *= self.scale
        values += self.zero
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values.astype(self.dtype, copy=False)


def open_file(path: Path) -> Stored:
    library = _library()
    with reading(path), library.open(path, memmap=False) as units:
        for number, unit in enumerate(units):
            if unit.is_image and len(unit.shape) in (2, 3):
                shape = tuple(unit.shape[1:] if unit.shape[:-2] == (1,) else unit.shape)
                if isinstance(unit, library.CompImageHDU) or not _is_plain(path):
                    return _Image(path, "", shape, np.dtype(np.float32), number)
                return _in_place(path, shape, unit.header, unit.fileinfo()["datLoc"])
    raise UnreadableError(f"{path} holds no image")


def _is_plain(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"SIMPLE"


def _in_place(path: Path, shape: Shape, header: Any, offset: int) -> Stored:
    bits = header["BITPIX"]
    kind = "u1" if bits == 8 else f">{'i' if bits > 0 else 'f'}{abs(bits) // 8}"
    inner = Contiguous(path, "", shape, np.dtype(kind), offset)
    inner.check_length(path.stat().st_size)
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    is_unsigned = scale == 1 and zero == 2 ** (bits - 1)  # Astropy leaves those without blanks
    blank = header.get("BLANK") if bits > 0 and not is_unsigned else None
    return _Scaled(path, "", shape, np.dtype(np.float32), inner, scale, zero, blank)
