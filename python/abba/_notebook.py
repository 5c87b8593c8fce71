"""HTML for Jupyter: a table of facts beside a small picture. All text is escaped."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Iterable, Mapping

import numpy as np

from abba._checks import Array, printable
from abba._display import display_range

_SIDE = 256  # pixels


def card(
    title: str,
    facts: Mapping[str, object],
    picture: Array | None = None,
    warnings: Iterable[str] = (),
) -> str:
    """Of a `picture` with more than two axes, the middle plane is shown."""
    rows = "".join(
        f'<tr><th style="text-align:right">{_text(name)}</th>'
        f'<td style="text-align:left">{_text(value)}</td></tr>'
        for name, value in (*facts.items(), *(("warning", text) for text in warnings))
    )
    image = "" if picture is None or picture.ndim < 2 else _image(picture)
    return (
        f"<div><b>{_text(title)}</b>"
        '<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:flex-start">'
        f'{image}<table style="max-width:40em">{rows}</table></div></div>'
    )


def _text(value: object) -> str:
    if isinstance(value, np.ndarray):
        low, high = (f"{end:.4g}" for end in (value.min(), value.max()))
        value = low if low == high else f"{low} to {high}"
    text = f"{value:.6g}" if isinstance(value, float) else printable(value)
    return html.escape(text).replace("$", "<span>$</span>")  # or MathJax would set a formula


def _image(values: Array) -> str:
    from matplotlib.image import imsave

    while values.ndim > 2:
        values = values[len(values) // 2]
    height, width = np.maximum(_SIDE * np.array(values.shape) // max(values.shape), _SIDE // 4)
    values = values[:: len(values) // (2 * _SIDE) + 1, :: values.shape[1] // (2 * _SIDE) + 1]
    low, high = display_range(values)
    imsave(file := io.BytesIO(), values, low, high, "gray", format="png")
    data = base64.b64encode(file.getvalue()).decode()
    return (
        f'<img style="width:{width}px;height:{height}px" alt="from {low:.3g} to {high:.3g}" '
        f'src="data:image/png;base64,{data}">'
    )
