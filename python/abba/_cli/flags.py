"""The flags that commands share. Each has the name of the keyword that it sets."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from abba._operators import BACKS, ENGINES
from abba._operators.ramp import WINDOWS
from abba._reconstruct.job import METHODS
from abba._runtime import set_threads
from abba._scans.contents import MILLIMETRES, angle_unit
from abba._scans.options import BEAMS, DATA_KINDS
from abba._solvers.options import PRIORS, RULES, STOPS

Decorator = Callable[[Any], Any]


class WordOrNumber(click.ParamType):  # type: ignore[type-arg]  # generic only in recent releases
    """One of some words, or a number. "none" gives None."""

    name = "word or number"

    def __init__(
        self, words: tuple[str, ...], number: type | None = None, any_text: bool = False
    ) -> None:
        self.words, self.number, self.any_text = words, number, any_text

    def get_metavar(self, param: Any, ctx: Any) -> str:
        return f"[{'|'.join([*self.words, *['NUMBER'] * (self.number is not None)])}]"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if value.lower() in self.words:
            return None if value.lower() == "none" else value.lower()
        try:
            if self.number is not None:
                return self.number(value)
        except ValueError:
            if self.any_text:
                return value
        self.fail(f"{value!r} is not one of {self.get_metavar(param, ctx)}", param, ctx)


def _together(*options: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def _apply_threads(context: Any, parameter: Any, count: int | None) -> int | None:
    if count is not None:
        set_threads(count)
    return count


option, Choice = click.option, click.Choice
_LEVEL_OR_PATH = WordOrNumber((), float, any_text=True)

threads = option(
    "--threads", type=int, callback=_apply_threads, help="CPU threads [default: all available]."
)
force = option("--force", is_flag=True, help="Replace existing output.")
as_json = option("--json", "as_json", is_flag=True, help="Print JSON.")

scan = _together(
    option("--dataset", metavar="NAME", help="The projections, in a file with several arrays."),
    option("--angles", metavar="FILE", help="A list with one angle per view."),
    option(
        "--arc", type=float, metavar="DEGREES", help="Even views over this arc, the end excluded."
    ),
    option(
        "--angle-unit",
        type=Choice(["deg", "rad", "degrees", "radians"]),
        callback=lambda context, parameter, text: text and angle_unit(text),
        help="[default: the file's, or judged by span and step]",
    ),
    option("--reverse", is_flag=True, help="The object turned the other way."),
    option("--axes", metavar="ORDER", help="The stored order, such as rows,angles,columns."),
    option(
        "--flats",
        type=_LEVEL_OR_PATH,
        metavar="PATH",
        help="A file, folder, pattern, dataset or level.",
    ),
    option("--darks", type=_LEVEL_OR_PATH, metavar="PATH", help="Likewise."),
    option("--data", type=Choice(DATA_KINDS), help="What the values are [default: judged]."),
    option("--rows", metavar="RANGE", help="Detector rows, such as 70, 60:80 or ::10."),
    option("--bin", type=int, default=1, metavar="N", help="Average N by N detector pixels."),
    option("--remove-rings", is_flag=True, help="Subtract the stripes that become rings."),
    option("--beam", type=Choice(BEAMS), help="[default: by the distances and rows]"),
    option(
        "--center",
        type=WordOrNumber(("auto",), float),
        help="The 0-based, unbinned column under the axis.",
    ),
    option("--center-row", type=float, help="The row level with a cone's source."),
    option("--pixel-size", type=float, help="Of the detector, before binning."),
    option("--source-origin", type=float, help="Distance from the source to the axis."),
    option("--origin-detector", type=float, help="Distance from the axis to the detector."),
    option("--unit", type=Choice(list(MILLIMETRES)), help="Of all lengths [default: mm]."),
    option("--image-size", type=int, metavar="N", help="Pixels across the image."),
    option("--voxel-size", type=float, help="Of the image."),
)

solver = _together(
    option(
        "--prior",
        type=WordOrNumber((*PRIORS, "none")),
        help="Total variation, for uniform materials.",
    ),
    option("--nonneg", is_flag=True, help="Hold the image at or above zero."),
    option("--method", type=Choice(["auto", *METHODS]), default="auto", help="The Krylov method."),
    option("--back", type=Choice(["auto", *BACKS]), default="auto", help="The back projector."),
    option(
        "--window",
        type=Choice(list(WINDOWS)),
        default="hann",
        help="Of the filtered back projector.",
    ),
    option(
        "--regparam",
        type=WordOrNumber((*RULES, "none"), float),
        default="auto",
        help="The rule for λ, λ itself, or the prior's weight.",
    ),
    option(
        "--stop", type=WordOrNumber((*STOPS, "none")), default="auto", help="The stopping rule."
    ),
    option(
        "--maxiter", type=int, default=100, show_default=True, help="Most iterations per slice."
    ),
    option("--restart", type=int, help="Restart period [default: none, or what fits]."),
    option("--noise-norm", type=float, help="The norm of the noise in one slice's data, for dp."),
    option("--tau", type=float, default=1.02, show_default=True, help="The safety factor of dp."),
    option("--tol", type=float, default=1e-2, show_default=True, help="Of the rules rns and auto."),
    option(
        "--pad",
        type=WordOrNumber(("auto",), int),
        default="auto",
        help="Pixels around the image, for wide objects.",
    ),
    option("--engine", type=Choice(ENGINES), default="native", help="Whose CPU projectors."),
    option("--device", default="cpu", metavar="cpu|cuda|cuda:N", help="Where to solve."),
    option("--slab-rows", type=int, metavar="N", help="Rows that are read and solved together."),
)
