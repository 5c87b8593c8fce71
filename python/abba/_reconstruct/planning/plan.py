"""All choices of a reconstruction, made before it starts. division.py counts the bytes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from abba._geometry.heights import corner_radius
from abba._operators.foreign import OperatorLike
from abba._operators.sampling import Sampling, is_circular
from abba._reconstruct.choices import choose
from abba._reconstruct.cone import Cutter
from abba._reconstruct.division import (
    Budget,
    Division,
    costs_of,
    divide,
    divide_series,
    divide_volume,
)
from abba._reconstruct.grid import Field, Grid, choose_field, choose_grid
from abba._reconstruct.penalties import Judgement
from abba._reconstruct.settings import Settings
from abba._reconstruct.source import Source
from abba._reconstruct.timeline import Timeline
from abba._solvers.options import SolverOptions
from abba._solvers.stage import FILTERED


@dataclass(frozen=True)
class Plan:
    settings: Settings  # with all choices made, but for those of the division
    grid: Grid
    division: Division
    penalty: OperatorLike | None
    field: Field | None
    timeline: Timeline | None  # if its frames are coupled
    regparam: float | None = None  # of a volume's slabs under the paper's methods
    judgement: Judgement | None = None  # of a volume or a series under the filtered ones

    @property
    def counted(self) -> bool:
        return self.settings.weights == "counts"

    def of_slab(self, slab: range) -> Plan:
        cutter = self.division.cutter
        return replace(self, grid=cutter.grid_of(cutter.cut(slab))) if cutter else self

    def of_frame(self, frame: int) -> Plan:
        assert self.timeline is not None
        geometry = self.timeline.geometries[frame]
        if any(self.grid.pad):
            geometry = geometry._with_image(self.grid.geometry.image_shape)
        return replace(self, grid=Grid(geometry, self.grid.pad))

    @property
    def solver_options(self) -> SolverOptions:
        options = self.settings.for_solver(self.division.restart, self.division.recycle)
        return options if self.regparam is None else replace(options, regparam=self.regparam)

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of `reconstruct` that give the same image again."""
        keywords = self.settings.keywords() | {
            "restart": self.division.restart,
            "recycle": self.division.recycle,
        }
        del keywords["slab_rows"]
        return keywords


def make_plan(
    source: Source,
    settings: Settings,
    budget: Budget,
    penalty: OperatorLike | None,
    tracks_error: bool,
    has_start: bool = False,
) -> Plan:
    if penalty is not None:
        if settings.method in (*FILTERED, "fbp"):
            raise ValueError(f"method={settings.method!r} takes no L; use method='ab'")
        method = "ab" if settings.method == "auto" else settings.method
        # It is made for the image as it is.
        settings = replace(
            settings, method=method, pad=0 if settings.pad == "auto" else settings.pad
        )
    if (tracks_error or has_start) and settings.coupling == "auto":
        settings = replace(settings, coupling=None)  # these are about frames that stand alone
    settings = choose(source, settings, budget.remote)
    if (tracks_error or has_start) and settings.coupling is not None:
        raise ValueError("x0 and x_true cannot be used for a series with coupled frames")
    grid = choose_grid(source, settings.pad, settings.method)
    costs = costs_of(source, grid, settings, penalty, tracks_error)
    field = choose_field(source.sample, grid) if settings.method in FILTERED else None
    whole = penalty is not None or tracks_error or has_start  # these are about the whole volume
    timeline = None if settings.coupling is None else source.timeline
    if timeline is not None:
        division = divide_series(source, settings, costs, budget)
    elif grid.geometry.ndim == 3 and not whole and is_circular(grid.geometry):
        radius = corner_radius(grid.geometry)
        if field is not None and not field.beyond_view:
            radius = min(radius, 1.05 * Sampling(grid.geometry).far)
        cutter = Cutter(grid, radius, iterative=settings.method != "fbp")
        division = divide_volume(source, settings, costs, budget, cutter)
    else:
        division = divide(source, settings, costs, budget)
    return Plan(settings, grid, division, penalty, field, timeline)
