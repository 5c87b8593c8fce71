"""The page of pictures that `abba check` draws."""

import io

import numpy as np
import pytest
from PIL import Image

from abba.frontend import Panel, save_page


def drawn(*rows, lines=()):
    save_page(file := io.BytesIO(), rows, lines)
    return np.asarray(Image.open(file), int)


def test_an_image_keeps_its_greys_its_shape_and_its_first_row_on_top():
    image = np.array([[1.0, 1, 1, 1], [3, 3, 3, 3]])
    page = drawn([Panel(image, "", (0, 5))] + [Panel(np.ones((1, 9)), "", (0, 1))] * 2)[..., 0]
    (dark, columns), (light, _) = (np.nonzero(page == grey) for grey in (51, 153))
    assert dark.max() < light.min()
    assert np.ptp(columns) + 1 == 2 * (light.max() - dark.min() + 1)


def test_a_mark_lies_at_its_column_as_the_axis_counts_them():
    panel = Panel(np.zeros((5, 10)), "", (0, 1), ("", ""), range(100, 140, 4), marked=128)
    line = drawn([panel])[100]
    black = np.flatnonzero(line.max(axis=1) == 0)
    black, (orange,) = black[np.diff(black, append=0) == 1], np.flatnonzero(np.ptp(line, axis=1))
    assert (orange - black[1]) / np.ptp(black[1:]) == pytest.approx(7.5 / 10, abs=0.02)


@pytest.mark.parametrize("value", [0, 1e30, np.nan, np.inf])
@pytest.mark.parametrize("shape", [(1,), (7,), (1, 1), (3, 900)])
def test_odd_values_and_text_are_drawn(value, shape):
    panel = Panel(np.full(shape, value), "$x^2$ 試料\n\x1b", labels=("a", "b"), marked=-5)
    assert drawn("a heading", [panel], lines=["word " * 2000]).shape[0] < 700
