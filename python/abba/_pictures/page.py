"""A page with rows of pictures and some lines of text, as a PNG."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np

from abba._checks import Array
from abba._pictures.drawing import font_of, grey_scale, in_greys, one_line, round_numbers

# All in pixels of the picture.
_WIDTH, _GAP, _LINE, _TICK = 1260, 12, 20, 4
_GRAPH = 165  # the height of a panel with axes
_LEFT, _BELOW = 68, 44  # of that panel, for its ticks and labels
_TITLE, _TEXT = 15, 13

_LETTERS, _MOST_LINES = 165, 16  # of the text
_CURVE, _MARK, _GRID = (31, 119, 180), (255, 127, 14), (225, 225, 225)


@dataclass(frozen=True, eq=False)
class Panel:
    """One picture of a page: an image in greys, or a curve.

    Attributes
    ----------
    values : array
        An image's (rows, columns), or a curve's heights.
    title : str
    limits : tuple, optional
        The values of black and of white. By default outliers are left out.
    labels : tuple of str, optional
        Of the horizontal and of the vertical axis. An image without them has no axes, and keeps
        its shape.
    columns, rows : range, optional
        The numbers that the axes give an image's columns and rows, if those do not count from 0.
    marked : float, optional
        The column at which a line is drawn, in those numbers.

    Examples
    --------
    >>> import abba
    >>> abba.frontend.Panel(abba.shepp_logan(64), "A phantom").title
    'A phantom'
    """

    values: Array
    title: str
    limits: tuple[float, float] | None = None
    labels: tuple[str, str] | None = None
    columns: range | None = None
    rows: range | None = None
    marked: float | None = None


class _Span(NamedTuple):
    """The numbers at the two ends of an axis, and the pixels at which those lie."""

    first: float
    last: float
    start: float
    stop: float

    @classmethod
    def of(cls, indices: range, start: int, stop: int) -> _Span:
        """The axis of the pixels that stand for these indices."""
        return cls(indices[0] - indices.step / 2, indices[-1] + indices.step / 2, start, stop)

    def at(self, number: float) -> float:
        return self.start + (number - self.first) / (self.last - self.first) * (
            self.stop - self.start
        )


class _Page:
    """It is drawn from the top down."""

    def __init__(self, height: int) -> None:
        from PIL import Image, ImageDraw

        self.image, self.top = Image.new("RGB", (_WIDTH, height), "white"), _GAP // 2
        self._pen, self._title, self._text = (
            ImageDraw.Draw(self.image),
            font_of(_TITLE),
            font_of(_TEXT),
        )

    def add_heading(self, text: str) -> None:
        self._pen.text((_WIDTH / 2, self.top), one_line(text), "black", self._title, "ma")
        self.top += _LINE

    def add_line(self, text: str) -> None:
        self._pen.text((_GAP, self.top), text, "black", self._text)
        self.top += _LINE

    def add_row(self, panels: Sequence[Panel]) -> None:
        width, top = _WIDTH // len(panels), self.top + _LINE + _TICK
        for index, panel in enumerate(panels):
            left, right = index * width + _GAP, (index + 1) * width - _GAP
            left += _LEFT * bool(panel.labels)
            title = one_line(panel.title)
            font = self._title if self._title.getlength(title) < width - _GAP else self._text
            self._pen.text(((left + right) / 2, self.top), title, "black", font, "ma")
            if panel.labels:
                self._draw_graph(panel, left, right, top, top + _GRAPH)
            else:
                size = _fitted(panel, right - left)
                picture = in_greys(panel.values, grey_scale(panel.values, panel.limits), *size)
                self.image.paste(picture, ((left + right - size[0]) // 2, top))
        self.top += _height_of(panels)

    def _draw_graph(self, panel: Panel, left: int, right: int, top: int, bottom: int) -> None:
        values, pen = np.nan_to_num(panel.values, posinf=0, neginf=0), self._pen
        across = _Span.of(panel.columns or range(values.shape[-1]), left, right)
        if values.ndim == 2:
            down = _Span.of(panel.rows or range(len(values)), top, bottom)
            scale = grey_scale(values, panel.limits)
            self.image.paste(in_greys(values, scale, right - left, bottom - top), (left, top))
            ticks = round_numbers(down.first, down.last, finest=1)
        else:
            low, high = float(values.min()), float(values.max())
            margin = max(0.05 * (high - low), 1e-3 * abs(high), 1e-30)
            down = _Span(low - margin, high + margin, bottom, top)
            ticks = round_numbers(down.first, down.last)
            for tick in ticks:
                pen.line((left, down.at(tick), right, down.at(tick)), _GRID)
            pen.line([(across.at(x), down.at(y)) for x, y in enumerate(values.tolist())], _CURVE)
        if panel.marked is not None and across.first <= panel.marked <= across.last:
            pen.line((across.at(panel.marked), top, across.at(panel.marked), bottom), _MARK)

        pen.rectangle((left - 1, top - 1, right, bottom), outline="black")
        for tick in ticks:
            pen.line((left - _TICK, down.at(tick), left - 1, down.at(tick)), "black")
            pen.text((left - 2 * _TICK, down.at(tick)), f"{tick:.5g}", "black", self._text, "rm")
        for tick in round_numbers(across.first, across.last, finest=1):
            pen.line((across.at(tick), bottom, across.at(tick), bottom + _TICK), "black")
            pen.text((across.at(tick), bottom + _TICK), f"{tick:g}", "black", self._text, "ma")
        self._draw_labels(panel, left, right, top, bottom)

    def _draw_labels(self, panel: Panel, left: int, right: int, top: int, bottom: int) -> None:
        from PIL import Image, ImageDraw

        assert panel.labels is not None
        below, beside = map(one_line, panel.labels)
        self._pen.text(((left + right) / 2, bottom + _LINE), below, "black", self._text, "ma")
        strip = Image.new("RGB", (bottom - top, _LINE), "white")
        ImageDraw.Draw(strip).text((strip.width / 2, 0), beside, "black", self._text, "ma")
        self.image.paste(strip.transpose(Image.Transpose.ROTATE_90), (left - _LEFT, top))


def _fitted(panel: Panel, side: int) -> tuple[int, int]:
    """The width and the height of an image that fits a square, and keeps its shape."""
    height, width = (max(round(n * side / max(panel.values.shape)), 1) for n in panel.values.shape)
    return width, height


def _height_of(panels: Sequence[Panel]) -> int:
    side = _WIDTH // len(panels) - 2 * _GAP
    heights = (_GRAPH + _BELOW if each.labels else _fitted(each, side)[1] for each in panels)
    return _LINE + _TICK + max(heights) + _GAP


def save_page(
    file: IO[bytes], rows: Sequence[str | Sequence[Panel]], lines: Sequence[str] = ()
) -> None:
    """Draw headings and rows of panels as a PNG, with some lines of text below them.

    It needs no plotting library, whose loading alone would take longer than this.

    Examples
    --------
    >>> import abba
    >>> phantom = abba.shepp_logan(64)
    >>> image = abba.frontend.Panel(phantom, "the image")
    >>> curve = abba.frontend.Panel(phantom[32], "its middle row", labels=("column", "value"))
    >>> with open("page.png", "wb") as file:
    ...     abba.frontend.save_page(file, ["A phantom", [image, curve]], ["It has no noise."])
    """
    wrapped = (textwrap.wrap(one_line(line), _LETTERS, subsequent_indent="    ") for line in lines)
    text = [part for parts in wrapped for part in parts]
    text = text[:_MOST_LINES] + ["…"] * (len(text) > _MOST_LINES)
    heights = (_LINE if isinstance(row, str) else _height_of(row) for row in rows)
    page = _Page(sum(heights) + _LINE * len(text) + _GAP)
    for row in rows:
        if isinstance(row, str):
            page.add_heading(row)
        else:
            page.add_row(row)
    for line in text:
        page.add_line(line)
    page.image.save(file, "png", compress_level=1)
