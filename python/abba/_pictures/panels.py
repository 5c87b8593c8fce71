"""Images side by side, as a PNG. Matplotlib takes longer to load than a small scan to solve."""

from __future__ import annotations

import importlib.util
import math
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from abba._checks import Array, printable

if TYPE_CHECKING:
    from PIL.Image import Image
    from PIL.ImageDraw import ImageDraw
    from PIL.ImageFont import FreeTypeFont, ImageFont

Limits = tuple[float, float] | list[tuple[float, float]] | None  # of all images, or of each

# All in pixels of the picture.
_SIDE, _SIDE_ALONE = 432, 660
_LEFT, _RIGHT, _ABOVE, _BELOW = 56, 140, 76, 40  # of each image
_BAR, _GAP, _TICK = 16, 12, 4
_TEXT, _TITLE = 15, 19


def grey_scale(image: Array, limits: tuple[float, float] | None) -> tuple[float, float]:
    """The values of black and white. Outliers such as one hot pixel do not set them."""
    low, high = np.percentile(image, [0.1, 99.9]) if limits is None else limits
    if not low < high:
        low, high = image.min(), max(image.max(), np.nextafter(image.min(), np.inf))
    return float(low), float(high)


def save_images(
    file: IO[bytes], images: dict[str, Array], title: str, *, label: str = "", limits: Limits = None
) -> None:
    """Each has its name above it, its pixels' numbers, and its grey scale with the `label`."""
    from PIL import Image, ImageDraw

    side = _SIDE_ALONE if len(images) == 1 else _SIDE
    width = _LEFT + side + _RIGHT
    page = Image.new("L", (width * len(images), _ABOVE + side + _BELOW), 255)
    pen, title_font = ImageDraw.Draw(page), _font(_TITLE)
    pen.font = _font(_TEXT)
    pen.text((page.width / 2, _GAP), _one_line(title), 0, title_font, "mt")
    for index, (name, image) in enumerate(images.items()):
        scale = grey_scale(image, limits[index] if isinstance(limits, list) else limits)
        left = index * width + _LEFT
        pen.text((left + side / 2, _ABOVE - _GAP), _one_line(name), 0, anchor="ms")
        _draw_image(page, pen, image, scale, left, side)
        _draw_scale(page, pen, scale, label, left + side + _GAP, side)
    page.save(file, "png", compress_level=3)


def _draw_image(
    page: Image, pen: ImageDraw, image: Array, scale: tuple[float, float], left: int, side: int
) -> None:
    from PIL import Image

    zoom = side / max(image.shape)
    height, width = (max(round(size * zoom), 1) for size in image.shape)
    left, top = left + (side - width) // 2, _ABOVE + (side - height) // 2
    with np.errstate(all="ignore"):
        grey = np.nan_to_num((image.astype(float) - scale[0]) / (scale[1] - scale[0]))
    picture = Image.fromarray(np.rint(255 * grey.clip(0, 1)).astype(np.uint8))
    how = Image.Resampling.NEAREST if zoom >= 3 else Image.Resampling.HAMMING
    page.paste(picture.resize((width, height), how), (left, top))
    pen.rectangle((left - 1, top - 1, left + width, top + height), outline=0)
    for column in _round_numbers(0, image.shape[1] - 1, finest=1):
        x, y = left + (column + 0.5) * zoom, top + height
        pen.line((x, y, x, y + _TICK), 0)
        pen.text((x, y + 2 * _TICK), f"{column:g}", 0, anchor="mt")
    for row in _round_numbers(0, image.shape[0] - 1, finest=1):
        y = top + (row + 0.5) * zoom
        pen.line((left - _TICK, y, left - 1, y), 0)
        pen.text((left - 2 * _TICK, y), f"{row:g}", 0, anchor="rm")


def _draw_scale(
    page: Image, pen: ImageDraw, scale: tuple[float, float], label: str, left: int, side: int
) -> None:
    from PIL import Image, ImageDraw

    top, height, (low, high) = _ABOVE + side // 10, side * 8 // 10, scale
    shades = np.linspace(255, 0, height).astype(np.uint8)
    page.paste(Image.fromarray(np.repeat(shades[:, None], _BAR, axis=1)), (left, top))
    pen.rectangle((left - 1, top - 1, left + _BAR, top + height), outline=0)
    for value in _round_numbers(low, high):
        x, y = left + _BAR, top + height * (high - value) / (high - low)
        pen.line((x, y, x + _TICK, y), 0)
        pen.text((x + 2 * _TICK, y), f"{value:.5g}", 0, anchor="lm")
    strip = Image.new("L", (side, _TITLE + _TICK), 255)
    ImageDraw.Draw(strip).text((side / 2, 0), _one_line(label), 0, pen.font, "ma")
    place = left - _GAP + _RIGHT - strip.height, _ABOVE
    page.paste(strip.transpose(Image.Transpose.ROTATE_90), place)


def _round_numbers(low: float, high: float, finest: float = 0) -> list[float]:
    """Three to seven between these two, where a step of at least `finest` allows that."""
    rough = max((high - low) / 7, finest)
    if not 1e-300 < rough < math.inf:
        return []
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _one_line(text: str) -> str:
    return " ".join(printable(text).splitlines())


def _font(size: int) -> FreeTypeFont | ImageFont:
    """Matplotlib's own, which has many scripts, if it is in its usual place."""
    from PIL import ImageFont

    package = importlib.util.find_spec("matplotlib")
    if package and package.origin:
        path = Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf"
        if path.is_file():
            return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)
    return ImageFont.load_default(size)
