"""The page that `abba check` draws."""

from __future__ import annotations

import textwrap
import warnings
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from abba import Preview
from abba._cli.checkup import Checkup
from abba.frontend import PhaseTrials, beside_fbp, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_MOST_LINES = 16


def draw(file: IO[bytes], checkup: Checkup, lines: list[str]) -> None:
    from matplotlib.figure import Figure

    facts = checkup.facts
    text = [
        part
        for line in lines
        for part in textwrap.wrap(printable(line), 165, subsequent_indent="    ")
    ]
    text = text[:_MOST_LINES] + ["…"] * (len(text) > _MOST_LINES)
    height = 0.2 * len(text) + 0.2
    heights = [2.6, 4.7, 2.7, *[3.1] * bool(checkup.phase), *[4.7] * bool(checkup.denoised), height]
    figure = Figure(figsize=(14, 0.3 + sum(heights)), layout="constrained")
    parts = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    top, middle, bottom, *last, notes = (
        figure.add_subfigure(parts[row]) for row in range(len(heights))
    )
    figure.suptitle(printable(Path(facts["input"]).name), parse_math=False)

    projection, sinogram, beam = top.subplots(1, 3)
    shown, row, plain = checkup.projection, facts["shown"], checkup.section.uncorrected
    for axes, image, title, label, down in (
        (projection, shown.values, f"view {shown.view}, as it is stored", "row", shown.rows),
        (sinogram, plain, f"{row}, uncorrected", "view", range(len(plain))),
    ):
        low, high = np.percentile(np.nan_to_num(image, posinf=0, neginf=0), [0.5, 99.5])
        extent = (*_edges(shown.columns), *_edges(down)[::-1])
        axes.imshow(image, cmap="gray", vmin=low, vmax=high, aspect="auto", extent=extent)
        axes.set(title=title, xlabel="column", ylabel=label)
        axes.locator_params(integer=True, min_n_ticks=1)
    used = next(center for center, image in checkup.centers.items() if image is checkup.after)
    sinogram.axvline(used, color="C1", linewidth=0.8)
    beam.plot(100 * checkup.section.beam, linewidth=0.8)
    beam.set(title="the beam, or the detector's edge", xlabel="view", ylabel="% of the flat")
    beam.grid(alpha=0.3)

    low, high = np.percentile(checkup.after, [0.5, 99.7])
    size = len(checkup.after)
    zoom = (slice(size // 4, size - size // 4),) * 2
    change = checkup.before - checkup.after
    centers = checkup.centers
    panels = [
        (checkup.before, f"{row}, before the corrections", (low, high)),
        (checkup.after, f"{row}, after them", (low, high)),
        (
            change,
            "what they took out, at five times the contrast",
            ((low - high) / 10, (high - low) / 10),
        ),
    ]
    for center, image in centers.items():
        cut = (len(image) - size) // 2
        inner = image[max(cut, 0) :, max(cut, 0) :][zoom]
        panels.append(
            (inner, f"{row}, centre {center:g}" + " (used)" * (center == used), (low, high))
        )
    places = [*middle.subplots(1, 3), *bottom.subplots(1, len(centers))]
    if trials := checkup.phase:
        _draw_trials(last.pop(0), trials, row)
    if denoised := checkup.denoised:
        panels += beside_fbp(denoised)
        places += list(last[0].subplots(1, 3))
        last[0].suptitle(f"{_place(denoised)}, as the full run will make it")
    for axes, (image, title, (least, most)) in zip(places, panels, strict=True):
        axes.imshow(image, cmap="gray", vmin=least, vmax=most)
        axes.set_title(title)
        axes.set_axis_off()
    notes.text(
        0.01, 0.95, "\n".join(text), va="top", fontsize=9.5, parse_math=False, linespacing=1.4
    )
    save_figure(figure, file, dpi=90)


def _draw_trials(part: SubFigure, trials: PhaseTrials, row: str) -> None:
    part.suptitle(
        f"{row} by FBP, at full resolution; with the right δ/β, edges are sharp and have no rim"
    )
    low, high = np.percentile([*trials.slices.values()][-2], [0.5, 99.5])
    margin = (high - low) / 2  # or rims would not show
    places = part.subplots(1, len(trials.slices))
    for axes, (title, image) in zip(places, trials.slices.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=low - margin, vmax=high + margin)
        axes.set_title(title)
        axes.set_axis_off()


def _edges(indices: range) -> tuple[float, float]:
    """Where the pixels that stand for these indices begin and end."""
    return indices[0] - indices.step / 2, indices[-1] + indices.step / 2


def _place(denoised: Preview) -> str:
    """Where the slice lies, in words such as "row 70, slice 10"."""
    name, rows = f"slice {denoised.index}", denoised.rows
    if rows is None:
        return f"{name} of the volume"
    return f"row {rows[0]}, {name}" if len(rows) == 1 else f"rows {rows[0]} to {rows[-1]}, {name}"


def save_figure(figure: Figure, file: IO[bytes], dpi: int) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in any script is fine
        figure.savefig(file, format="png", dpi=dpi)
