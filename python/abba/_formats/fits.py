"""FITS frames, as neutron beamlines write them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np

from abba._checks import Array, Shape
from abba._formats.stored import Stored, UnreadableError, reading

SUFFIXES = (".fits", ".fit", ".fts")


def _library() -> ModuleType:
    try:
        from astropy.io import fits
    except ImportError as error:
        raise ImportError(
            'FITS files need Astropy; from the source folder, `pip install ".[fits]"`'
        ) from error
    library: ModuleType = fits
    return library


@dataclass(frozen=True)
class _Image(Stored):
    unit: int  # which of the file's header-data units

    @property
    def grain(self) -> Shape:
        return self.shape

    def _read(self, index: tuple[slice, ...]) -> Array:
        with _library().open(self.path, memmap=False) as units:
            return np.asarray(units[self.unit].data.reshape(self.shape)[index], self.dtype)


def open_file(path: Path) -> Stored:
    library = _library()
    with reading(path), library.open(path, memmap=False) as units:
        for number, unit in enumerate(units):
            if unit.is_image and len(unit.shape) in (2, 3):
                shape = tuple(unit.shape[1:] if unit.shape[:-2] == (1,) else unit.shape)
                return _Image(path, "", shape, np.dtype(np.float32), number)
    raise UnreadableError(f"{path} holds no image")
