"""NumPy's .npy and .npz. Only headers and raw numbers are read, so nothing is unpickled."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import IO

from numpy.lib import format as npy_format

from abba._checks import Shape
from abba._formats.stored import Contiguous, Reversed, Stored, UnreadableError

_MOST_HEADER = 1 << 14  # bytes; NumPy itself refuses more than 10000


@dataclass(frozen=True)
class _Member(Contiguous):
    @property
    def grain(self) -> Shape:
        return self.shape

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:  # type: ignore[override]
        with zipfile.ZipFile(self.path) as archive, archive.open(f"{self.name}.npy") as file:
            yield file


def _from_header(
    kind: type[Contiguous], path: Path, name: str, file: IO[bytes], size: int
) -> Stored:
    file = BytesIO(file.read(_MOST_HEADER))  # or NumPy would allocate whatever length is claimed
    first_version = npy_format.read_magic(file) == (1, 0)
    read = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    array = kind(path, name, shape[::-1] if fortran else shape, dtype, file.tell())
    if not dtype.hasobject:
        array.check_length(size)
    return Reversed.of(array) if fortran else array


def open_npy(path: Path) -> Stored:
    with path.open("rb") as file:
        array = _from_header(Contiguous, path, "", file, path.stat().st_size)
    if array.dtype.hasobject:
        raise UnreadableError(
            f"{path} holds pickled objects, which abba never loads; save plain numbers"
        )
    return array


def open_npz(path: Path) -> dict[str, Stored]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if (name := member.filename.removesuffix(".npy")) != member.filename:
                with archive.open(member) as file:
                    arrays[name] = _from_header(_Member, path, name, file, member.file_size)
    return arrays
