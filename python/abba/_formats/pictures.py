"""PNG and JPEG frames. They must be grey, even if they are stored with colours."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abba._checks import Array, Shape
from abba._findings import Finding, Kind
from abba._formats.stored import Stored, UnreadableError, reading

PNG, JPEG = (".png",), (".jpg", ".jpeg")
SUFFIXES = (*PNG, *JPEG)
PNG_MAGIC, JPEG_MAGIC = b"\x89PNG", b"\xff\xd8\xff"
_DEPTH = 24  # the byte of a PNG that gives its bits per value
_TINT = 4  # levels, by which JPEG's rounding may part the colours of a grey pixel

LOSSY = Kind(
    "lossy-frames",
    "the frames are JPEG, whose lossy compression has changed their values, so fine detail and "
    "the noise in the image are not to be trusted; {remedy}",
    "use the scanner's TIFF or raw frames for measurements",
)


@dataclass(frozen=True)
class _Picture(Stored):
    is_png: bool

    @property
    def grain(self) -> Shape:
        return self.shape

    def _read(self, index: tuple[slice, ...]) -> Array:
        values = self._decoded()[index]
        if values.ndim == 3 and values.shape[2] > 2:
            if np.ptp(values[..., :3], axis=2).max() > (0 if self.is_png else _TINT):
                raise UnreadableError(
                    f"{self.path} is a colour picture, but projections have one value per pixel"
                )
            return values[..., 1]
        return values[..., 0] if values.ndim == 3 else values  # without its transparency

    def _decoded(self) -> Array:
        if self.is_png:  # Pillow would keep only 8 bits of each colour
            import imagecodecs

            return np.asarray(imagecodecs.png_decode(self.path.read_bytes()))
        from PIL import Image

        with Image.open(self.path) as picture:
            return np.asarray(picture)


def open_file(path: Path) -> Stored:
    from PIL import Image

    with reading(path), path.open("rb") as file:
        start = file.read(_DEPTH + 1)
        with Image.open(file, formats=("PNG", "JPEG")) as picture:
            is_png = picture.format == "PNG"
            dtype = np.dtype("u2" if is_png and start[_DEPTH] == 16 else "u1")
            return _Picture(path, "", picture.size[::-1], dtype, is_png)


def loss_in(array: Stored) -> list[Finding]:
    """A finding, if any of its frames is a JPEG."""
    parts = getattr(array, "parts", [array])
    return [LOSSY()] * any(isinstance(part, _Picture) and not part.is_png for part in parts)
