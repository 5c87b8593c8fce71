"""The page of pictures that `abba check` draws."""

import io

import numpy as np
import pytest
from PIL import Image

import abba
from abba.frontend import Panel, save_page
from problems import lopsided, views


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


@pytest.fixture
def page(run, monkeypatch):
    """Runs the check, and gives the panels of its page by their titles."""
    rows = []
    monkeypatch.setattr("abba._cli.sheet.save_page", lambda file, drawn, lines: rows.extend(drawn))

    def panels(*arguments):
        run("check", *arguments)
        return {each.title: each for row in rows if not isinstance(row, str) for each in row}

    return panels


def titled(panels, words):
    (found,) = (panel for title, panel in panels.items() if words in title)
    return found


CONE = "--arc", 360, "--source-origin", 400, "--origin-detector", 0
ROD = np.broadcast_to(lopsided(abba.ParallelBeam(views(4), 48))[0], (24, 48, 48))


def rod(geometry):
    """A scan of an object that is the same in all slices, and has no mirror symmetry."""
    data = abba.projectors(geometry)[0] @ np.ascontiguousarray(
        ROD if geometry.ndim == 3 else ROD[0]
    )
    return data if data.ndim == 3 else np.repeat(data[:, None], len(ROD), axis=1)


@pytest.mark.parametrize("flags", [("--arc", 360), CONE])
def test_the_page_shows_what_the_correction_of_a_roll_takes_out(page, flags):
    data = rod(abba.ParallelBeam(views(120, 360), 48))
    np.save("a.npy", 0.02 * abba.prepare.straighten(data, -4, center=23.5))
    panels = page("a.npy", *flags, "--roll", 4, "--center", 23.5, "--method", "fbp")
    before, after, taken = (titled(panels, w) for w in ("before the", "after them", "took out"))
    assert abba.rre(after.values, before.values) > 0.02
    assert after.values.std() > before.values.std()  # a wrong centre blurs a full turn's slice
    assert np.percentile(abs(taken.values), 99) > taken.limits[1] / 2


def test_the_page_says_if_the_corrections_take_nothing_out(page):
    np.save("a.npy", 0.02 * rod(abba.ParallelBeam(views(60), 48)))
    assert "they change nothing in this row" in page("a.npy", "--arc", 180, "--no-correct")


@pytest.mark.parametrize("flags", [CONE, ("--arc", 360), ("--arc", 360, "--right-handed")])
def test_all_slices_on_the_page_lie_the_same_way_up(page, flags):
    cone = abba.ConeBeam(views(120, 360), (24, 48), source_origin=400.0, origin_detector=0.0)
    np.save("a.npy", abba.add_noise(0.02 * rod(cone), 0.01))
    panels = page("a.npy", *flags, "--center", 23.5)
    final, quick = titled(panels, "abba: noise").values, titled(panels, "after them").values
    assert abba.rre(quick, final) < abba.rre(quick[::-1], final) / 2
    np.testing.assert_array_equal(titled(panels, "(used)").values, quick[12:36, 12:36])
