"""The page that `abba check` draws."""

from __future__ import annotations

from pathlib import Path
from typing import IO

import numpy as np

from abba import Preview
from abba._cli.checkup import Checkup
from abba.frontend import Panel, PhaseTrials, beside_fbp, display_range, save_page

_MOST_CONTRAST = 1e4  # a fainter change is rounding


def draw(file: IO[bytes], checkup: Checkup, lines: list[str]) -> None:
    """Draws the checkup's pictures, with these lines below them."""
    row = checkup.facts["shown"]
    used = round(checkup.section.center, 2)
    rows: list[str | list[Panel]] = [
        Path(checkup.facts["input"]).name,
        _of_the_data(checkup, row, used),
        _of_the_corrections(checkup),
        _of_the_centers(checkup, row, used),
    ]
    if trials := checkup.phase:
        advice = "with the right δ/β, edges are sharp and have no rim"
        rows += [f"{row} by FBP, at full resolution; {advice}", _of_the_phase(trials)]
    if denoised := checkup.denoised:
        panels = [Panel(*each) for each in beside_fbp(denoised)]
        rows += [f"{_place(denoised)}, as the full run will make it", panels]
    save_page(file, [each for each in rows if each], lines)


def _percentiles(image: np.ndarray, low: float, high: float) -> tuple[float, float]:
    black, white = np.percentile(np.nan_to_num(image, posinf=0, neginf=0), [low, high])
    return float(black), float(white)


def _of_the_data(checkup: Checkup, row: str, center: float) -> list[Panel]:
    shown, plain = checkup.projection, checkup.section.uncorrected
    return [
        Panel(
            shown.values,
            f"view {shown.view}, as it is stored",
            _percentiles(shown.values, 0.5, 99.5),
            ("column", "row"),
            shown.columns,
            shown.rows,
        ),
        Panel(
            plain,
            f"{row}, uncorrected",
            _percentiles(plain, 0.5, 99.5),
            ("column", "view"),
            shown.columns,
            marked=center,
        ),
        Panel(
            100 * checkup.section.beam,
            "the beam, or the detector's edge",
            labels=("view", "% of the flat"),
        ),
    ]


def _of_the_corrections(checkup: Checkup) -> list[Panel]:
    row, after = checkup.corrected.name, checkup.after
    greys = display_range(after)
    taken = checkup.before - after
    title, half = "they change nothing in this row", (greys[1] - greys[0]) / 2
    most = _percentiles(abs(taken), 0, 99.5)[1] or abs(taken).max()
    if most > half / _MOST_CONTRAST:
        contrast = max(round(half / most), 2)
        title, half = f"what they took out, at {contrast} times the contrast", half / contrast
    return [
        Panel(checkup.before, f"{row}, before the corrections", greys),
        Panel(after, f"{row}, after them", greys),
        Panel(taken, title, (-half, half)),
    ]


def _of_the_centers(checkup: Checkup, row: str, used: float) -> list[Panel]:
    """The middle of the slice about each centre."""
    size, greys, panels = len(checkup.centers[used]), display_range(checkup.centers[used]), []
    middle = (slice(size // 4, size - size // 4),) * 2
    for center, image in checkup.centers.items():
        cut = max((len(image) - size) // 2, 0)
        title = f"{row}, centre {center:g}" + " (used)" * (center == used)
        panels.append(Panel(image[cut:, cut:][middle], title, greys))
    return panels


def _of_the_phase(trials: PhaseTrials) -> list[Panel]:
    low, high = _percentiles([*trials.slices.values()][-2], 0.5, 99.5)
    margin = (high - low) / 2  # or rims would not show
    greys = low - margin, high + margin
    return [Panel(image, title, greys) for title, image in trials.slices.items()]


def _place(denoised: Preview) -> str:
    """Where the slice lies, in words such as "row 70, slice 10"."""
    name, rows = f"slice {denoised.index}", denoised.rows
    if rows is None:
        return f"{name} of the volume"
    return f"row {rows[0]}, {name}" if len(rows) == 1 else f"rows {rows[0]} to {rows[-1]}, {name}"
