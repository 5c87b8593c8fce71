"""PNG, JPEG and BMP frames. One in colour gives the mean of its red, green and blue."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abba._checks import Array, Shape
from abba._findings import Finding, Kind
from abba._formats.stored import Stored, reading

PNG, JPEG, BMP = (".png",), (".jpg", ".jpeg"), (".bmp",)
SUFFIXES = (*PNG, *JPEG, *BMP)
PNG_MAGIC, JPEG_MAGIC, BMP_MAGIC = b"\x89PNG", b"\xff\xd8\xff", b"BM"
_DEPTH = 24  # the byte of a PNG that gives its bits per value
_TINT = 4  # levels, by which JPEG's rounding may part the colours of a grey pixel

LOSSY = Kind(
    "lossy-frames",
    "the frames are JPEG, whose lossy compression has changed their values, so fine detail and "
    "the noise in the image are not to be trusted; {remedy}",
    "use the scanner's TIFF or raw frames for measurements",
)
COLOURED = Kind(
    "colour-frames",
    "the frames are in colour, so the mean of red, green and blue is taken; a colour camera's "
    "values are seldom in proportion to the light, so the image's are rough; {remedy}",
    "use linear frames of grey values for measurements",
)


@dataclass(frozen=True)
class InColour(Stored):
    """Frames whose pixels may have several values."""

    @abstractmethod
    def is_coloured(self) -> bool:
        """Whether the colours of its first frame differ."""


def grey(pixels: Array, tint: int = 0) -> Array:
    """One value for each of these (..., samples). Colours that differ by a `tint` are grey."""
    if pixels.shape[-1] < 3:
        return pixels[..., 0]  # without its transparency
    colours = pixels[..., :3]
    mean = colours.mean(axis=-1)
    mean = (np.rint(mean) if pixels.dtype.kind != "f" else mean).astype(pixels.dtype)
    return np.where(np.ptp(colours, axis=-1) > tint, mean, colours[..., 1])


def has_colours(pixels: Array, tint: int = 0) -> bool:
    """Whether the red, green and blue of any of these (..., samples) differ by more than that."""
    return bool(pixels.shape[-1] > 2 and np.ptp(pixels[..., :3], axis=-1).max() > tint)


@dataclass(frozen=True)
class _Picture(InColour):
    is_png: bool
    is_bmp: bool = False

    @property
    def grain(self) -> Shape:
        return self.shape

    @property
    def is_lossy(self) -> bool:
        return not (self.is_png or self.is_bmp)

    def is_coloured(self) -> bool:
        with reading(self.path):
            return has_colours(self._decoded(), _TINT * self.is_lossy)

    def _read(self, index: tuple[slice, ...]) -> Array:
        return grey(self._decoded()[index], _TINT * self.is_lossy)

    def _decoded(self) -> Array:
        """Its (rows, columns, samples)."""
        if self.is_png:  # Pillow would keep only 8 bits of each colour
            import imagecodecs

            return np.atleast_3d(imagecodecs.png_decode(self.path.read_bytes()))
        from PIL import Image

        with Image.open(self.path) as picture:
            plain = picture if picture.mode in ("L", "RGB") else picture.convert("RGB")
            return np.atleast_3d(np.asarray(plain))


def open_file(path: Path) -> Stored:
    from PIL import Image

    with reading(path), path.open("rb") as file:
        start = file.read(_DEPTH + 1)
        with Image.open(file, formats=("PNG", "JPEG", "BMP")) as picture:
            is_png = picture.format == "PNG"
            dtype = np.dtype("u2" if is_png and start[_DEPTH] == 16 else "u1")
            return _Picture(path, "", picture.size[::-1], dtype, is_png, picture.format == "BMP")


def loss_in(array: Stored) -> list[Finding]:
    """A finding if any of its frames is a JPEG, and one if the first is in colour."""
    parts = getattr(array, "parts", [array])
    is_lossy = any(isinstance(part, _Picture) and part.is_lossy for part in parts)
    is_coloured = isinstance(parts[0], InColour) and parts[0].is_coloured()
    return [LOSSY()] * is_lossy + [COLOURED()] * is_coloured
