"""Images side by side, as a PNG. Matplotlib takes longer to load than a small scan to solve."""

from __future__ import annotations

from typing import IO, TYPE_CHECKING

import numpy as np

from abba._checks import Array
from abba._pictures.drawing import font_of, grey_scale, in_greys, one_line, round_numbers

if TYPE_CHECKING:
    from PIL.Image import Image
    from PIL.ImageDraw import ImageDraw

Limits = tuple[float, float] | list[tuple[float, float]] | None  # of all images, or of each

# All in pixels of the picture.
_SIDE, _SIDE_ALONE = 432, 660
_LEFT, _RIGHT, _ABOVE, _BELOW = 56, 140, 76, 40  # of each image
_BAR, _GAP, _TICK = 16, 12, 4
_TEXT, _TITLE = 15, 19


def save_images(
    file: IO[bytes], images: dict[str, Array], title: str, *, label: str = "", limits: Limits = None
) -> None:
    """Each has its name above it, its pixels' numbers, and its grey scale with the `label`."""
    from PIL import Image, ImageDraw

    side = _SIDE_ALONE if len(images) == 1 else _SIDE
    width = _LEFT + side + _RIGHT
    page = Image.new("L", (width * len(images), _ABOVE + side + _BELOW), 255)
    pen, title_font = ImageDraw.Draw(page), font_of(_TITLE)
    pen.font = font_of(_TEXT)
    pen.text((page.width / 2, _GAP), one_line(title), 0, title_font, "mt")
    for index, (name, image) in enumerate(images.items()):
        scale = grey_scale(image, limits[index] if isinstance(limits, list) else limits)
        left = index * width + _LEFT
        pen.text((left + side / 2, _ABOVE - _GAP), one_line(name), 0, anchor="ms")
        _draw_image(page, pen, image, scale, left, side)
        _draw_scale(page, pen, scale, label, left + side + _GAP, side)
    page.save(file, "png", compress_level=3)


def _draw_image(
    page: Image, pen: ImageDraw, image: Array, scale: tuple[float, float], left: int, side: int
) -> None:
    zoom = side / max(image.shape)
    height, width = (max(round(size * zoom), 1) for size in image.shape)
    left, top = left + (side - width) // 2, _ABOVE + (side - height) // 2
    page.paste(in_greys(image, scale, width, height), (left, top))
    pen.rectangle((left - 1, top - 1, left + width, top + height), outline=0)
    for column in round_numbers(0, image.shape[1] - 1, finest=1):
        x, y = left + (column + 0.5) * zoom, top + height
        pen.line((x, y, x, y + _TICK), 0)
        pen.text((x, y + 2 * _TICK), f"{column:g}", 0, anchor="mt")
    for row in round_numbers(0, image.shape[0] - 1, finest=1):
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
    for value in round_numbers(low, high):
        x, y = left + _BAR, top + height * (high - value) / (high - low)
        pen.line((x, y, x + _TICK, y), 0)
        pen.text((x + 2 * _TICK, y), f"{value:.5g}", 0, anchor="lm")
    strip = Image.new("L", (side, _TITLE + _TICK), 255)
    ImageDraw.Draw(strip).text((side / 2, 0), one_line(label), 0, pen.font, "ma")
    place = left - _GAP + _RIGHT - strip.height, _ABOVE
    page.paste(strip.transpose(Image.Transpose.ROTATE_90), place)
