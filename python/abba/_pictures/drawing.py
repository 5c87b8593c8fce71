"""What the pictures that are drawn with Pillow share: greys, round numbers and a font."""

from __future__ import annotations

import importlib.util
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array, printable
from abba._display import display_range

if TYPE_CHECKING:
    from PIL.Image import Image
    from PIL.ImageFont import FreeTypeFont, ImageFont


def grey_scale(image: Array, limits: tuple[float, float] | None) -> tuple[float, float]:
    """The values of black and white. By default they are the image's display range."""
    low, high = display_range(image) if limits is None else limits
    if not low < high:
        low, high = image.min(), max(image.max(), np.nextafter(image.min(), np.inf))
    return float(low), float(high)


def in_greys(image: Array, scale: tuple[float, float], width: int, height: int) -> Image:
    """The image at this size. Its pixels stay sharp where they are enlarged much."""
    from PIL import Image

    with np.errstate(all="ignore"):
        grey = np.subtract(image, scale[0], dtype=float) * np.divide(255, scale[1] - scale[0])
    grey = np.fmin(np.fmax(grey, 0, out=grey), 255, out=grey)  # which makes NaN black
    picture = Image.fromarray(np.rint(grey, out=grey).astype(np.uint8))
    is_enlarged = min(height / image.shape[0], width / image.shape[1]) >= 3
    how = Image.Resampling.NEAREST if is_enlarged else Image.Resampling.HAMMING
    return picture.resize((width, height), how)


def round_numbers(low: float, high: float, finest: float = 0) -> list[float]:
    """Three to seven between these two, where a step of at least `finest` allows that."""
    rough = max((high - low) / 7, finest)
    if not 1e-300 < rough < math.inf:
        return []
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def one_line(text: str) -> str:
    """A user's text as it can be drawn."""
    return " ".join(printable(text).splitlines())


def font_of(size: int) -> FreeTypeFont | ImageFont:
    """Matplotlib's own, which has many scripts, if it is in its usual place."""
    from PIL import ImageFont

    package = importlib.util.find_spec("matplotlib")
    if package and package.origin:
        path = Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf"
        if path.is_file():
            return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)
    return ImageFont.load_default(size)
